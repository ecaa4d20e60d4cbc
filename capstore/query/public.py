"""Selections for anyone at all, on a connection that the caller keeps."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from operator import attrgetter
from typing import Any

from capstore.common import priority
from capstore.db.connection import Connection
from capstore.query.audience import Audience
from capstore.query.conditions import UNPLACED, Conditions
from capstore.query.conditions import Span as Span
from capstore.query.filters import Filters
from capstore.query.matches import MATCH_COLUMNS, Chunk, Match
from capstore.query.messages import fetch_rows
from capstore.query.selection import Selection

MATCH = ", ".join(f"{MATCH_COLUMNS[name]} AS {name}" for name in Match._fields)
# A selection wants one to read ahead with. Replies are too small for that, so it stays unused.
_THREAD = ThreadPoolExecutor(1, "capstore-read")


class PublicConditions(Conditions):
    # In OGC API Features, only what has no geometry at all matches every box.
    untestable = UNPLACED

    def __init__(self, filters: Filters, span: Span | None = None) -> None:
        super().__init__(filters, Audience.PUBLIC, span)
        # What the map searches for. Only `timeline` applies it.
        self.patterns: list[str] = []

    def narrow(self, template: str, *values: Any) -> None:
        self.narrower.append(self.bind(template, *values))


class PublicSelection(Selection):
    conditions: PublicConditions

    def __init__(self, connection: Connection, conditions: PublicConditions) -> None:
        super().__init__(connection, conditions, _THREAD)

    def bound(self, value: Any) -> str:
        """A parameter that has this value."""
        name = f"value{len(self._params)}"
        self._params[name] = value
        return f"%({name})s"

    def load(self, groups: list[list[Match]], *, flat: bool = True) -> Chunk:
        ids = [group[0].cap_alert_id for group in groups]
        priority.give_way()
        rows = fetch_rows(self.connection, ids, flat=flat)
        priority.give_way()
        return Chunk(ids, groups, rows, self.conditions.languages)


def grouped(rows: Iterable[tuple[Any, ...]]) -> list[list[Match]]:
    """Each alert's matches, from rows that start with the columns of MATCH."""
    matches = (Match._make(row[: len(Match._fields)]) for row in rows)
    return [list(group) for _, group in groupby(matches, attrgetter("cap_alert_id"))]
