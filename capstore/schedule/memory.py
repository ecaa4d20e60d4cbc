"""What is remembered of a source between polls."""

import hashlib
import math
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from psycopg.types.json import Jsonb

from capstore.db import statements
from capstore.db.connection import Connection
from capstore.derive.lists import Listed
from capstore.ingest.complete import Reading
from capstore.sources.items import Entry

_SQL = statements.load(__file__)


class Validators(NamedTuple):
    etag: str | None = None
    last_modified: str | None = None
    # Set while the server has asked to be left alone.
    not_before: datetime | None = None
    # Of a complete source: what a 304 repeats.
    last_list: Reading | None = None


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
        etag, last_modified, not_before, last_list = row or (None,) * 4
        return Validators(etag, last_modified, not_before, last_list and _reading(last_list))

    def set_last_list(self, reading: Reading | None) -> None:
        data = reading and {
            "alerts": _as_data(reading.alerts),
            "ids": sorted(reading.embedding_ids),
            "entries": [[entry.links[:1], entry.ids] for entry in reading.entries],
        }
        self._run("set_last_list", list=data and Jsonb(data))

    def set_validators(self, etag: str | None, last_modified: str | None) -> None:
        self._run("set_validators", etag=etag, last_modified=last_modified)

    def rest(self, seconds: float) -> None:
        self._run("rest", seconds=seconds)

    def note_listed(self, entries: Iterable[Entry], *, complete: bool = False) -> None:
        """New entries become owed, and those long unlisted are forgotten."""
        links = {entry.key: entry.links for entry in entries}
        params = {
            "keys": list(links),
            "links": ["\n".join(some) for some in links.values()],
            "link_keys": [key_of(some[0]) for some in links.values()],
        }
        self._run("note_listed", **params)
        if complete:
            self._run("owe_unknown", **params)
        self._run("forget_unlisted")

    def owed(self, retry_seconds: float = math.inf) -> Iterator[Entry]:
        """New entries, then those that failed before, for as long as there is time for them."""
        deadline = time.monotonic() + retry_seconds
        for key, links, failed_before in self._run("owed"):
            if not failed_before or time.monotonic() < deadline:
                yield Entry(str(key), str(links).split("\n"))

    def settle(
        self, entries: Iterable[tuple[Entry, Collection[Listed]]], noted: bool = True
    ) -> None:
        """These are done, and gave these alerts, if that was `noted`."""
        entries = list(entries)
        with self._connection.transaction():
            for entry, alerts in entries:
                if alerts:
                    data = Jsonb(_as_data(alerts))
                    self._run("note_alerts", link_key=key_of(entry.links[0]), alerts=data)
            self._run("settle", keys=[entry.key for entry, _ in entries], noted=noted)

    def linked(self, links: Sequence[str]) -> dict[str, list[Listed]]:
        return linked(self._connection, links, self._source)

    def postpone(self, key: str, seconds: float) -> None:
        self._run("postpone", key=key, seconds=seconds)


def linked(
    connection: Connection, links: Sequence[str], source_key: str | None = None
) -> dict[str, list[Listed]]:
    """The alerts that these links last gave, to one source or to any."""
    by_key = {key_of(link): link for link in links}
    found: dict[str, list[Listed]] = {}
    params = {"link_keys": list(by_key), "source": source_key}
    for key, alerts in connection.execute(_SQL["linked"], params):
        found.setdefault(by_key[key], []).extend(_alerts(alerts))
    return found


def _as_data(alerts: Iterable[Listed]) -> list[list[Any]]:
    return sorted(
        [name, sender, sent and sent.astimezone(UTC).isoformat()] for name, sender, sent in alerts
    )


def _alerts(data: list[list[str]]) -> list[Listed]:
    return [Listed(name, sender, datetime.fromisoformat(sent)) for name, sender, sent in data]


def _reading(data: dict[str, Any]) -> Reading:
    entries = [Entry("", links, tuple(ids)) for links, ids in data["entries"]]
    return Reading(set(_alerts(data["alerts"])), set(data["ids"]), entries)
