"""The areas of some chains, with all that a watch needs to know of each."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import Any

from capstore.cap.model import Info
from capstore.db import statements
from capstore.db.connection import array
from capstore.query.matches import MATCH_COLUMNS, Match, MatchedAlert
from capstore.query.selection import Selection
from capstore.watch.coverage import Coverage
from capstore.watch.rule import WatchRule

_SQL = statements.load(__file__)
_MATCH = ", ".join(MATCH_COLUMNS[name] for name in Match._fields)


@dataclass(slots=True, eq=False)
class ChainArea:
    """One alert, info and area, whether or not it passes the watch's filters."""

    match: Match
    # As the issuer meant it.
    sent: datetime
    end_state: str
    # Whether it is ever current. A Cancel or an all clear is not.
    warns: bool
    passes: bool
    # Whether it may cover more than its footprint, if it has one.
    is_uncertain: bool
    places: frozenset[str] = frozenset()
    # When it would run out, if no message or list ended it.
    lapses_at: datetime | None = None
    # Whether it runs out only because its source has stopped giving lists.
    loses_contact: bool = False
    message: MatchedAlert = field(init=False)

    @property
    def info_key(self) -> tuple[int, int]:
        return self.match.cap_alert_id, self.match.info_id or 0

    @property
    def info(self) -> Info | None:
        return self.message.info(self.match)

    def is_current(self, at: datetime) -> bool:
        return self.warns and self.sent <= at < self.match.ends_at

    def as_known(self, at: datetime) -> Match:
        """With its state at a time, and without an ending that had not yet come."""
        match = self.match
        if at >= match.ends_at:
            return match._replace(state=self.end_state)
        state = "pending" if at < match.starts_at else "active"
        return match._replace(state=state, ends_at=self.lapses_at or match.ends_at)


def read_areas(
    selection: Selection,
    coverage: Coverage,
    ids: Iterable[int],
    since: Mapping[int, datetime | None],
) -> dict[int, list[ChainArea]]:
    """By chain, oldest first: these alerts, and these chains' messages since a time, if any."""
    conditions = selection.conditions
    params = {"ids": array(list(ids)), "chains": array(list(since)), "times": list(since.values())}
    among = _SQL["among"].format(chain=conditions.chain_column)
    rows = selection.rows(
        _SQL["areas"],
        params,
        match=_MATCH,
        among=among,
        passes=conditions.where(when=False, among=among if conditions.info_tests else None),
        uncertain=coverage.untestable,
        visible=conditions.visible("a"),
        status=" AND ".join(conditions.status),
    )
    areas = [_area(row) for row in rows]
    hits = coverage.hits(selection.connection, {area.match.footprint_id for area in areas})
    by_chain = defaultdict(list)
    for area in areas:
        area.places = hits[area.match.footprint_id]
        by_chain[area.match.chain_id or area.match.cap_alert_id].append(area)
    return by_chain


def _area(row: tuple[Any, ...]) -> ChainArea:
    width = len(Match._fields)
    return ChainArea(Match._make(row[:width]), *row[width:])


def read_messages(selection: Selection, areas: list[ChainArea]) -> None:
    """Give these their messages and natural ends. It is apart, as most areas touch no place."""
    groups = [list(group) for _, group in groupby(areas, attrgetter("match.cap_alert_id"))]
    chunks = selection.loaded(([area.match for area in group] for group in groups), flat=True)
    for group, message in zip(groups, (item for chunk in chunks for item in chunk), strict=True):
        for area in group:
            area.message = message
    ended = [
        area
        for area in areas
        if area.warns and (area.end_state != "expired" or area.match.ends_at <= selection.at)
    ]
    if ended:
        ids = {"ids": array(list({area.match.cap_alert_id for area in ended}))}
        found = {row[:2]: row[2:] for row in selection.rows(_SQL["natural_ends"], ids)}
        for area in ended:
            area.lapses_at, area.loses_contact = found.get(area.info_key, (None, False))


def may_concern(rule: WatchRule, areas: Iterable[ChainArea]) -> bool:
    """Whether a chain that nothing was told of could be news to any place."""
    lets_in = rule.filters.include_unplaced
    return any(area.places or (lets_in and area.is_uncertain) for area in areas)
