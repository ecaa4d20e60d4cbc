"""A database whose connections are few and are used again."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg_pool import ConnectionPool, PoolTimeout

from capstore.db.connection import Connection, Database
from capstore.errors import DatabaseError

# The pool would log each failed try to standard error. Its users report the failure once.
logging.getLogger("psycopg.pool").addHandler(logging.NullHandler())


class PooledDatabase(Database):
    """Whoever holds one of its connections must not ask for another, or wait on a server."""

    is_pooled = True

    def __init__(self, database: Database, size: int) -> None:
        super().__init__(database.url, database.local)
        # Waiting for a turn happens here, so that a wait in the pool means a database that is down.
        self._turns = threading.BoundedSemaphore(size)
        self._failure: DatabaseError | None = None
        outer = self

        class Opened(psycopg.Connection[Any]):
            @classmethod
            def connect(cls, *_: Any, **__: Any) -> Any:
                try:
                    connection = outer.open()
                except DatabaseError as error:
                    outer._failure = error
                    raise
                outer._failure = None
                return connection

        # Giving up soon keeps the pool's own backoff from outlasting a restart of the server.
        self._pool: ConnectionPool[Any] = ConnectionPool(
            connection_class=Opened, min_size=0, max_size=size, reconnect_timeout=2, open=True
        )

    def close(self) -> None:
        self._pool.close(timeout=1)

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        with self._turns:
            connection = self._borrow()
            try:
                yield connection
            except psycopg.Error as error:
                raise self.explain(error) from error
            finally:
                self._give_back(connection)

    def _borrow(self) -> Connection:
        while True:
            try:
                connection: Connection = self._pool.getconn(timeout=1)
            except PoolTimeout:
                if self._failure:
                    raise DatabaseError(str(self._failure)) from None
                continue
            except psycopg.Error as error:
                raise self.explain(error) from error
            try:
                connection.execute("")
            except psycopg.Error:
                # It has outlived its server. The pool replaces it.
                self._pool.putconn(connection)
            else:
                return connection

    def _give_back(self, connection: Connection) -> None:
        with suppress(psycopg.Error):
            connection.rollback()
            connection.read_only = connection.isolation_level = None
            connection.autocommit = True
        self._pool.putconn(connection)
