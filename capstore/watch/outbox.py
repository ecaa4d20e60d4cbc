"""Delivering a watch's messages: at least once each, and in order."""

import threading

from capstore.db.connection import Database, scalar
from capstore.watch.receivers import Receiver

_NEXT = "SELECT outbox_id, message_id, body FROM cap.outbox WHERE name = %s ORDER BY 1 LIMIT 100"


def deliver(database: Database, name: str, receiver: Receiver, stop: threading.Event) -> int:
    """Until none is left, or one fails with `DeliveryError`. Counts them."""
    sent = 0
    while True:
        with database.connect() as connection:
            rows = connection.execute(_NEXT, [name]).fetchall()
        for outbox_id, message_id, body in rows:
            if stop.is_set():
                return sent
            receiver.deliver(str(message_id), body)
            sent += 1
            with database.connect() as connection:
                connection.execute("DELETE FROM cap.outbox WHERE outbox_id = %s", [outbox_id])
        if not rows:
            return sent


def waiting(database: Database, name: str) -> int:
    with database.connect() as connection:
        return int(scalar(connection, "SELECT count(*) FROM cap.outbox WHERE name = %s", [name]))
