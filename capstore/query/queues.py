"""What the watches have yet to deliver."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from capstore.db.connection import Connection

_QUEUES = """
SELECT name, r.label, w.config, coalesce(r.removed_at, w.removed_at) IS NOT NULL,
    o.waiting, o.set_aside, o.oldest, r.last_delivered_at,
    CASE WHEN o.waiting > 0 THEN r.error END, r.receiver_key
FROM cap.receiver r JOIN cap.watch w USING (name), LATERAL (
    SELECT count(*) FILTER (WHERE standing = 'waiting') AS waiting,
        count(*) FILTER (WHERE standing <> 'waiting') AS set_aside, min(queued_at) AS oldest
    FROM cap.outbox o WHERE (o.name, o.receiver_key) = (r.name, r.receiver_key)) AS o
WHERE coalesce(r.removed_at, w.removed_at) IS NULL OR o.oldest IS NOT NULL
ORDER BY name, r.removed_at NULLS FIRST, r.position
"""
_MESSAGES = """
SELECT outbox_id, name, receiver_key, standing, queued_at, refusal, body FROM cap.outbox
ORDER BY outbox_id
"""


@dataclass(frozen=True)
class WatchQueue:
    """The queue of one receiver of a watch. `removed` says that it, or the watch, left its file."""

    watch: str
    receiver: str
    file: str | None
    removed: bool
    waiting: int
    set_aside: int
    oldest_queued_at: datetime | None
    last_delivered_at: datetime | None
    error: str | None
    receiver_key: str


@dataclass(frozen=True)
class QueuedMessage:
    """An undelivered message. Its `state` is `waiting`, `set_aside` or `overtaken`."""

    id: int
    watch: str
    receiver_key: str
    state: str
    queued_at: datetime
    refusal: str | None
    message: dict[str, Any]


def queues(connection: Connection) -> list[WatchQueue]:
    """A removed one is listed only while it keeps messages."""
    return [WatchQueue(*row) for row in connection.execute(_QUEUES)]


def queued_messages(connection: Connection) -> list[QueuedMessage]:
    rows = ([*row[:-1], json.loads(row[-1])] for row in connection.execute(_MESSAGES))
    return [QueuedMessage(*row) for row in rows]
