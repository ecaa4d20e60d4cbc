"""Filters to SQL conditions over f (cap.feature), a (cap.cap_alert) and i (cap.alert_info)."""

import re
from dataclasses import fields
from datetime import datetime

from capstore.common.states import STATES
from capstore.common.times import zone_named
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.filter_sql import Condition
from capstore.query.filter_values import Binder, codes, has_scope, words
from capstore.query.filters import Filters, given
from capstore.query.info_tests import InfoTest, once_for_each_info
from capstore.query.place import named_places, outlines_of, well_inside

STATE = "cap_internal.state(f.starts_at, f.ends_at, f.end_state, %(at)s)"
# An area that a convention has cut down to nothing is not unplaced: it is known to be nowhere.
UNPLACED = "(f.footprint_id IS NULL AND NOT f.redrawn)"
# Some of its codes have no boundary, so it may cover more than its footprint.
PARTLY_PLACED = "f.partly_placed"
UNCERTAIN = f"({UNPLACED} OR {PARTLY_PLACED})"
ONSET = "cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions)"
CHAIN_ID = """(SELECT CASE WHEN %(sees_all)s THEN m.chain_id ELSE m.scope_chain_id END
    FROM cap_internal.chain_member m WHERE m.cap_alert_id = f.cap_alert_id)"""
CURRENT = "(f.period @> %(at)s OR f.pending @> %(at)s)"
_WHOLE_CHAINS = """f.cap_alert_id IN (
    SELECT cap_alert_id FROM cap_internal.chain_member WHERE {chain} = ANY (ARRAY(
        SELECT DISTINCT m.{chain} FROM cap.feature f JOIN cap.cap_alert a USING (cap_alert_id)
        LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)
        JOIN cap_internal.chain_member m USING (cap_alert_id) WHERE {where})))"""
_TOUCHES = "ST_Intersects(o.geom, {0}::geometry) OR ST_Intersects(o.points, {0}::geometry)"

# Either end may be open.
Span = tuple[datetime | None, datetime | None]


