"""The threads that ask the database, and the limits on them."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

import psycopg

from capstore.common import priority
from capstore.common.retry import retry
from capstore.db.connection import Connection, Database
from capstore.db.pool import PooledDatabase
from capstore.errors import DatabaseError
from capstore.server.replies import HttpError

T = TypeVar("T")

# Requests that may wait for each connection. More would only be answered too late to matter.
_WAITING = 16
# How long a request may pause for a runner in the same process. A long load must not stop the map.
_PATIENCE_SECONDS = 1
_BUSY = "The server is busy. Try again in a moment."
_log = logging.getLogger("capstore")


class _InterruptedError(DatabaseError):
    """The database ended a query, as when it restarts or a standby replays a change."""


class Workers:
    """A thread for each pooled connection, and a bounded queue before them."""

    def __init__(self, database: Database, connections: int, timeout: float) -> None:
        self._pool = PooledDatabase(database, connections, self._configure)
        self._timeout = timeout
        self._threads = ThreadPoolExecutor(connections, "capstore-serve")
        self._room = connections * (1 + _WAITING)
        self._failing = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(cancel_futures=True)
        self._pool.close()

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
        priority.be_patient(_PATIENCE_SECONDS)
        priority.give_way()
        try:
            result = retry(lambda: self._attempt(work), _InterruptedError, tries=2)
        except DatabaseError as error:
            if not self._failing:
                _log.error("%s", str(error).partition("\n")[0])
            self._failing = True
            # The cause may name a host or a role, so only the log has it.
            raise HttpError(503, "database", "The database can't be used just now.") from None
        if self._failing:
            self._failing = False
            _log.warning("The database answers again.")
        return result

    def _attempt(self, work: Callable[[Connection], T]) -> T:
        with self._pool.snapshot() as connection:
            try:
                return work(connection)
            except psycopg.errors.QueryCanceled:
                words = f"The query took more than {self._timeout:g} seconds."
                advice = "Ask about a shorter time or a smaller place."
                raise HttpError(503, "too-slow", f"{words} {advice}") from None
            except (
                psycopg.DataError,
                psycopg.errors.ProgramLimitExceeded,
                psycopg.errors.StatementTooComplex,
            ):
                raise HttpError(
                    400, "bad-parameter", "A parameter is too large or too complex."
                ) from None
            except psycopg.OperationalError as error:
                raise _InterruptedError(str(self._pool.explain(error))) from error

    def _configure(self, connection: Connection) -> None:
        # Starting helpers for a query costs more than it saves, and takes others' processors.
        connection.execute(
            "SELECT set_config('statement_timeout', %s, false),"
            " set_config('max_parallel_workers_per_gather', '0', false)",
            [str(round(self._timeout * 1000))],
        )
        # A plan that was kept for one time and place can be ruinous for another.
        connection.prepare_threshold = None
