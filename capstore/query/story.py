"""The story of a chain: when it was issued, raised, extended and ended."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from capstore.common.levels import LEVELS
from capstore.db.connection import Connection, array, scalar

_WARNINGS = """
SELECT DISTINCT f.cap_alert_id, a.status_code, least(lower(f.pending), f.starts_at), a.identifier,
    f.starts_at, f.ends_at, p.lapses_at, f.end_state, f.level
FROM cap.feature f JOIN cap.cap_alert a USING (cap_alert_id)
JOIN (
    SELECT cap_alert_id, info_id, max(lapses_at) AS lapses_at FROM cap_internal.period
    WHERE cap_alert_id = ANY (%(ids)s::bigint[]) GROUP BY 1, 2) p USING (cap_alert_id, info_id)
WHERE f.cap_alert_id = ANY (%(ids)s::bigint[]) AND (f.pending IS NOT NULL OR NOT isempty(f.period))
"""
_ALL_CLEARS = """
SELECT cap_alert_id, max(starts_at) FROM cap.feature
WHERE cap_alert_id = ANY (%(ids)s::bigint[]) AND end_state = 'all_clear' GROUP BY 1
"""


@dataclass(frozen=True, slots=True)
class StoryStep:
    """A moment at which a warning changed, and what it was from then on."""

    at: datetime
    # issued, raised, lowered, extended, shortened or retimed; or else ended.
    changes: tuple[str, ...]
    level: str
    starts_at: datetime
    ends_at: datetime
    # The message that made the change. None for an ending.
    identifier: str | None = None
    # Of an ending: a state, such as cancelled or expired.
    reason: str | None = None


class _Warning(NamedTuple):
    """One info of one message."""

    sent: datetime
    identifier: str
    starts_at: datetime
    ends_at: datetime
    # When it would have run out by itself.
    lapses_at: datetime
    end_state: str
    level: str


def story(connection: Connection, ids: list[int]) -> list[StoryStep]:
    """Of the chain that has these alerts. A message that changed none of this has no step."""
    return stories(connection, [ids], scalar(connection, "SELECT now()"))[0]


def stories(
    connection: Connection, chains: Sequence[Sequence[int]], now: datetime
) -> list[list[StoryStep]]:
    """Of many chains at once, each given as its alerts."""
    ids = {"ids": array([alert_id for chain in chains for alert_id in chain])}
    by_alert: defaultdict[int, list[tuple[str, _Warning]]] = defaultdict(list)
    for alert_id, status, *row in connection.execute(_WARNINGS, ids):
        by_alert[alert_id].append((status, _Warning(*row)))
    all_clears: dict[int, datetime] = dict(connection.execute(_ALL_CLEARS, ids).fetchall())
    found = []
    for chain in chains:
        rows = sorted(row for alert_id in chain for row in by_alert[alert_id])
        # Drills play no part beside Actual messages, as in cap.chain. Actual sorts first.
        warnings = [warning for status, warning in rows if status == rows[0][0]]
        cleared = [all_clears[alert_id] for alert_id in chain if alert_id in all_clears]
        found.append(_steps(warnings, cleared, now))
    return found


def _steps(warnings: list[_Warning], cleared: list[datetime], now: datetime) -> list[StoryStep]:
    steps: list[StoryStep] = []
    current: list[_Warning] = []
    for sent, group in groupby(warnings, attrgetter("sent")):
        if current and max(item.ends_at for item in current) < sent:
            steps.append(_ending(current, steps[-1]))
        new = list(group)
        current = [item for item in current if item.ends_at > sent] + new
        level = max((item.level for item in current), key=LEVELS.index)
        span = min(item.starts_at for item in current), max(item.lapses_at for item in current)
        if changes := tuple(_changes(steps[-1] if steps else None, sent, level, *span)):
            steps.append(StoryStep(sent, changes, level, *span, new[0].identifier))
    if current and (end := _ending(current, steps[-1])).at <= now:
        clears = end.reason == "superseded" and any(at >= end.at for at in cleared)
        steps.append(replace(end, reason="all_clear") if clears else end)
    return steps


def _changes(
    last: StoryStep | None, sent: datetime, level: str, start: datetime, end: datetime
) -> Iterator[str]:
    if last is None or last.reason:
        yield "issued"
        return
    if level != last.level:
        yield "raised" if LEVELS.index(level) > LEVELS.index(last.level) else "lowered"
    if end != last.ends_at:
        yield "extended" if end > last.ends_at else "shortened"
    # An Update of a warning that has begun starts when it is sent, which is no news.
    if max(start, sent) != max(last.starts_at, sent):
        yield "retimed"


def _ending(current: list[_Warning], last: StoryStep) -> StoryStep:
    end = max(current, key=attrgetter("ends_at", "sent"))
    return StoryStep(
        end.ends_at, ("ended",), last.level, last.starts_at, end.ends_at, reason=end.end_state
    )
