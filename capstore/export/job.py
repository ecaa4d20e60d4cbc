"""What every exporter is given, and what it reports."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from capstore.common.cache import RenderCache
from capstore.common.limits import MB
from capstore.common.palette import Palette, palette_named
from capstore.common.text import counted
from capstore.export.options import Options
from capstore.export.output import Output
from capstore.query.chain_features import chain_features
from capstore.query.features import Flattener, LayerFeature
from capstore.query.matches import MatchedAlert
from capstore.query.selection import Selection
from capstore.query.sorting import MOST_SEVERE_FIRST
from capstore.query.versions import versions

_TEXT_OVERHEAD = 100
# Takes all of an alert's features, the rank of those to write, and a list for its notes.
Render = Callable[[list[LayerFeature], int, list[str]], Iterator[bytes]]
# Each of an alert's areas repeats its text, so one alert can fill gigabytes.
_LARGEST_PIECE = 16 * MB


class Piece(NamedTuple):
    """What one alert adds to a layer at one rank, and to the report."""

    texts: list[bytes]
    # Of a piece that is too large to hold. Its notes are whole only once this has been read.
    rest: Iterator[bytes] | None
    # The alert's, in the one piece that counts it.
    status: str | None
    notes: Sequence[str]
    # The layer of each feature that this one can't hold.
    left_out: tuple[str, ...]


class HasTexts(Protocol):
    @property
    def texts(self) -> list[bytes]: ...


def text_cache(capacity: int) -> RenderCache[Any, Any]:
    """For the pieces of a layer, or the entries of a feed."""
    return RenderCache(capacity, _size)


def _size(value: HasTexts) -> int | None:
    if isinstance(value, Piece) and value.rest:
        return None
    return sum([len(text) + _TEXT_OVERHEAD for text in value.texts])


def _first_of(texts: Iterator[bytes]) -> tuple[list[bytes], Iterator[bytes] | None]:
    """As many as a piece may hold, and the rest if there may be more."""
    first, size = [], 0
    for text in texts:
        first.append(text)
        if (size := size + len(text)) > _LARGEST_PIECE:
            return first, texts
    return first, None


@dataclass
class ExportReport:
    """What an export wrote, and what it left out."""

    alerts: int = 0
    # Features or feed items. For CAP files, the same as alerts.
    features: int = 0
    # Restricted and Private alerts left out because no scope was given.
    not_public: int = 0
    # Alerts that a place filter left out because they have no geometry.
    unplaced: int = 0
    # What the format or layer could not hold, with how often.
    notes: Counter[str] = field(default_factory=Counter)
    # Alerts that were written although they are tests, exercises, drafts or system messages.
    not_actual: int = 0
    # For a folder by month: whether each, such as "2022-01", was written, unchanged or removed.
    partitions: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        text = f"{counted(self.alerts, 'alert')}, {counted(self.features, 'feature')}"
        if not self.partitions:
            return text
        done = Counter(self.partitions.values())
        months = counted(done["written"] + done["unchanged"], "month")
        removed = f", {done['removed']:,} removed" if done["removed"] else ""
        return f"{text} in {months} ({done['written']:,} written{removed})"


@dataclass
class ExportJob:
    selection: Selection
    output: Output
    options: Options
    report: ExportReport
    # Hears how many alerts are written, and of how many. Only the site tells it.
    on_progress: Callable[[int, int], None] | None = None
    # What earlier exports with the same format, filters and options made.
    cache: RenderCache[Any, Any] | None = None

    @property
    def palette(self) -> Palette:
        return palette_named(self.options.palette)

    def count(self, status: str) -> None:
        """Note that an alert with this status was written."""
        self.report.alerts += 1
        self.report.not_actual += status != "Actual"

    def flatten(
        self, layers: Iterable[str], *, flat: bool = True
    ) -> Iterator[tuple[MatchedAlert, list[LayerFeature]]]:
        """Each alert's features, most severe alert first, as a list or a report has them."""
        flattener = Flattener(self.selection.connection, layers, self.options.metres)
        chunks = map(flattener.flatten, self.selection.chunks(flat=flat))
        for selected, features in self.selection.ahead(chunks):
            if features:
                self.count(selected.alert.status)
            yield selected, features
        self._note_elsewhere(flattener.elsewhere, "")

    def features(self, *layers: str) -> Iterator[LayerFeature]:
        """In drawing order: a map shows the last on top, so that is the highest."""
        palette = self.palette
        if of_messages := [layer for layer in layers if layer != "chains"]:
            flattener = Flattener(self.selection.connection, of_messages, self.options.metres)
            for selected, features, rank in self._stacked(flattener):
                if self._is_top(features, rank):
                    self.count(selected.alert.status)
                for feature in features:
                    if palette.rank(feature.match) == rank:
                        self.report.features += 1
                        yield feature
            self._note_elsewhere(flattener.elsewhere, "")
        if "chains" in layers:
            yield from self._chains(counts_alerts=not of_messages)

    def texts(self, layer: str, render: Callable[[LayerFeature], bytes]) -> Iterator[bytes]:
        """The text of each feature, in drawing order. It must depend on that feature alone."""
        if layer == "chains":
            return map(render, self.features(layer))
        rank_of = self.palette.rank
        return self.texts_by_alert(
            layer,
            lambda features, rank, _: (render(x) for x in features if rank_of(x.match) == rank),
        )

    def texts_by_alert(
        self, layer: str, render: Render, *, other_dialect: str = "", as_table: bool = False
    ) -> Iterator[bytes]:
        """As `texts`, for a format that needs an alert's features together.

        A table has the order of `listed`, and each alert comes once, with the rank 0.
        """
        report, elsewhere = self.report, Counter[str]()
        for texts, rest, status, notes, left_out in self._pieces(layer, render, as_table):
            yield from texts
            report.features += len(texts)
            for text in rest or ():
                report.features += 1
                yield text
            if status:
                self.count(status)
            for note in notes:
                report.notes[note] += 1
            for name in left_out:
                elsewhere[name] += 1
        self._note_elsewhere(elsewhere, other_dialect)

    def _pieces(self, layer: str, render: Render, as_table: bool) -> Iterator[Piece]:
        """From the cache, as far as there is one and its alerts have not changed."""

        def made(among: list[int] | None) -> Iterator[tuple[tuple[int, int], Piece]]:
            flattener = Flattener(self.selection.connection, [layer], self.options.metres)
            alerts = self._tabled if as_table else self._stacked
            for selected, features, rank in alerts(flattener, among):
                notes: list[str] = []
                texts, rest = _first_of(render(features, rank, notes)) if features else ([], None)
                is_counted = bool(features) if as_table else self._is_top(features, rank)
                status = selected.alert.status if is_counted else None
                left_out = tuple(flattener.elsewhere.elements()) if flattener.elsewhere else ()
                flattener.elsewhere.clear()
                key = selected.all_matches[0].cap_alert_id, rank
                yield key, Piece(texts, rest, status, notes, left_out)

        def missing(keys: list[Any]) -> Iterator[Piece]:
            wanted = {(alert_id, rank) for alert_id, _, rank in keys}
            ids = list({alert_id for alert_id, _ in wanted})
            return (piece for key, piece in made(ids) if key in wanted)

        order = MOST_SEVERE_FIRST if as_table else self.palette
        if not self.cache or (rows := versions(self.selection, order)) is None:
            return (piece for _, piece in made(None))
        keys = [
            (alert_id, version, rank)
            for rank in range(len(self.palette.styles))
            for alert_id, version, ranks in rows
            if ranks >> rank & 1
        ]
        return self.cache.reusing(keys, missing)

    def _stacked(
        self, flattener: Flattener, among: list[int] | None = None
    ) -> Iterator[tuple[MatchedAlert, list[LayerFeature], int]]:
        """All of an alert's features, and the palette's rank of those that are to be drawn now."""
        palette = self.palette
        chunks = (
            zip(flattener.flatten(chunk, ranks, palette), ranks, strict=True)
            for chunk, ranks in self.selection.chunks_to_draw(palette, among)
        )
        for (selected, features), rank in self.selection.ahead(chunks):
            yield selected, features, rank

    def _tabled(
        self, flattener: Flattener, among: list[int] | None
    ) -> Iterator[tuple[MatchedAlert, list[LayerFeature], int]]:
        selection = self.selection
        if among is None:
            chunks = selection.chunks(flat=True)
        else:
            chunks = selection.chunks_among(among, MOST_SEVERE_FIRST)
        for selected, features in selection.ahead(map(flattener.flatten, chunks)):
            yield selected, features, 0

    def _is_top(self, features: list[LayerFeature], rank: int) -> bool:
        """An alert is counted where its highest features are drawn."""
        rank_of = self.palette.rank
        return rank == max([rank_of(feature.match) for feature in features], default=-1)

    def listed(self, layer: str) -> Iterator[LayerFeature]:
        """The most severe first, as a table has them."""
        if layer == "chains":
            yield from self._chains(highest_first=True)
            return
        for _, features in self.flatten([layer]):
            self.report.features += len(features)
            yield from features

    def _chains(
        self, *, highest_first: bool = False, counts_alerts: bool = True
    ) -> Iterator[LayerFeature]:
        metres, palette = self.options.metres, self.palette
        for feature in chain_features(self.selection, metres, palette, highest_first=highest_first):
            self.report.features += 1
            if counts_alerts and feature.chain:
                self.report.alerts += feature.chain.messages
                self.report.not_actual += feature.chain.messages * (
                    feature.chain.status != "Actual"
                )
            yield feature

    def _note_elsewhere(self, elsewhere: Counter[str], other_dialect: str) -> None:
        for layer, number in elsewhere.items():
            option = f"{other_dialect if layer == 'event-lines' else ''}--layer {layer}"
            what = layer.replace("-", " ")
            self.report.notes[f"This layer can't hold {what}; export them with {option}"] += number
