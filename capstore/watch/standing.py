"""Where one chain stands at some places, and how that differs from what they were told."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import Any

from capstore.cap.file_names import stem
from capstore.cap.versions import CODES
from capstore.common.hazards import UNKNOWN
from capstore.common.levels import LEVELS
from capstore.query.matches import Match, prefer_language
from capstore.query.summaries import summarize
from capstore.watch.areas import ChainArea

Data = dict[str, Any]

# What `also` and `before` say of a warning.
_IN_BRIEF = ("event", "level", "hazards", "starts_at", "onset", "ends_at")
_SEVERITIES = CODES["severity"][::-1]


@dataclass(frozen=True)
class Standing:
    """It is stored as JSON. One that 0.2.0 stored has only the first three fields."""

    # The keys of a message that describe the warning.
    news: Data
    # The alert that `news` is of.
    lead_id: int
    # The identifier of each alert that covers the places, by its id as text.
    identifiers: dict[str, str]
    # The cap_alert_id and info_id of each info that does.
    infos: list[list[int]] = field(default_factory=list)
    # Hashes and values that changes are found by.
    marks: dict[str, Any] = field(default_factory=dict)

    @property
    def alert(self) -> Data:
        alert: Data = self.news["alert"]
        return alert

    @property
    def alert_ids(self) -> set[int]:
        return set(map(int, self.identifiers))

    @property
    def sent(self) -> datetime:
        return datetime.fromisoformat(self.alert["sent"])

    @property
    def rank(self) -> tuple[int, int]:
        """Of its level, or -1 if it has none, and of its severity."""
        level, severity = self.alert.get("level"), self.alert["severity"] or "Unknown"
        return LEVELS.index(level) if level else -1, _SEVERITIES.index(severity)

    def is_of(self, area: ChainArea) -> bool:
        """Whether it tells of this area's info. 0.2.0 noted only the alert."""
        if not self.marks:
            return area.match.cap_alert_id == self.lead_id
        return list(area.info_key) in self.infos

    def in_brief(self) -> Data:
        return {key: self.alert.get(key) for key in _IN_BRIEF}


def in_one_language(areas: Sequence[ChainArea]) -> list[ChainArea]:
    """Each alert's areas without those that translate others."""
    kept = []
    for _, group in groupby(areas, attrgetter("match.cap_alert_id")):
        by_key = {area.match[1:3]: area for area in group}
        first, *_ = by_key.values()
        tags = first.message.tags or [first.match.language]
        matches = prefer_language([area.match for area in by_key.values()], tags, _meaning)
        kept += [by_key[match[1:3]] for match in matches]
    return kept


def _meaning(match: Match) -> object:
    return match.level, match.severity_rank, *(match.hazards or ()), match.starts_at, match.ends_at


def standing(
    areas: Sequence[ChainArea], at: datetime, *, is_certain: bool, base_url: str | None
) -> Standing:
    """The info with the highest level leads, even if it is yet to start: it can't wait."""
    by_info: dict[tuple[int, int], list[ChainArea]] = {}
    for area in sorted(areas, key=lambda area: area.match[:3]):
        by_info.setdefault(area.info_key, []).append(area)
    infos = sorted(by_info.values(), key=lambda group: _precedence(group[0]))
    alert, *others = (_summary(group, at) for group in infos)
    hazards = dict.fromkeys(name for item in (alert, *others) for name in item["hazards"])
    alert["hazards"] = [name for name in hazards if name != UNKNOWN] or list(hazards)
    lead = infos[0][0]
    news: Data = {"chain_id": lead.match.chain_id, "alert": alert}
    news |= {key: getattr(lead.info, key, None) for key in ("description", "instruction", "web")}
    news["also"] = _distinct(alert, others)
    if base_url:
        news["url"] = f"{base_url.rstrip('/')}/alerts/{stem(lead.message.alert)}.html"
    if not is_certain:
        news["unplaced"] = True
    return Standing(
        news,
        lead.match.cap_alert_id,
        {str(area.match.cap_alert_id): area.message.alert.identifier for area in areas},
        [list(key) for key in by_info],
        _marks([group[0] for group in infos], at),
    )


def _precedence(area: ChainArea) -> tuple[Any, ...]:
    match = area.match
    order = -match.level_rank, -match.severity_rank, -area.sent.timestamp(), match.starts_at
    return *order, area.message.alert.identifier, match.info_id


def _summary(areas: list[ChainArea], at: datetime) -> Data:
    """Of one info, as `query --json` gives it."""
    matches = [area.as_known(at) for area in areas]
    data = asdict(summarize(replace(areas[0].message, matches=matches, all_matches=matches)))
    return {key: _plain(value) for key, value in data.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    return value.isoformat() if isinstance(value, datetime) else value


def _distinct(lead: Data, others: list[Data]) -> list[Data]:
    briefs = [{key: item[key] for key in _IN_BRIEF} for item in (lead, *others)]
    return [item for at, item in enumerate(briefs) if at and item not in briefs[:at]]


def _marks(infos: list[ChainArea], at: datetime) -> Data:
    """From one area of each info, the lead's first. None depends on which places are asked for."""
    lead = infos[0]
    info = lead.info
    assert info
    footprints = {m.footprint_id or 0 for m in lead.message.all_matches if m[:2] == lead.match[:2]}
    # An end that only the default lifetime gives moves with every message, and is no news.
    ends = [area.as_known(at).ends_at for area in infos if area.info and area.info.expires]
    return {
        "starts": min(area.match.starts_at for area in infos).timestamp(),
        "onset": min(area.match.onset or area.match.starts_at for area in infos).timestamp(),
        "ends": max(ends).timestamp() if len(ends) == len(infos) else None,
        "outline": _digest(sorted(footprints)),
        "area_names": _digest(sorted(area.description for area in info.areas)),
        "advice": _digest(
            [info.event, info.urgency, info.certainty, info.headline, info.instruction]
        ),
        "description": _digest([info.description]),
    }


def _digest(values: Iterable[object]) -> str:
    """White space plays no part, as some issuers wrap their lines anew each time."""
    text = "\0".join(" ".join(str(value).split()) for value in values)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def changes(old: Standing, new: Standing, at: datetime, *, in_full: bool) -> list[str]:
    """What differs. Unless `in_full`, only what is news within one message.

    Some feeds move a message's times, or a date in its description, at every poll. Its outline
    moves with each edition of the boundaries.
    """

    def differs(*names: str) -> bool:
        return any(name in old.marks and old.marks[name] != new.marks[name] for name in names)

    def says_otherwise(*keys: str) -> bool:
        return not old.marks and any(old.alert[key] != new.alert[key] for key in keys)

    # An Update of a warning that has begun starts when it is sent, which is no change.
    starts_moved = any(
        max(old.marks[name], at.timestamp()) != max(new.marks[name], at.timestamp())
        for name in ("starts", "onset")
        if old.marks
    )
    was, now = old.rank, new.rank if old.rank[0] >= 0 else (-1, new.rank[1])
    found = {
        "raised": now > was,
        "lowered": now < was,
        "hazard": bool(old.marks) and set(old.alert["hazards"]) != set(new.alert["hazards"]),
        "times": in_full and (starts_moved or differs("ends") or says_otherwise("ends_at")),
        "area": differs("area_names")
        or (in_full and (differs("outline") or says_otherwise("area_desc"))),
        "text": differs("advice")
        or says_otherwise("event")
        or (in_full and (differs("description") or says_otherwise("headline"))),
    }
    return [name for name, is_changed in found.items() if is_changed]
