"""Deriving stored alerts again, in short steps that each leave the store right."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from psycopg import errors

from capstore.common.retry import retry
from capstore.db import stale, statements
from capstore.db.connection import Connection, prefer_indexes, scalar
from capstore.derive import features
from capstore.ingest import signatures
from capstore.ingest.report import Outcome
from capstore.maintenance.reread import Rereader

_SQL = statements.load(__file__)
# Each step holds up ingest, so steps are short. Smaller ones would spend their time on planning.
_ALERTS_PER_STEP = 1000

T = TypeVar("T")
# Hears how many alerts are done, and of how many.
Progress = Callable[[int, int], None]


@dataclass
class RebuildReport:
    """What a rebuild did."""

    alerts: int = 0
    # Alerts whose bytes could not be read again. They stay as they were.
    problems: list[Outcome] = field(default_factory=list)


def rebuild(
    connection: Connection, ids: Sequence[int] | None, reread: bool, progress: Progress | None
) -> RebuildReport:
    """These alerts, or all: from the tables, or with `reread` from their bytes."""
    prefer_indexes(connection)
    catch_up(connection, progress)
    total = scalar(connection, "SELECT count(*) FROM cap.cap_alert") if ids is None else len(ids)
    report, reader = RebuildReport(), Rereader(connection)
    for step in _steps(connection, ids):
        for part in reader.by_size(step) if reread else ():
            report.problems += reader.replace(part)
        _retrying(connection, _derive, step)
        signatures.check_unchecked(connection, step)
        report.alerts += len(step)
        if progress:
            progress(report.alerts, max(total, report.alerts))
    return report


def catch_up(connection: Connection, progress: Progress | None) -> None:
    """Derive what an upgrade, a change of setting or an edit in SQL has left waiting."""
    prefer_indexes(connection)
    total, done, reader = stale.waiting(connection), 0, Rereader(connection)
    while total and (taken := _retrying(connection, _derive_stale, reader)):
        done += taken
        if progress:
            progress(done, max(total, done))


def _steps(connection: Connection, ids: Sequence[int] | None) -> Iterator[Sequence[int]]:
    if ids is not None:
        yield from (ids[at : at + _ALERTS_PER_STEP] for at in range(0, len(ids), _ALERTS_PER_STEP))
        return
    params = {"before": 2**63 - 1, "limit": _ALERTS_PER_STEP}
    while step := [row[0] for row in connection.execute(_SQL["some_ids"], params)]:
        yield step
        params["before"] = step[-1]


def _retrying(connection: Connection, work: Callable[[Connection, T], int], argument: T) -> int:
    """One step under the lock. An ingest may be adding the very footprint that it needs."""

    def step() -> int:
        with features.deriving(connection):
            return work(connection, argument)

    return retry(step, errors.DeadlockDetected)


def _derive(connection: Connection, ids: Sequence[int]) -> int:
    features.relink(connection, ids)
    features.place_again(connection, ids)
    return len(ids)


def _derive_stale(connection: Connection, reader: Rereader) -> int:
    rows = connection.execute(_SQL["take_stale"], {"limit": _ALERTS_PER_STEP}).fetchall()
    features.relink(connection, [row[0] for row in rows])
    features.place_again(connection, [alert_id for alert_id, place, _, _ in rows if place])
    for part in reader.by_size([alert_id for alert_id, _, findings, _ in rows if findings]):
        reader.renew_findings(part)
    signatures.mark_unchecked(connection, [alert_id for alert_id, *_, unseen in rows if unseen])
    return len(rows)
