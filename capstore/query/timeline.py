"""What the served map asks: the alerts at a time or in a span, and how many there were when."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from capstore.common.palette import BY_LEVEL, Palette
from capstore.db import statements
from capstore.db.connection import array
from capstore.query.conditions import CURRENT
from capstore.query.folding import folded, pattern
from capstore.query.matches import PALETTE_RANKS
from capstore.query.public import MATCH, PublicConditions, PublicSelection
from capstore.query.versions import OF_ALERT, OF_FEATURE, store_version

_SQL = statements.load(__file__)
# The map opens on a span that holds no more alerts than this, so that its histogram is quick.
_QUICK_ALERTS = 10_000


class Overview(NamedTuple):
    # When the first message was sent, and the latest so far.
    first: datetime | None
    latest: datetime | None
    # When the last alert ended. None if there never was one, or one is in force or upcoming.
    ended: datetime | None
    quick_since: datetime | None
    # Around the latest alerts: west, south, east and north.
    box: tuple[float, ...] | None


class AlertList(NamedTuple):
    # The id and the version of each listed alert, newest first.
    versions: list[tuple[int, int]]
    store_version: int
    # Of all that matched, listed or not.
    total: int
    in_force: int
    # Of some of those ids, in the same order: the columns of a match, and then its end state.
    matches: Callable[[list[int]], list[tuple[Any, ...]]]


def search(conditions: PublicConditions, text: str) -> None:
    """Each word must be somewhere in the alert, in any language, with or without its accents."""
    conditions.patterns = [pattern(word) for word in folded(text).split()]


def _apply_search(selection: PublicSelection, ways: list[str], values: dict[str, Any]) -> None:
    """Narrow the selection to the alerts that have the words, of those that `ways` can bring."""
    conditions = selection.conditions
    if patterns := conditions.patterns:
        values = values | {"patterns": patterns}
        found = [
            row[0]
            for way in ways
            for row in selection.rows_by_time(_SQL["search"], values, where=way)
        ]
        conditions.narrower.append(_SQL["found"].format(selection.bound(array(found))))
        conditions.patterns = []


def overview(selection: PublicSelection) -> Overview:
    conditions = selection.conditions
    ((first, latest, quick_since),) = selection.rows(
        _SQL["sent"], {"quick": _QUICK_ALERTS}, visible=conditions.visible("a")
    )
    recent = max(latest or selection.at, datetime(3, 1, 1, tzinfo=UTC))
    # No index has the ends, so look at a little of the archive before more of it.
    for since in selection.at, recent - timedelta(days=2), recent - timedelta(days=90), None:
        ((last,),) = selection.rows_by_time(
            _SQL["last"], {"since": since}, where=conditions.where(when=False)
        )
        if last:
            break
    (box,) = selection.rows(_SQL["box"], visible=conditions.visible("a"))
    ended = last if last and last <= selection.at else None
    return Overview(first, latest, ended, quick_since, None if box[0] is None else box)


def current(selection: PublicSelection, palette: Palette, limit: int) -> AlertList:
    """In force or upcoming. If some must go, those in force and highest are kept."""
    _search_current(selection)
    ways = [f"{{where}} AND {CURRENT}"]
    return _listing(selection, ways, "in_force DESC, rank DESC,", limit, {}, palette)


def count_everywhere(selection: PublicSelection) -> int:
    """Of the alerts in force, whatever the place filters say."""
    _search_current(selection)
    return int(
        selection.rows_by_time(_SQL["count"], where=selection.conditions.where(place=False))[0][0]
    )


def _search_current(selection: PublicSelection) -> None:
    everywhere = selection.conditions.where(when=False, place=False, among=CURRENT)
    _apply_search(selection, [everywhere], {})


def history(selection: PublicSelection, since: datetime, until: datetime, limit: int) -> AlertList:
    """The newest messages that were in force in a span, or were sent in it and never were."""
    ways = [_SQL["in_force_in_span"], _SQL["never_in_force"]]
    span, where = {"since": since, "until": until}, selection.conditions.where(when=False)
    _apply_search(selection, [way.format(where=where) for way in ways], span)
    return _listing(selection, ways, "", limit, span)


def _listing(
    selection: PublicSelection,
    ways: list[str],
    order: str,
    limit: int,
    values: dict[str, Any],
    palette: Palette = BY_LEVEL,
) -> AlertList:
    where = selection.conditions.where(when=False)
    # A query for each way, as they go through different indexes.
    union = " UNION ALL ".join(_SQL["candidates"].replace("{way}", way) for way in ways)
    template = _SQL["chosen"].replace(
        "{candidates}", union.replace("{rank}", PALETTE_RANKS[palette.name])
    )
    seed = store_version(selection.connection)
    parts = {"where": where, "order": order, "of_alert": OF_ALERT, "of_feature": OF_FEATURE}
    chosen = selection.rows_by_time(template, values | {"most": limit, "seed": seed}, **parts)

    def matches(ids: list[int]) -> list[tuple[Any, ...]]:
        query = _SQL["matches"].replace("{ways}", " OR ".join(f"({way})" for way in ways))
        return selection.rows(query, values | {"chosen": array(ids)}, match=MATCH, where=where)

    total, in_force = chosen[0][2:] if chosen else (0, 0)
    return AlertList([(row[0], row[1]) for row in chosen], seed, total, in_force, matches)


def histogram(
    selection: PublicSelection, palette: Palette, since: datetime, step: int, bins: int
) -> list[list[int]]:
    """For each bin of `step` seconds, the alerts in force in it, by their rank in the palette."""
    counts = [[0] * len(palette.styles) for _ in range(bins)]
    until = since + timedelta(seconds=step * bins)
    values = {"since": since, "until": until, "step": step, "bins": bins}
    in_span = _SQL["in_force_in_span"].format(where=selection.conditions.where(when=False))
    _apply_search(selection, [in_span], values)
    where = selection.conditions.where(when=False)
    rows = selection.rows_by_time(
        _SQL["histogram"], values, where=where, rank=PALETTE_RANKS[palette.name]
    )
    for position, rank, number in rows:
        counts[position][rank] = number
    return counts


def count_by(selection: PublicSelection, palette: Palette) -> dict[str, int]:
    """The selected alerts, each by its highest level or severity, from the lowest of those."""
    where, rank = selection.conditions.where(), PALETTE_RANKS[palette.name]
    counts = dict(selection.rows(_SQL["count_by"], where=where, rank=rank))
    return {value: counts.get(at, 0) for at, value in enumerate(reversed(palette.styles))}
