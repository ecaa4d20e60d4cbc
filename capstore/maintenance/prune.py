"""Removing old alerts without reviving any."""

from dataclasses import dataclass
from datetime import datetime

from capstore.db import obstacles, statements
from capstore.db.connection import Connection, array, scalar
from capstore.derive.features import decrement_geocode_counts, deriving
from capstore.errors import UsageError

_SQL = statements.load(__file__)
# Each step holds up ingest, so steps are short.
_ALERTS_PER_STEP = 1000
_STEPS = "remember_endings", "remember_withdrawals", "repoint_references", "delete_alerts"
_LAST_STEPS = "delete_documents", "delete_unused", "delete_listings", "delete_list_times"


@dataclass(frozen=True)
class PruneReport:
    """What was removed, or in a dry run would be."""

    alerts: int
    rejected_documents: int


def prune(connection: Connection, before: datetime, *, dry_run: bool) -> PruneReport:
    if before > scalar(connection, "SELECT now()"):
        raise UsageError("--before is in the future, and would remove alerts that are in force.")
    params = {"before": before, "after": 0, "limit": _ALERTS_PER_STEP}
    documents = scalar(connection, _SQL["count_documents"], params)
    alerts = 0
    while True:
        with obstacles.of_deleting(connection, alerts), deriving(connection, locked=not dry_run):
            ids = [row[0] for row in connection.execute(_SQL["candidates"], params)]
            steps: tuple[str, ...] = _STEPS
            if not ids:
                steps = _LAST_STEPS
            elif not dry_run:
                decrement_geocode_counts(connection, ids)
            for step in () if dry_run else steps:
                connection.execute(_SQL[step], params | {"ids": array(ids)})
            if not dry_run:
                obstacles.require_deleted(connection, ids)
        if not ids:
            return PruneReport(alerts, documents)
        alerts += len(ids)
        params["after"] = ids[-1]
