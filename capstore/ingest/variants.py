"""Storing a message beside another that has the same sender, identifier and sent."""

from dataclasses import replace

from capstore.db.connection import Connection, array
from capstore.derive.shared_rows import pair_digest
from capstore.ingest.rows import PreparedAlert

_STORED = (
    "SELECT cap_alert_id, variant FROM cap.cap_alert WHERE cap_alert_id = ANY (%s) AND variant > 0"
)
_MARK = "UPDATE cap.cap_alert SET variant = %s, shared_key = %s WHERE cap_alert_id = %s"


def as_variant(message: PreparedAlert, variant: int) -> PreparedAlert:
    """With a message_key of its own, by which pages and layers tell alerts apart."""
    if variant == message.variant:
        return message
    key, row = message.identity[0], message.lines["cap_alert"]
    before, _, after = row.rpartition(f"\t{key}\t".encode())
    own = f"\t{pair_digest(key, str(variant))}\t".encode()
    return replace(
        message, variant=variant, lines=message.lines | {"cap_alert": before + own + after}
    )


def as_stored(
    connection: Connection, numbered: list[tuple[int, PreparedAlert]]
) -> list[tuple[int, PreparedAlert]]:
    """Each as the variant that its alert is."""
    rows = connection.execute(_STORED, [array([n for n, _ in numbered])]).fetchall()
    stored: dict[int, int] = dict(rows)
    return [(n, as_variant(message, stored.get(n, 0))) for n, message in numbered]


def mark(connection: Connection, numbered: list[tuple[int, PreparedAlert]]) -> None:
    """Complete the rows of those that are variants, before anything is derived from them."""
    for alert_id, message in numbered:
        if message.variant:
            connection.execute(_MARK, [message.variant, message.identity[0], alert_id])
