"""The health of a store, for people and for monitoring."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from capstore.db import stale
from capstore.db.connection import Connection, scalar
from capstore.query.queues import WatchQueue, queues
from capstore.query.rejected import Rejection, listing
from capstore.query.troubles import Trouble, troubles

_COUNTS = """
SELECT (SELECT count(*) FROM cap.cap_alert), (SELECT max(sent) FROM cap.cap_alert),
    count(*), count(*) FILTER (WHERE NOT placed),
    (SELECT count(DISTINCT cap_alert_id) FROM cap.feature f
     WHERE footprint_id IS NULL AND end_state <> 'notice' AND NOT EXISTS (
        SELECT FROM cap.feature other
        WHERE other.cap_alert_id = f.cap_alert_id AND other.footprint_id IS NOT NULL
          AND other.end_state <> 'notice')),
    (SELECT count(*) FROM cap.unstored_document WHERE outcome = 'rejected'),
    (SELECT count(*) FROM cap.unstored_document WHERE outcome = 'conflict')
FROM (
    SELECT count(f.footprint_id) > 0 AS placed
    FROM cap.feature f JOIN cap.cap_alert a USING (cap_alert_id)
    WHERE f.period @> now() AND a.status_code = 'Actual' GROUP BY f.cap_alert_id) AS active
"""
_PARTLY_PLACED = "SELECT count(*) FROM cap.feature WHERE partly_placed"
_JOBS = """
SELECT kind, name, last_success, last_result, last_error_at, last_error, overdue_at < now()
FROM cap.job ORDER BY kind DESC, name
"""


@dataclass(frozen=True)
class JobStatus:
    """A source or layer of `capstore run`."""

    kind: str
    name: str
    last_success: datetime | None
    last_result: str | None
    last_error_at: datetime | None
    last_error: str | None
    overdue: bool


@dataclass(frozen=True)
class Status:
    """Counts of alerts, and the state of each job."""

    alerts: int
    newest_sent: datetime | None
    active: int
    active_unplaced: int
    unplaced: int
    rejected: int
    conflicts: int
    recent_rejections: list[Rejection]
    jobs: list[JobStatus]
    # References of Updates and Cancels that name no stored message.
    missing_references: int = 0
    # Alerts whose periods or places wait to be derived again.
    awaiting_rebuild: int = 0
    # Each receiver of each watch, with what it has yet to take.
    watches: list[WatchQueue] = field(default_factory=list)
    # All that is wrong now, with what [monitor] ignores.
    troubles: list[Trouble] = field(default_factory=list)
    # Placed by some of their geocodes, while others have no boundary.
    partly_placed_areas: int = 0


def status(connection: Connection) -> Status:
    (counts,) = connection.execute(_COUNTS)
    jobs = [JobStatus(*row) for row in connection.execute(_JOBS)]
    missing = scalar(connection, "SELECT count(*) FROM cap_internal.missing_reference")
    recent = listing(connection, limit=5)
    values: tuple[Any, ...] = *counts, recent, jobs, missing, stale.waiting(connection)
    return replace(
        Status(*values),
        watches=queues(connection),
        troubles=troubles(connection),
        partly_placed_areas=scalar(connection, _PARTLY_PLACED),
    )
