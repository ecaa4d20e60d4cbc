"""A connection pool, for the runner and the server.

It stands in for psycopg_pool, which connects in the background at growing intervals. That hides
why the database is down, and goes on refusing after it is back. Here the caller connects.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import psycopg

from capstore.common import priority
from capstore.db.connection import Connection, Database

# A server process keeps the memory of its largest query, and the plans of all.
_LIFETIME_SECONDS = 3600


class _Pooled(NamedTuple):
    connection: Connection
    expires: float


class PooledDatabase(Database):
    """Whoever holds one of its connections must not ask for another, or wait on a server.

    `configure` is called with each new connection.
    """

    is_pooled = True

    def __init__(
        self, database: Database, size: int, configure: Callable[[Connection], None] | None = None
    ) -> None:
        super().__init__(database.url, database.local)
        self._configure = configure
        self._slots = threading.BoundedSemaphore(size)
        self._lock = threading.Lock()
        # Last in, first out, so that those that a quiet time doesn't need can expire.
        self._idle: list[_Pooled] = []
        self._is_closed = False

    def close(self) -> None:
        """A connection that is in use is closed when it comes back."""
        self._is_closed = True
        self._close_idle()

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        with self._slots:
            try:
                pooled = self._reused() or self._new()
                try:
                    yield pooled.connection
                finally:
                    self._give_back(pooled)
            except psycopg.Error as error:
                raise self.explain(error) from error

    def _reused(self) -> _Pooled | None:
        self._close_idle(time.monotonic())
        with self._lock:
            if not self._idle:
                return None
            pooled = self._idle.pop()
        try:
            pooled.connection.execute("")
        except psycopg.Error:
            # It has outlived its server, and so have the others.
            pooled.connection.close()
            self._close_idle()
            return None
        return pooled

    def _new(self) -> _Pooled:
        connection = self.open()
        try:
            if self._configure:
                self._configure(connection)
        except BaseException:
            connection.close()
            raise
        return _Pooled(connection, time.monotonic() + _LIFETIME_SECONDS)

    def _give_back(self, pooled: _Pooled) -> None:
        connection = pooled.connection
        with suppress(psycopg.Error):
            connection.rollback()
            connection.read_only = connection.isolation_level = None
            connection.autocommit = True
            with self._lock:
                if not self._is_closed:
                    self._idle.append(pooled)
                    return
        connection.close()

    def _close_idle(self, expired_by: float = float("inf")) -> None:
        with self._lock:
            for pooled in [item for item in self._idle if item.expires <= expired_by]:
                self._idle.remove(pooled)
                pooled.connection.close()


class UrgentPool(PooledDatabase):
    """Whoever holds one of its connections is at work on warnings, and goes before the server."""

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        with priority.urgent(), super().connect() as connection:
            yield connection
