"""Why an alert has its period and place, in words."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from capstore.cap.model import Area
from capstore.common.states import STATES
from capstore.common.text import counted
from capstore.common.times import readable
from capstore.common.words import catalogue
from capstore.db.connection import Connection
from capstore.query.matches import Match, MatchedAlert

_WHY = """
SELECT f.info_id, f.area_id, f.end_state, p.never_because, p.lapses_by, m.identifier, p.ended_under,
    p.listed_at, p.withdrawn_from, f.place_reason,
    coalesce(f.period_conventions, '{}') || f.place_conventions || f.hazard_conventions
FROM cap.feature f
JOIN cap_internal.period p ON p.cap_alert_id = %(id)s
    AND (coalesce(p.info_id, 0), coalesce(p.area_id, 0))
        = (coalesce(f.info_id, 0), coalesce(f.area_id, 0))
LEFT JOIN cap.cap_alert m ON m.cap_alert_id = p.ended_by
WHERE f.cap_alert_id = %(id)s
"""
_DEFAULT_LIFETIME = "the default lifetime"


@dataclass(frozen=True, slots=True)
class InfoReason:
    """Why one info has its period and its place."""

    info_id: int
    state: str
    period: str
    place: str
    # Those that changed either, and the user's own that gave its hazards or level.
    conventions: list[str]


class Why(NamedTuple):
    """Of one info and area."""

    end_state: str
    never_because: str | None
    # What it would run out by; None for the default lifetime.
    lapses_by: str | None
    ended_by: str | None
    ended_under: str | None
    listed_at: datetime | None
    withdrawn_from: str | None
    place: str | None
    conventions: list[str]


class Reasons:
    def __init__(self, connection: Connection, selected: MatchedAlert) -> None:
        self._selected = selected
        rows = connection.execute(_WHY, {"id": selected.lead.cap_alert_id})
        self._why = {row[:2]: Why(*row[2:]) for row in rows}

    def of_lead(self) -> Why:
        return self._why[self._selected.lead[1:3]]

    def infos(self) -> list[InfoReason]:
        found = []
        for info_id, group in groupby(self._selected.matches, lambda match: match.info_id):
            matches = sorted(group, key=lambda match: STATES.index(match.state))
            if info_id is not None:
                names = (name for match in matches for name in self._why[match[1:3]].conventions)
                period, place = self._period(matches), self._place(matches)
                found.append(
                    InfoReason(info_id, matches[0].state, period, place, sorted(set(names)))
                )
        return found

    def _time(self, instant: datetime) -> str:
        return readable(instant, self._selected.alert.sent.instant.tzinfo)

    def _period(self, matches: list[Match]) -> str:
        match, why = matches[0], self._why[matches[0][1:3]]
        if why.never_because:
            return f"never in force: {why.never_because}"
        end = self._time(match.ends_at)
        under = f", under {why.ended_under}" if why.ended_under else ""
        by = f"by {why.ended_by or 'a pruned message'} at {end}{under}"
        lifetime = _DEFAULT_LIFETIME
        if why.listed_at and why.listed_at > match.starts_at:
            lifetime += f" from its last listing, at {self._time(why.listed_at)}"
        ending = {
            "cancelled": f"cancelled {by}",
            "superseded": f"superseded {by}",
            "withdrawn": f"withdrawn from {why.withdrawn_from} at {end}",
        }.get(why.end_state, f"until {end}, by {why.lapses_by or lifetime}")
        start = self._time(match.starts_at)
        if match.ends_at <= match.starts_at:
            verb = "lasts only" if why.end_state == "expired" else "was"
            return f"never in force: it would start at {start}, but {verb} {ending}"
        others = [reason for item in matches if (reason := self._why[item[1:3]].never_because)]
        apart = f"; {counted(len(others), 'area')} never, as {others[0]}" if others else ""
        return f"from {start}{' ' if ending.startswith('until') else ', '}{ending}{apart}"

    def _place(self, matches: list[Match]) -> str:
        reasons = Counter(
            self._why[match[1:3]].place or _plain_place(match, self._selected.area(match))
            for match in sorted(matches, key=lambda match: match.area_id or 0)
        )
        if len(matches) == 1:
            return next(iter(reasons))
        return "; ".join(f"{counted(number, 'area')} {text}" for text, number in reasons.items())


def _plain_place(match: Match, area: Area | None) -> str:
    if area is None:
        return "unplaced, as it has no area"
    if match.placed_by:
        sizes = (len(area.polygons), "polygon"), (len(area.circles), "circle")
        shapes = " and ".join(counted(*size) for size in sizes if size[0])
        return f"placed by {shapes if match.placed_by == 'shapes' and shapes else match.placed_by}"
    if area.polygons or area.circles:
        return "unplaced, as no shape is usable"
    if area.geocodes:
        return "unplaced, as no geocode has a boundary"
    return "unplaced, with no shape or geocode"


def reason_key(selected: MatchedAlert) -> str:
    """Which sentence explains the alert's state: a key under [reason] in the catalogue of words."""
    alert, lead, info = selected.alert, selected.lead, selected.info(selected.lead)
    if alert.msg_type not in ("Alert", "Update"):
        return "about-others"
    if info is None:
        return "no-info"
    if lead.state in ("notice", "all_clear") and selected.is_changed():
        return "changed"
    if lead.state == "all_clear" and "AllClear" not in info.response_types:
        return "no-warning"
    if lead.state == "pending" and lead.starts_at >= lead.ends_at:
        return "never"
    if alert.status != "Actual" and lead.state in ("active", "pending"):
        return "drill"
    return lead.state


def reason(selected: MatchedAlert, why: Why | None = None) -> str:
    """The alert's state as a sentence. Without `why`, it says only what the message shows."""
    alert, lead, key = selected.alert, selected.lead, reason_key(selected)
    zone = alert.sent.instant.tzinfo
    start, end = readable(lead.starts_at, zone), readable(lead.ends_at, zone)
    if why and key == "withdrawn":
        return f"Withdrawn from {why.withdrawn_from} at {end}."
    if why and why.ended_by and key in ("superseded", "cancelled"):
        end += f" by {why.ended_by}"
    text = catalogue().say(
        f"reason.{key}", start=start, end=end, kind=alert.msg_type, status=alert.status
    )
    by_default = why and why.end_state == "expired" and not why.lapses_by
    if by_default and key in ("active", "drill", "expired"):
        return f"{text} That is by {_DEFAULT_LIFETIME}."
    return text
