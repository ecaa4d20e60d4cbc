"""A durable queue for each receiver of a watch: at least once each, and in order."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from capstore.common.text import quoted, suggestion
from capstore.db import statements
from capstore.db.connection import Connection, Database, scalar
from capstore.errors import UsageError
from capstore.watch.bodies import fitted
from capstore.watch.receivers.base import DeliveryError, Receiver

_SQL = statements.load(__file__)
MOST_REFUSALS = 3


def post(
    connection: Connection,
    name: str,
    receivers: Sequence[Receiver],
    messages: Iterable[dict[str, Any]],
) -> None:
    """Queue the messages for each receiver. Call it in the transaction that notes them as told."""
    rows = []
    for message in messages:
        takers = [x for x in receivers if not (x.skips_unchanged and is_unchanged(message))]
        for is_json in {x.sends_json for x in takers}:
            keys = [x.key for x in takers if x.sends_json == is_json]
            for part in fitted(message) if is_json else [message]:
                row = {"name": name, "keys": keys, "id": part["id"], "body": json.dumps(part)}
                rows.append(row | {"chain_id": part.get("chain_id")})
    with connection.cursor() as cursor:
        cursor.executemany(_SQL["post"], rows)


def is_unchanged(message: dict[str, Any]) -> bool:
    return message["change"] == "updated" and message.get("changes") == []


def has_undelivered(connection: Connection, name: str) -> bool:
    """Whether any message of the watch waits, was set aside, or is kept for a removed receiver."""
    return bool(scalar(connection, _SQL["has_undelivered"], {"name": name}))


def retry(connection: Connection, name: str) -> int:
    """Queue again what was set aside, and end any pause. Gives the number that now wait."""
    names = [row[0] for row in connection.execute(_SQL["names"])]
    if name not in names:
        advice = suggestion(name, names) if names else "None has run on this store."
        raise UsageError(f"There is no watch {quoted(name)}. {advice}")
    with connection.transaction():
        waiting = connection.execute(_SQL["requeue"], {"name": name}).rowcount
        _resume(connection, [name])
    return waiting


def drop(connection: Connection, ids: Sequence[int], removed: bool) -> int:
    """All of these or none. `removed` adds all that is kept for removed watches and receivers."""
    with connection.transaction():
        rows = connection.execute(_SQL["drop"], {"ids": list(ids), "removed": removed}).fetchall()
        if unknown := set(ids) - {row[0] for row in rows}:
            raise UsageError(
                f"No message has the id {min(unknown)}, so nothing was dropped. It may have been "
                "delivered since. `capstore watches` lists them."
            )
        _resume(connection, list({row[1] for row in rows}))
    return len(rows)


def _resume(connection: Connection, names: list[str]) -> None:
    connection.execute(_SQL["resume"], {"names": names})
    # A runner hears this as it hears of a commit.
    connection.execute("NOTIFY capstore")


class QueueHead(NamedTuple):
    outbox_id: int
    message_id: str
    body: str


class QueueState(NamedTuple):
    waiting: int
    set_aside: int
    # False once `retry` or `drop` has asked for a try at once.
    is_paused: bool


class Queue:
    """That of one receiver. No connection is held between calls, so a slow one starves no other."""

    def __init__(self, database: Database, name: str, receiver: Receiver) -> None:
        self._database = database
        self._params = {"name": name, "key": receiver.key}

    def _rows(self, statement: str, **params: Any) -> list[tuple[Any, ...]]:
        with self._database.connect() as connection:
            cursor = connection.execute(_SQL[statement], self._params | params)
            return cursor.fetchall() if cursor.description else []

    def state(self) -> QueueState:
        return QueueState(*self._rows("state")[0])

    def head(self) -> QueueHead | None:
        """Read one at a time, as any may be dropped, or handed to another receiver, meanwhile."""
        return next((QueueHead(*row) for row in self._rows("head")), None)

    def mark_delivered(self, head: QueueHead) -> None:
        if earlier := self._rows("set_aside_in_chain", id=head.outbox_id):
            places = set(json.loads(head.body)["places"])
            for outbox_id, body in earlier:
                before = json.loads(body)["places"]
                # What it says of any other place is still news.
                if places.issuperset(before):
                    self._rows("overtaken", id=outbox_id)
        self._rows("delivered", id=head.outbox_id)

    def mark_failed(self, head: QueueHead, error: DeliveryError) -> int:
        """Gives how often the message has been refused. At MOST_REFUSALS it is set aside."""
        params = {"id": head.outbox_id, "error": str(error), "most": MOST_REFUSALS}
        rows = self._rows("failed", refusal=int(error.is_refusal), **params)
        return int(rows[0][0]) if rows else 0
