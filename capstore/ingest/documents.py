"""The bytes of stored alerts, and of those that revisions replaced."""

from typing import NamedTuple

from capstore.cap import examine
from capstore.cap.findings import UnusableError
from capstore.cap.model import Alert
from capstore.common.text import one_line
from capstore.common.times import zone_named
from capstore.db import statements
from capstore.db.connection import Connection, array
from capstore.derive.lists import Listed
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
    """A stored alert and its document. One that was inserted in SQL has none."""

    alert_id: int
    variant: int
    content: bytes | None
    zone: str
    source_name: str | None
    # Whether the bytes that it was asked about are these, and whether a revision replaced them.
    is_same: bool
    was_replaced: bool

    def read(self) -> Alert | None:
        try:
            return examine.message_in(self.content, zone_named(self.zone)) if self.content else None
        except (UnusableError, UsageError):
            return None


def seen(
    connection: Connection, hashes: list[bytes], *, with_replaced: bool
) -> dict[bytes, tuple[int, Listed]]:
    """The alerts that these bytes are known as, each with its id."""
    rows = connection.execute(_SQL["seen"], {"hashes": hashes, "with_replaced": with_replaced})
    return {sha256: (alert_id, Listed(*identity)) for sha256, alert_id, *identity in rows}


def stored(connection: Connection, alert_id: int) -> Stored | None:
    params = {"ids": [alert_id], "key": None, "sent": None, "sha256": b""}
    row = connection.execute(_SQL["stored"], params, binary=True).fetchone()
    return Stored(*row) if row else None


def with_identity(connection: Connection, message: PreparedAlert) -> list[Stored]:
    """The stored alerts that have this message's identity."""
    key, sent = message.identity
    params = {"ids": "{}", "key": key, "sent": sent, "sha256": message.sha256}
    return [Stored(*row) for row in connection.execute(_SQL["stored"], params, binary=True)]


def note_duplicates(connection: Connection, ids: list[int], origin: Origin) -> None:
    """This source has brought these alerts too."""
    if ids and origin.name:
        connection.execute(_SQL["note_duplicates"], {"ids": array(ids), "name": origin.name})


def set_aside(connection: Connection, alert_id: int, successor: bytes, origin: Origin) -> None:
    """`successor` is the hash of the bytes that take its place."""
    params = {"id": alert_id, "sha256": successor, "name": origin.name}
    connection.execute(_SQL["set_aside"], params)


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
