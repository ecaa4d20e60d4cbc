"""The story of a chain: when it was issued, raised, extended and ended."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from capstore.common.levels import LEVELS
from capstore.db.connection import Connection, scalar

# Drills play no part beside Actual messages, as in cap.chain.
_WARNINGS = """
SELECT sent, identifier, starts_at, ends_at, lapses_at, end_state, level FROM (
    SELECT DISTINCT least(lower(f.pending), f.starts_at) AS sent, a.identifier, f.starts_at,
        f.ends_at, p.lapses_at, f.end_state, f.level, a.status_code,
        min(a.status_code) OVER () AS first_status
    FROM cap.feature f JOIN cap.cap_alert a USING (cap_alert_id)
    JOIN (
        SELECT cap_alert_id, info_id, max(lapses_at) AS lapses_at FROM cap_internal.period
        WHERE cap_alert_id = ANY (%(ids)s) GROUP BY 1, 2) p USING (cap_alert_id, info_id)
    WHERE f.cap_alert_id = ANY (%(ids)s) AND (f.pending IS NOT NULL OR NOT isempty(f.period))
) AS warning
WHERE status_code = first_status ORDER BY sent, identifier
"""
_ALL_CLEAR = """
SELECT EXISTS (SELECT FROM cap.feature
    WHERE cap_alert_id = ANY (%(ids)s) AND end_state = 'all_clear' AND starts_at >= %(at)s)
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
    warnings = [_Warning(*row) for row in connection.execute(_WARNINGS, {"ids": ids})]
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
    if current and (end := _ending(current, steps[-1])).at <= scalar(connection, "SELECT now()"):
        clears = end.reason == "superseded" and scalar(
            connection, _ALL_CLEAR, {"ids": ids, "at": end.at}
        )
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