class Conditions(Binder):
    """Checked filters, as conditions in groups that can be combined in different ways."""

    # The areas that a place filter can't rule out.
    untestable = UNCERTAIN

    def __init__(self, filters: Filters, audience: Audience, span: Span | None = None) -> None:
        """With a `span`, what was in force at any time in it, both ends included."""
        self.scopes = codes(filters.scope, "scope")
        super().__init__(audience, self.scopes, zone_named(filters.timezone))
        self.span = span
        self.at = None if filters.at is None else self.time(filters.at, "at")
        self.languages = [
            tag.strip().lower().replace("_", "-")
            for text in words(filters.language, "language")
            for tag in text.split(",")
        ]
        self.limit = _limit(filters.limit)
        self.include_unplaced = filters.include_unplaced
        self._read_time(filters)
        self.public_by_default = audience is Audience.READERS and not self.scopes
        self.scope = [has_scope("a", self.scopes)] if self.scopes else []
        self.scope.append(self.visible("a"))
        self._read_content(filters)
        self.place = [self._place(shape) for shape in outlines_of(filters)]
        self.named_places = named_places(filters)
        # What a layer asks of each of its rows, even of those that only their chain brings in.
        self.narrower: list[str] = []
        self.whole_chains = filters.whole_chains
        self.by_chain = self.whole_chains or "chain" in given(filters)
        if self.whole_chains:
            self.in_force = self.is_live = False

    def _read_time(self, filters: Filters) -> None:
        states = codes(filters.state, "state", STATES)
        for flag in "active", "underway":
            if getattr(filters, flag) and states and states != ["active"]:
                raise UsageError(
                    f"--{flag} selects what is in force, so it can't go with another --state. "
                    "Give only one of them."
                )
        if filters.current and set(states) - {"active", "pending"}:
            raise UsageError("--current selects what is active or pending, and no other --state.")
        only_active = filters.active or filters.underway or bool(self.span)
        timed = only_active or filters.current or self.at is not None
        by_default = timed and not states and not filters.current
        self.in_force = only_active or by_default or states == ["active"]
        # Whether it selects only what is in force or to come, which is little at any one time.
        self.is_live = self.in_force or filters.current
        if self.span:
            self.when = [self.bind("f.period && tstzrange({}, {}, '[]')", *self.span)]
        elif self.in_force:
            self.when = ["f.period @> %(at)s"]
        else:
            self.when = [CURRENT] * filters.current + self._one_of(STATE, states)
        if filters.underway:
            self.when.append(f"coalesce({ONSET} <= %(at)s, true)")
        statuses = codes(filters.status, "status") or (["Actual"] if timed else [])
        self.status = self._one_of("a.status_code", statuses)

    @property
    def selects_all(self) -> bool:
        """Whether no filter narrows the selection."""
        groups = self.content, self.info_tests, self.status, self.when, self.scopes, self.place
        return not any(groups) and self.limit is None

    def where(
        self, *, when: bool = True, place: bool = True, scope: bool = True, among: str | None = None
    ) -> str:
        """Each switch that is off leaves its group of conditions out.

        `among` is all else that the query narrows by, or "true". It need not be repeated. Given
        that, a search reads each info once. Without it, that is safe only for a single moment.
        """
        admitted = self.status + (self.scope if scope else [])
        parts = admitted + self._quick(when, place)
        own = self.narrower + ([among] if among else [])
        if self.whole_chains:
            return _all([self.in_chains_of(self._tested(parts)), *admitted, *own])
        if among or (when and self.is_live and not self.span):
            return self._tested(parts + own)
        return _all(parts + own + [test.for_each_feature for test in self.info_tests])

    def sent_earlier(self) -> str:
        """What only `since` leaves out, though it was in force between that and `until`."""
        reaching = self.bind(
            "a.sent < {0} AND f.period && tstzrange({0}, {1})", self.since, self.until
        )
        others = [part for part in self._quick(True, True) if part != self._sent_since]
        return self._tested([*self.status, *self.scope, *others, *self.narrower, reaching])

    def loosely(self) -> str:
        """As `where`, but it may leave out the tests that read a whole info."""
        if self.whole_chains:
            return self.where()
        return _all(self.status + self.scope + self._quick(True, True) + self.narrower)

    def _quick(self, when: bool, place: bool) -> list[str]:
        parts = self.content + (self.when if when else [])
        if place and self.place:
            unplaced = f" OR {self.untestable}" if self.include_unplaced else ""
            test = f"({' AND '.join(self.place)}{unplaced})"
            # Within an OR, a box can't share the index scan for the time.
            parts.append(_without_index(test) if unplaced and self.is_live else test)
        return parts + [test.prefilter for test in self.info_tests if test.prefilter]

    def _tested(self, parts: list[str]) -> str:
        return once_for_each_info(self.info_tests, _all(parts)) if self.info_tests else _all(parts)

    def in_chains_of(self, where: str) -> str:
        """The condition that an alert is in one chain with any that `where` selects."""
        return _WHOLE_CHAINS.format(chain=self.chain_column, where=where)

    def _one_of(self, expression: str, values: list[str]) -> list[str]:
        return [self.bind(f"{expression} = ANY ({{}})", values)] if values else []

    def _read_content(self, filters: Filters) -> None:
        self.since = self.time(filters.since, "since") if filters.since else None
        self.until = self.time(filters.until, "until") if filters.until else None
        if self.since and self.until and self.since >= self.until:
            raise UsageError("--since must be before --until. A date alone means its midnight.")
        values = given(filters)
        bound = {
            item.name: condition.bound(values[item.name], item.name, self)
            for item in fields(filters)
            if item.name in values and isinstance(condition := item.metadata["sql"], Condition)
        }
        if self.is_live and isinstance(hazard := bound.get("hazard"), str):
            bound["hazard"] = _without_index(hazard)
        self._sent_since = bound.get("since")
        self.content = [part for part in bound.values() if isinstance(part, str)]
        self.info_tests: list[InfoTest] = [
            test for part in bound.values() if not isinstance(part, str) for test in part
        ]

    def _place(self, shape: str) -> str:
        if self.is_live:
            # Time narrows first, so the cost doesn't grow with the archive.
            exact = (
                f"(SELECT {_TOUCHES} FROM cap.footprint o WHERE o.footprint_id = f.footprint_id)"
            )
            if inside := well_inside(shape):
                exact = (
                    self.bind("CASE WHEN f.bbox @ {}::geometry THEN true ", inside)
                    + f"ELSE {exact} END"
                )
            template = f"f.bbox && {{0}}::geometry AND {exact}"
        else:
            template = (
                f"f.footprint_id IN (SELECT footprint_id FROM cap.footprint o WHERE {_TOUCHES})"
            )
        return self.bind(template, shape)


def _without_index(test: str) -> str:
    """For when time narrows. An index scan for this test would find all that ever passed it."""
    return f"CASE WHEN {test} THEN true END"


def _all(parts: list[str]) -> str:
    return " AND ".join(parts) or "true"


def _limit(value: int | str | None) -> int | None:
    if value is not None and not re.fullmatch(r"[0-9]{1,18}", str(value)):
        raise UsageError("--limit takes a whole number, 0 or more.")
    return None if value is None else int(value)
