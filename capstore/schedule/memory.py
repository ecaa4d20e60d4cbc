"""What is remembered of a source between polls."""

import hashlib
import math
import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from capstore.db import statements
from capstore.db.connection import Connection
from capstore.sources.items import Entry

_SQL = statements.load(__file__)


class Validators(NamedTuple):
    etag: str | None = None
    last_modified: str | None = None
    # Set while the server has asked to be left alone.
    not_before: datetime | None = None


def key_of(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


class Memory:
    def __init__(self, connection: Connection, address: str) -> None:
        self._connection = connection
        self._source = key_of(address)

    def _run(self, name: str, **params: object) -> list[tuple[object, ...]]:
        cursor = self._connection.execute(_SQL[name], {"source": self._source, **params})
        return cursor.fetchall() if cursor.description else []

    def validators(self) -> Validators:
        row = self._connection.execute(_SQL["validators"], {"source": self._source}).fetchone()
        return Validators(*row or ())

    def set_validators(self, etag: str | None, last_modified: str | None) -> None:
        self._run("set_validators", etag=etag, last_modified=last_modified)

    def rest(self, seconds: float) -> None:
        self._run("rest", seconds=seconds)

    def note_listed(self, entries: Iterable[Entry]) -> None:
        """New entries become owed, and those long unlisted are forgotten."""
        links = {entry.key: "\n".join(entry.links) for entry in entries}
        self._run("note_listed", keys=list(links), links=list(links.values()))
        self._run("forget_unlisted")

    def owed(self, retry_seconds: float = math.inf) -> Iterator[Entry]:
        """New entries, then those that failed before, for as long as there is time for them."""
        deadline = time.monotonic() + retry_seconds
        for key, links, failed_before in self._run("owed"):
            if not failed_before or time.monotonic() < deadline:
                yield Entry(str(key), str(links).split("\n"))

    def settle(self, keys: Iterable[str]) -> None:
        self._run("settle", keys=list(keys))

    def postpone(self, key: str, seconds: float) -> None:
        self._run("postpone", key=key, seconds=seconds)
