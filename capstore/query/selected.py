"""Selected alerts: the message, and which of its infos and areas matched."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from capstore.cap.model import Alert, Area, Info
from capstore.query.criteria import STATE
from capstore.query.filters import STATES
from capstore.query.messages import Moved, Rows, assemble


class Match(NamedTuple):
    """One alert, info and area that passed the filters."""

    cap_alert_id: int
    info_id: int | None
    area_id: int | None
    state: str
    starts_at: datetime
    ends_at: datetime
    footprint_id: int | None
    placed_by: str | None
    language: str
    severity_rank: int
    # The footprint is not simply the area's own shapes, so a writer can't draw those instead.
    redrawn: bool


# The SQL of each field of a match.
MATCH_COLUMNS = {name: f"f.{name}" for name in Match._fields} | {
    "state": STATE,
    "language": "lower(coalesce(i.language, 'en-US'))",
    "severity_rank": "cap_internal.severity_rank(i.severity_code)",
    "redrawn": "f.placed_by IS DISTINCT FROM 'shapes'",
}


@dataclass(slots=True)
class Selected:
    alert: Alert
    # Those in the preferred language, if one was asked for.
    matches: list[Match]
    # The one that speaks for the alert: in force if any is, then the most severe.
    lead: Match
    moved: Moved

    def info(self, match: Match) -> Info | None:
        position = self.moved.get(match.info_id, match.info_id)
        return self.alert.infos[position - 1] if position else None

    def area(self, match: Match) -> Area | None:
        info = self.info(match)
        position = self.moved.get(match[1:3], match.area_id)
        return info.areas[position - 1] if info and position else None

    def area_names(self) -> str:
        """The matching areas, in the lead's language."""
        areas = (self.area(match) for match in self.matches if match.language == self.lead.language)
        return "; ".join(dict.fromkeys(area.description for area in areas if area))


@dataclass(slots=True)
class Chunk:
    """Fetched rows. They become messages when iterated, which frees the fetching thread."""

    ids: list[int]
    groups: list[list[Match]]
    rows: Rows
    languages: list[str]

    def __iter__(self) -> Iterator[Selected]:
        alerts = assemble(self.rows)
        return (self._selected(*alerts[group[0].cap_alert_id], group) for group in self.groups)

    def _selected(self, alert: Alert, moved: Moved, matches: list[Match]) -> Selected:
        preferred = prefer_language(matches, self.languages)
        first = preferred[0].language
        lead = min(
            matches,
            key=lambda match: (
                STATES.index(match.state),
                -match.severity_rank,
                match.language != first,
            ),
        )
        return Selected(alert, preferred, lead, moved)


def prefer_language(matches: list[Match], wanted: list[str]) -> list[Match]:
    """One language's matches first, then any place that only another language covers."""
    if not wanted:
        return matches
    tags = [*wanted, *(tag.partition("-")[0] for tag in wanted), matches[0].language]
    for tag in tags:
        if kept := [match for match in matches if f"{match.language}-".startswith(f"{tag}-")]:
            break
    covered = {(match.footprint_id, match.state, match.severity_rank) for match in kept}
    for match in matches:
        if (key := (match.footprint_id, match.state, match.severity_rank)) not in covered:
            covered.add(key)
            kept.append(match)
    return kept
