"""Deleting alerts as if they had never been ingested."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from capstore.cap.examine import Examiner
from capstore.common.times import zone_named
from capstore.db import obstacles, statements
from capstore.db.connection import Connection, array, scalar
from capstore.db.provenance import ALSO_FROM_NAMES, FROM_SOURCES
from capstore.derive import features
from capstore.ingest import documents
from capstore.ingest.origin import Origin
from capstore.ingest.rows import to_rows
from capstore.ingest.tables import Tables, named_keys
from capstore.sources.items import Document

_SQL = {
    name: text.replace("{from_sources}", FROM_SOURCES.format("%(sources)s")).replace(
        "{also_from_names}", ALSO_FROM_NAMES.format("%(sources)s")
    )
    for name, text in statements.load(__file__).items()
}
# Each step holds up ingest, so steps are short.
_ALERTS_PER_STEP = 1000


@dataclass(frozen=True)
class DeleteReport:
    """What was deleted, or in a dry run would be."""

    alerts: int
    # Alerts that went back to the version that another source had brought.
    restored: int
    # These go only with a whole source.
    complete_sources: int
    rejected_documents: int


def delete(
    connection: Connection, ids: Sequence[int], sources: list[str], *, whole: bool, dry_run: bool
) -> DeleteReport:
    """`sources` are those that the alerts were selected by; `whole` says by nothing else."""
    params: dict[str, Any] = {"sources": sources}
    if sources:
        spared = set(scalar(connection, _SQL["from_others"], params))
        ids = [alert_id for alert_id in ids if alert_id not in spared]
    deleted = restored = 0
    for start in range(0, len(ids), _ALERTS_PER_STEP):
        step = ids[start : start + _ALERTS_PER_STEP]
        with (
            obstacles.of_deleting(connection, deleted),
            features.deriving(connection, locked=not dry_run),
        ):
            params["ids"] = array(step)
            earlier = (
                connection.execute(_SQL["earlier_documents"], params).fetchall() if sources else []
            )
            gone = sorted(set(step) - {row[0] for row in earlier})
            if not dry_run:
                connection.execute(_SQL["forget_fetches"], params)
                for row in earlier:
                    _restore(connection, params, *row)
                _delete(connection, gone)
                obstacles.require_deleted(connection, gone)
        deleted, restored = deleted + len(gone), restored + len(earlier)
    others = []
    for kind in "lists", "rejected":
        others.append(scalar(connection, _SQL[f"count_{kind}"], params) if whole else 0)
        if others[-1] and not dry_run:
            connection.execute(_SQL[f"delete_{kind}"], params)
    if whole and not dry_run:
        connection.execute(_SQL["forget_sources"], params)
    return DeleteReport(deleted, restored, *others)


def _delete(connection: Connection, ids: list[int]) -> None:
    named = named_keys(connection, ids)
    features.decrement_geocode_counts(connection, ids)
    for step in "unlink", "delete":
        connection.execute(_SQL[step], {"ids": array(ids)})
    features.relink(connection, ids, named)


def _restore(connection: Connection, params: dict[str, Any], alert_id: int, *row: Any) -> None:
    sha256, content, source, name, zone, senders, received_at = row
    origin = Origin(name=name, zone=zone_named(zone), senders=senders)
    examined = Examiner(origin.zone).examine(content)
    numbered = [(alert_id, to_rows(examined, Document(source, content), sha256, origin.zone))]
    connection.execute(_SQL["drop_versions"], params | {"id": alert_id, "sha256": sha256})
    documents.add(connection, numbered, origin)
    connection.execute(_SQL["set_arrival"], [received_at, alert_id])
    Tables(connection).replace(numbered)
