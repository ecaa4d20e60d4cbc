"""The rejected and conflicting documents that are kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from capstore.db.connection import Connection
from capstore.errors import UsageError

_LIST = """
SELECT unstored_document_id, outcome, code, reason, source, received_at, octet_length(content)
FROM cap.unstored_document
WHERE %(ids)s::bigint[] IS NULL OR unstored_document_id = ANY (%(ids)s)
ORDER BY unstored_document_id DESC LIMIT %(limit)s
"""
_CONTENT = """
SELECT content, source_name, assumed_zone, senders, required_signature, cap_alert_id
FROM cap.unstored_document WHERE unstored_document_id = %s
"""


@dataclass(frozen=True, slots=True)
class Rejection:
    """A document that was kept but not stored as an alert."""

    id: int
    # rejected or conflict.
    outcome: str
    code: str
    reason: str
    source: str
    received_at: datetime
    size: int


class Kept(NamedTuple):
    rejection: Rejection
    content: bytes
    source_name: str | None
    zone: str
    senders: list[str] | None
    required_signature: str | None
    # The stored alert that it conflicts with.
    alert_id: int | None


def listing(
    connection: Connection, ids: Sequence[int] = (), limit: int | None = None
) -> list[Rejection]:
    """Newest first: those with these ids, or all."""
    rows = connection.execute(_LIST, {"ids": list(ids) or None, "limit": limit})
    found = [Rejection(*row) for row in rows]
    if unknown := set(ids) - {item.id for item in found}:
        raise UsageError(f"No kept document has the id {min(unknown)}. See: capstore rejected")
    return found


def contents(connection: Connection, ids: Sequence[int] = ()) -> Iterator[Kept]:
    """Oldest first, one in memory at a time."""
    for item in reversed(listing(connection, ids)):
        if row := connection.execute(_CONTENT, [item.id], binary=True).fetchone():
            yield Kept(item, *row)
