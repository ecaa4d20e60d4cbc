"""Selected alerts: the message, and which of its infos and areas matched."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from capstore.cap.model import Alert, Area, Info
from capstore.cap.values import join_pair
from capstore.common.languages import NO_MATCH, fallbacks, rank
from capstore.common.levels import LEVELS
from capstore.common.states import STATES
from capstore.query.conditions import CHAIN_ID, ONSET, STATE
from capstore.query.messages import Moved, Rows, assemble

# A layer's parameters come joined in one text, so this can't count on their names being apart.
_CHANGED = re.compile(
    r"VTEC=[^|]*/[OTEX]\.UPG\.|Alert_Location_Status=transitioned_out", re.IGNORECASE
)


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
    # As the issuer meant it, which a convention may have changed.
    onset: datetime | None
    # None only while an upgrade is still deriving the chains.
    chain_id: int | None
    # These two are None for an alert with no info.
    hazards: list[str] | None
    level: str | None

    @property
    def level_rank(self) -> int:
        return LEVELS.index(self.level or "grey")


# The SQL of each field of a match.
MATCH_COLUMNS = {name: f"f.{name}" for name in Match._fields} | {
    "state": STATE,
    "language": "lower(coalesce(i.language, 'en-US'))",
    "severity_rank": "cap_internal.severity_rank(i.severity_code)",
    "onset": f"CASE WHEN i.onset BETWEEN '0002-01-01Z' AND '9999-01-01Z' THEN {ONSET} END",
    "chain_id": CHAIN_ID,
    "hazards": "CASE WHEN f.info_id IS NOT NULL THEN f.hazards END",
    "level": "CASE WHEN f.info_id IS NOT NULL THEN f.level END",
}
# `Palette.rank` in SQL, by the palette's name.
PALETTE_RANKS = {
    "level": "cap_internal.level_rank(f.level)",
    "severity": MATCH_COLUMNS["severity_rank"],
}


def tells_of_change(info: Info) -> bool:
    return any(_CHANGED.search(join_pair(pair)) for pair in info.parameters)


@dataclass
class MatchedAlert:
    alert: Alert
    # Those in the preferred language, if one was asked for.
    matches: list[Match]
    # In every language.
    all_matches: list[Match]
    moved: Moved
    # The languages to try, best first.
    tags: Sequence[str] = ()

    @cached_property
    def lead(self) -> Match:
        """The match that speaks for the alert: in force if any is, then the most severe."""
        first = self.matches[0].language
        return min(
            self.all_matches,
            key=lambda match: (
                STATES.index(match.state),
                -match.severity_rank,
                -match.level_rank,
                rank(match.language, self.tags),
                match.language != first,
            ),
        )

    def info(self, match: Match) -> Info | None:
        position = self.moved.get(match.info_id, match.info_id)
        return self.alert.infos[position - 1] if position else None

    def area(self, match: Match) -> Area | None:
        info = self.info(match)
        position = self.moved.get(match[1:3], match.area_id)
        return info.areas[position - 1] if info and position else None

    def is_changed(self) -> bool:
        """Whether it tells of a warning that was upgraded or changed, and so is no all-clear."""
        return any(map(tells_of_change, self.alert.infos))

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

    def __iter__(self) -> Iterator[MatchedAlert]:
        alerts, tags = assemble(self.rows), fallbacks(self.languages)
        for matches in self.groups:
            alert, moved = alerts[matches[0].cap_alert_id]
            yield MatchedAlert(alert, prefer_language(matches, tags), matches, moved, tags)


def _as_drawn(match: Match) -> Hashable:
    return match.footprint_id, match.state, match.severity_rank, match.level


def prefer_language(
    matches: list[Match], tags: Sequence[str], meaning: Callable[[Match], Hashable] = _as_drawn
) -> list[Match]:
    """One language's matches first, then any whose `meaning` only another language has."""
    if not tags:
        return matches
    ranks = {match.language: rank(match.language, tags) for match in matches}
    if min(ranks.values()) == NO_MATCH:
        # None is wanted, so the alert's first language stands in.
        ranks = {language: rank(language, [matches[0].language]) for language in ranks}
    ranked = sorted(matches, key=lambda match: ranks[match.language])
    kept = [match for match in ranked if ranks[match.language] == ranks[ranked[0].language]]
    covered = set(map(meaning, kept))
    for match in ranked:
        if (key := meaning(match)) not in covered:
            covered.add(key)
            kept.append(match)
    return kept
