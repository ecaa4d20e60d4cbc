"""Filters to SQL conditions over f (cap.feature), a (cap.cap_alert) and i (cap.alert_info)."""

import re
from dataclasses import fields

from capstore.cap.versions import CODES
from capstore.common.states import STATES
from capstore.common.times import zone_named
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.filter_sql import Condition
from capstore.query.filter_values import Binder, codes, words
from capstore.query.filters import Filters, given
from capstore.query.place import named_places, outlines_of

STATE = "cap_internal.state(f.starts_at, f.ends_at, f.end_state, %(at)s)"
# An area that a convention has cut down to nothing is not unplaced: it is known to be nowhere.
UNPLACED = "(f.footprint_id IS NULL AND NOT f.redrawn)"
ONSET = "cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions)"
_TOUCHES = "ST_Intersects(o.geom, {0}::geometry) OR ST_Intersects(o.points, {0}::geometry)"


class Conditions(Binder):
    """Checked filters, as conditions in groups that can be combined in different ways."""

    def __init__(self, filters: Filters, audience: Audience) -> None:
        super().__init__(audience, zone_named(filters.timezone))
        self.at = None if filters.at is None else self.time(filters.at, "at")
        self.languages = [
            tag.strip().lower().replace("_", "-")
            for text in words(filters.language, "language")
            for tag in text.split(",")
        ]
        self.limit = _limit(filters.limit)
        self.include_unplaced = filters.include_unplaced
        self._read_time(filters)
        scopes = self.scopes = codes(filters.scope, "scope")
        self.public_by_default = audience is Audience.READERS and not scopes
        self._visible = ["Public", *scopes] if audience is Audience.READERS else ["Public"]
        self.scope = [_has_scope("a", scopes)] if scopes else []
        self.scope.append(self.visible("a"))
        self.content = self._content(filters)
        self.place = [self._place(shape) for shape in outlines_of(filters)]
        self.named_places = named_places(filters)

    def _read_time(self, filters: Filters) -> None:
        states = codes(filters.state, "state", STATES)
        for flag in "active", "underway":
            if getattr(filters, flag) and states and states != ["active"]:
                raise UsageError(
                    f"--{flag} selects what is in force, so it can't go with another --state. "
                    "Give only one of them."
                )
        timed = filters.active or filters.underway or self.at is not None
        self.in_force = states == ["active"] or (timed and not states)
        self.when = ["f.period @> %(at)s"] if self.in_force else self._one_of(STATE, states)
        if filters.underway:
            self.when.append(f"coalesce({ONSET} <= %(at)s, true)")
        statuses = codes(filters.status, "status") or (["Actual"] if timed else [])
        self.status = self._one_of("a.status_code", statuses)

    @property
    def selects_all(self) -> bool:
        """Whether no filter narrows the selection."""
        groups = self.content, self.status, self.when, self.scopes, self.place
        return not any(groups) and self.limit is None

    def visible(self, alias: str) -> str:
        """Whether the audience may know of this cap.cap_alert. Every side query must ask."""
        if self.audience is Audience.OWNER:
            return "true"
        return _has_scope(alias, self._visible)

    def where(self, *, when: bool = True, place: bool = True, scope: bool = True) -> str:
        """Each switch that is off leaves its group of conditions out."""
        parts = self.content + self.status
        if when:
            parts += self.when
        if scope:
            parts += self.scope
        if place and self.place:
            unplaced = f" OR {UNPLACED}" if self.include_unplaced else ""
            parts.append(f"({' AND '.join(self.place)}{unplaced})")
        return " AND ".join(parts) or "true"

    def _one_of(self, expression: str, values: list[str]) -> list[str]:
        return [self.bind(f"{expression} = ANY ({{}})", values)] if values else []

    def _content(self, filters: Filters) -> list[str]:
        since, until = filters.since, filters.until
        if since and until and self.time(since, "since") >= self.time(until, "until"):
            raise UsageError("--since must be before --until. A date alone means its midnight.")
        values = given(filters)
        return [
            condition.bound(values[item.name], item.name, self)
            for item in fields(filters)
            if item.name in values and isinstance(condition := item.metadata["sql"], Condition)
        ]

    def _place(self, shape: str) -> str:
        if self.in_force:
            # Time narrows first, so the cost doesn't grow with the archive.
            template = (
                f"f.bbox && {{0}}::geometry AND (SELECT {_TOUCHES} "
                "FROM cap.footprint o WHERE o.footprint_id = f.footprint_id)"
            )
        else:
            template = (
                f"f.footprint_id IN (SELECT footprint_id FROM cap.footprint o WHERE {_TOUCHES})"
            )
        return self.bind(template, shape)


def _has_scope(alias: str, scopes: list[str]) -> str:
    """On the bare column, as the planner takes a test of an expression to pass 1 alert in 200."""
    names = ", ".join(f"'{scope}'" for scope in CODES["scope"] if scope in scopes)
    absent = f" OR {alias}.scope_code IS NULL" if "Public" in scopes else ""
    return f"({alias}.scope_code IN ({names}){absent})"


def _limit(value: int | str | None) -> int | None:
    if value is not None and not re.fullmatch(r"[0-9]{1,18}", str(value)):
        raise UsageError("--limit takes a whole number, 0 or more.")
    return None if value is None else int(value)
