"""The two connections that a runner keeps: one to hold its claims, and one to hear of commits."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psycopg

from capstore.db import runners
from capstore.db.connection import Connection, Database, scalar
from capstore.errors import DatabaseError
from capstore.ingest import loading

_CLAIM = "SELECT pg_try_advisory_lock(hashtextextended(%s, 0))"
_RELEASE = "SELECT pg_advisory_unlock(hashtextextended(%s, 0))"
_RECONNECT_SECONDS = 1


class Claims:
    """Advisory locks, which go with the connection, so a runner that dies lets go."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._connection: Connection | None = None
        self._held: set[str] = set()

    def take(self, key: str) -> bool:
        """Says whether this runner has it now. Taking it twice is the same as once."""
        with self._session() as connection:
            if key in self._held:
                # It is held only while the connection lives.
                connection.execute("")
            elif scalar(connection, _CLAIM, [key]):
                self._held.add(key)
            return key in self._held

    def release(self, key: str) -> None:
        with suppress(DatabaseError), self._session() as connection:
            if key in self._held:
                self._held.remove(key)
                connection.execute(_RELEASE, [key])

    @contextmanager
    def loading(self, source_name: str) -> Iterator[None]:
        with self._session() as connection:
            connection.execute(loading.BEGIN, [source_name])
        try:
            yield
        finally:
            with suppress(DatabaseError), self._session() as connection:
                connection.execute(loading.END, [source_name])

    def close(self) -> None:
        with self._lock:
            self._drop()

    def _drop(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self._held = None, set()

    @contextmanager
    def _session(self) -> Iterator[Connection]:
        with self._lock:
            try:
                self._connection = self._connection or self._database.open()
                yield self._connection
            except psycopg.Error as error:
                self._drop()
                raise self._database.explain(error) from error


def listen(
    database: Database, stop: threading.Event, hear: Callable[[bool], None], ready: threading.Event
) -> None:
    """Call `hear` after commits, saying whether they touched the present, until `stop` is set."""
    while not stop.is_set():
        with suppress(DatabaseError), database.connect() as connection:
            runners.announce(connection)
            connection.execute("LISTEN capstore")
            # Anything may have been committed while there was no connection.
            if ready.is_set():
                hear(True)
            ready.set()
            while not stop.is_set():
                for notice in connection.notifies(timeout=0.5):
                    hear(notice.payload != "past")
        ready.set()
        stop.wait(_RECONNECT_SECONDS)
