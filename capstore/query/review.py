"""What the report shows beyond the counts of `stats`: the extent, and the largest chains."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common import languages
from capstore.db import statements
from capstore.query.conditions import ONSET
from capstore.query.selection import Box, Selection
from capstore.query.stats_rows import window

_SQL = statements.load(__file__)
_LANGUAGE_RANK = languages.rank_sql("coalesce(i.language, 'en-US')", "%(languages)s")


class Overview(NamedTuple):
    not_actual: int
    has_running: bool
    now: datetime


class Spell(NamedTuple):
    """A time for which a chain stood at one level."""

    level: str
    # Otherwise it was announced, whether or not its onset had come.
    is_under_way: bool
    start: datetime
    end: datetime


class LargeChain(NamedTuple):
    identifier: str
    sender: str
    event: str
    areas: list[str]
    level: str
    messages: int
    issued_at: datetime
    # None if its first message is missing.
    lead_time: timedelta | None
    ends_at: datetime
    state: str
    # In drawing order.
    spells: list[Spell]
    sent: list[datetime]
    # Whether its level put it here, or else its number of messages.
    is_by_level: bool


def overview(selection: Selection) -> Overview:
    return Overview(*selection.rows(_SQL["overview"], where=selection.limited)[0])


def boxes(selection: Selection) -> list[Box]:
    """Together they hold every selected warning. None crosses the antimeridian."""
    return sorted(_in_period(selection, "boxes", {}))


def area_names(
    selection: Selection, wanted: Sequence[tuple[Geometry, str | None]]
) -> dict[int, str]:
    """For each shape, by its place: the area that was warned most there, at its level if given."""
    params = _languages(selection) | {
        "shapes": [shapely.to_wkb(shape) for shape, _ in wanted],
        "levels": [level for _, level in wanted],
    }
    return dict(_in_period(selection, "area_names", params))


def _in_period(selection: Selection, name: str, params: dict[str, object]) -> list[tuple[Any, ...]]:
    """As time under warning does, it takes in what was sent earlier and was still in force."""
    conditions, where = selection.conditions, selection.limited
    if window(selection)[0] and conditions.limit is None:
        where = f"(({where}) OR ({conditions.sent_earlier()}))"
    return selection.rows(_SQL[name], conditions.params | params, where=where, rank=_LANGUAGE_RANK)


def largest_chains(selection: Selection, most: int) -> Iterator[LargeChain]:
    """`most` by level, and as many by messages. Each is whole, as far as the audience knows it."""
    conditions = selection.conditions
    parts = {"chain": conditions.chain_column, "rank": _LANGUAGE_RANK, "onset": ONSET}
    wanted = {"most": most, "any_status": bool(conditions.status)}
    chosen = selection.rows(_SQL["largest"], wanted, where=selection.limited, **parts)
    for chain_id, is_by_level in chosen:
        params = _languages(selection) | {"chain_id": chain_id}
        for status, *row in selection.rows(_SQL["chain"], params, **parts):
            spells = selection.rows(_SQL["spells"], params | {"status": status}, **parts)
            sent = [instant for (instant,) in selection.rows(_SQL["messages"], params, **parts)]
            if spells:
                yield LargeChain._make([*row, list(map(Spell._make, spells)), sent, is_by_level])


def _languages(selection: Selection) -> dict[str, object]:
    """The page is in English, so that is the language to prefer unless another is asked for."""
    return {"languages": languages.fallbacks(selection.conditions.languages or ["en"])}
