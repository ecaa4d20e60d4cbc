"""The bytes of stored alerts, and of those that revisions replaced."""

from datetime import datetime
from typing import NamedTuple

from capstore.cap import examine
from capstore.cap.findings import UnusableError
from capstore.cap.model import Alert
from capstore.common.text import one_line
from capstore.common.times import zone_named
from capstore.db import statements
from capstore.db.connection import Connection
from capstore.errors import UsageError
from capstore.ingest.origin import Origin
from capstore.ingest.rows import PreparedAlert

_SQL = statements.load(__file__)
_COLUMNS = {
    "cap_alert_id": "bigint",
    "sha256": "bytea",
    "source": "text",
    "source_name": "text",
    "assumed_zone": "text",
    "senders": "text[]",
    "media_type": "text",
    "only_expires": "boolean",
    "content": "bytea",
}


class Stored(NamedTuple):
    """The document of a stored alert."""

    content: bytes
    zone: str
    source_name: str | None
    # Whether the bytes that it was asked about are these, or ones that these replaced.
    has_seen: bool

    def read(self) -> Alert | None:
        try:
            return examine.message_in(self.content, zone_named(self.zone))
        except (UnusableError, UsageError):
            return None


def seen(connection: Connection, hashes: list[bytes]) -> dict[bytes, tuple[str, str, datetime]]:
    """The identifier, sender and sent of the alerts that these bytes are known as."""
    return {row[0]: row[1:] for row in connection.execute(_SQL["seen"], {"hashes": hashes})}


def stored(connection: Connection, alert_id: int, sha256: bytes = b"") -> Stored | None:
    params = {"id": alert_id, "sha256": sha256}
    row = connection.execute(_SQL["stored"], params, binary=True).fetchone()
    return Stored(*row) if row else None


def set_aside(connection: Connection, alert_id: int) -> None:
    connection.execute(_SQL["set_aside"], {"id": alert_id})


def add(
    connection: Connection,
    numbered: list[tuple[int, PreparedAlert]],
    origin: Origin,
    *,
    only_expires: bool = False,
) -> None:
    # In binary: as text, the bytes would double in size.
    statement = f"COPY cap.source_document ({', '.join(_COLUMNS)}) FROM STDIN (FORMAT binary)"
    with connection.cursor().copy(statement) as copy:
        copy.set_types(list(_COLUMNS.values()))
        treatment = origin.name, origin.zone_name, origin.senders
        for alert_id, item in numbered:
            source, content = one_line(item.document.source), item.document.content
            copy.write_row(
                (alert_id, item.sha256, source, *treatment, item.media_type, only_expires, content)
            )
