"""What every exporter is given, and what it reports."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from capstore.common.palette import Palette, palette_named
from capstore.common.text import counted
from capstore.export.options import Options
from capstore.export.output import Output
from capstore.query.chain_features import chain_features
from capstore.query.features import Flattener, LayerFeature
from capstore.query.matches import MatchedAlert
from capstore.query.selection import Selection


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

    def __str__(self) -> str:
        return f"{counted(self.alerts, 'alert')}, {counted(self.features, 'feature')}"


@dataclass
class ExportJob:
    selection: Selection
    output: Output
    options: Options
    report: ExportReport
    # Hears how many alerts are written, and of how many. Only the site tells it.
    on_progress: Callable[[int, int], None] | None = None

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
        self._note_elsewhere(flattener, "")

    def stacked(
        self, layers: Iterable[str], *, other_dialect: str = ""
    ) -> Iterator[tuple[list[LayerFeature], int]]:
        """All of an alert's features, and the palette's rank of those that are to be drawn now."""
        palette = self.palette
        flattener = Flattener(self.selection.connection, layers, self.options.metres)
        chunks = (
            zip(flattener.flatten(chunk, ranks, palette), ranks, strict=True)
            for chunk, ranks in self.selection.chunks_to_draw(palette)
        )
        for (selected, features), rank in self.selection.ahead(chunks):
            if features:
                if rank == max([palette.rank(feature.match) for feature in features]):
                    self.count(selected.alert.status)
                yield features, rank
        self._note_elsewhere(flattener, other_dialect)

    def features(self, *layers: str) -> Iterator[LayerFeature]:
        """In drawing order: a map shows the last on top, so that is the highest."""
        palette = self.palette
        if of_messages := [layer for layer in layers if layer != "chains"]:
            for features, rank in self.stacked(of_messages):
                for feature in features:
                    if palette.rank(feature.match) == rank:
                        self.report.features += 1
                        yield feature
        if "chains" in layers:
            yield from self._chains(counts_alerts=not of_messages)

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

    def _note_elsewhere(self, flattener: Flattener, other_dialect: str) -> None:
        for layer, number in flattener.elsewhere.items():
            option = f"{other_dialect if layer == 'event-lines' else ''}--layer {layer}"
            what = layer.replace("-", " ")
            self.report.notes[f"This layer can't hold {what}; export them with {option}"] += number
