"""The threads that ask the database, and the limits on them."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

import psycopg

from capstore.db.connection import Connection, Database
from capstore.errors import DatabaseError
from capstore.server.replies import HttpError

T = TypeVar("T")

# Requests that may wait for each connection. More would only be answered too late to matter.
_WAITING = 16
_BUSY = "The server is busy. Try again in a moment."
_log = logging.getLogger("capstore")


class Workers:
    """Each thread keeps one connection, and opens another when it next needs one.

    A pool would retry at growing intervals, and go on refusing after the database was back.
    """

    def __init__(self, database: Database, connections: int, timeout: float) -> None:
        self._database = database
        self._timeout = timeout
        self._threads = ThreadPoolExecutor(connections, "capstore-serve")
        self._room = connections * (1 + _WAITING)
        self._connections: dict[int, Connection] = {}
        self._failing = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(cancel_futures=True)
        for connection in self._connections.values():
            connection.close()

    async def run(self, work: Callable[[Connection], T]) -> T:
        """Do some work in one read-only snapshot."""
        if not self._room:
            raise HttpError(503, "busy", _BUSY)
        self._room -= 1
        try:
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, self._do, work, time.monotonic())
        finally:
            self._room += 1

    def _do(self, work: Callable[[Connection], T], asked: float) -> T:
        if time.monotonic() - asked > max(self._timeout, 1):
            raise HttpError(503, "busy", _BUSY)
        thread = threading.get_ident()
        kept = self._connections.get(thread)
        try:
            connection = kept or self._connections.setdefault(thread, self._open())
            with connection.transaction():
                result = work(connection)
        except psycopg.errors.QueryCanceled:
            advice = "Ask about a shorter time or a smaller place."
            raise HttpError(
                503, "too-slow", f"The query took more than {self._timeout:g} seconds. {advice}"
            ) from None
        except (
            psycopg.DataError,
            psycopg.errors.ProgramLimitExceeded,
            psycopg.errors.StatementTooComplex,
        ):
            raise HttpError(
                400, "bad-parameter", "A parameter is too large or too complex."
            ) from None
        except (psycopg.Error, DatabaseError) as error:
            if broken := self._connections.pop(thread, None):
                broken.close()
            # The database may have restarted since this connection was last used.
            if kept:
                return self._do(work, time.monotonic())
            if not self._failing:
                told = error if isinstance(error, DatabaseError) else self._database.explain(error)
                _log.error("%s", str(told).partition("\n")[0])
            self._failing = True
            # The cause may name a host or a role, so only the log has it.
            raise HttpError(503, "database", "The database can't be used just now.") from None
        if self._failing:
            self._failing = False
            _log.warning("The database answers again.")
        return result

    def _open(self) -> Connection:
        connection = self._database.open()
        try:
            # Starting helpers for a query costs more than it saves, and takes others' processors.
            connection.execute(
                "SELECT set_config('statement_timeout', %s, false),"
                " set_config('max_parallel_workers_per_gather', '0', false)",
                [str(round(self._timeout * 1000))],
            )
        except psycopg.Error:
            connection.close()
            raise
        connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        connection.read_only = True
        # A plan that was kept for one time and place can be ruinous for another.
        connection.prepare_threshold = None
        return connection
