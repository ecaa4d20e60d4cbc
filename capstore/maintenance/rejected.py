"""What can be done with a kept document: try it again, accept it, compare it or forget it."""

import difflib
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import groupby, islice

from capstore.cap import examine
from capstore.cap.to_xml import write_alert
from capstore.common.times import zone_named
from capstore.db.connection import Connection, Database
from capstore.errors import UsageError
from capstore.ingest import documents
from capstore.ingest.intake import Intake
from capstore.ingest.origin import Origin
from capstore.ingest.report import IngestReport, Outcome
from capstore.query.rejected import Kept, Rejection, contents, listing
from capstore.sources.items import Document, Item, Refusal
from capstore.sources.unpack import unpack


def retry(
    database: Database,
    ids: Sequence[int],
    strict: bool,
    zone: tzinfo | None,
    on_outcome: Callable[[Outcome], None] | None,
) -> IngestReport:
    """Each comes again under its source's limits, and in its own zone unless one is given."""
    intake = Intake(database, Origin(strict=strict), on_outcome)
    with database.connect() as connection:
        _ingest(intake, contents(connection, ids), zone)
    return intake.report


def accept(database: Database, ids: Sequence[int]) -> IngestReport:
    """Let conflicting documents replace the stored alerts, in their order of arrival."""
    intake = Intake(database, Origin(revise=True, overrule=True))
    with database.connect() as connection:
        _require_conflicts(connection, ids)
        _ingest(intake, contents(connection, ids), None)
    return intake.report


def diff(connection: Connection, document_id: int) -> str:
    """Both are written afresh, so that only differences in content show."""
    _require_conflicts(connection, [document_id])
    (kept,) = contents(connection, [document_id])
    stored = documents.stored(connection, kept.alert_id) if kept.alert_id else None
    if stored is None or (old := stored.read()) is None:
        raise UsageError(
            f"The alert that {document_id} conflicted with is gone. "
            f"Run: capstore rejected retry {document_id}"
        )
    new = examine.message_in(kept.content, zone_named(kept.zone))
    before, after = (write_alert(alert).decode().splitlines(True) for alert in (old, new))
    return "".join(difflib.unified_diff(before, after, "stored", f"kept {document_id}"))


def delete(connection: Connection, ids: Sequence[int]) -> int:
    listing(connection, ids)
    query = "DELETE FROM cap.unstored_document WHERE unstored_document_id = ANY (%s)"
    return connection.execute(query, [list(ids)]).rowcount


def _require_conflicts(connection: Connection, ids: Sequence[int]) -> None:
    if not ids:
        raise UsageError("Give the ids of the conflicts. See: capstore rejected")
    for item in listing(connection, ids):
        if item.outcome != "conflict":
            raise UsageError(
                f"{item.id} is no conflict: it was rejected. Try: capstore rejected retry {item.id}"
            )


def _ingest(intake: Intake, kept: Iterable[Kept], zone: tzinfo | None) -> None:
    for (name, own_zone, senders, required), group in groupby(kept, lambda item: item[2:6]):
        origin = replace(
            intake.origin,
            name=name,
            zone=zone or zone_named(own_zone),
            senders=senders,
            required_signature=required,
        )
        replace(intake, origin=origin).ingest(_again(*item[:2]) for item in group)


def _again(item: Rejection, content: bytes) -> Item:
    """Of a container only the start is kept, and its alerts were dealt with at the time.

    A wrong digest stays wrong.
    """
    found = list(islice(unpack(io.BytesIO(content), item.source), 2))
    if (
        item.code not in ("limit", "integrity")
        and len(found) == 1
        and isinstance(found[0], Document)
    ):
        return Document(item.source, content)
    return Refusal(item.source, content, item.reason, item.code)
