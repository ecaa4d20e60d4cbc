"""Noticing a connection pooler that lends one session to several clients."""

from contextlib import closing, suppress

import psycopg

from capstore.db.connection import Connection, Database, scalar
from capstore.errors import DatabaseError

FAULT = (
    "is behind a pooler in transaction or statement mode, where capstore loses its locks, its "
    "settings and word of new alerts. Connect to PostgreSQL itself, or set the pooler's pool_mode "
    "to session."
)
_CONNECT_SECONDS = 10
_PROBES = 4


def plain_connection(database: Database) -> Connection:
    """With none of capstore's settings, which a pooler would pass on to its other clients."""
    return psycopg.connect(
        database.url,
        autocommit=True,
        prepare_threshold=None,
        connect_timeout=_CONNECT_SECONDS,
        client_encoding="UTF8",
    )


def shares_sessions(database: Database, connection: Connection) -> bool:
    """A pooler lends two clients the same server process, or lends one of them several."""
    pids: tuple[set[int], set[int]] = set(), set()
    with closing(plain_connection(database)) as second:
        for _ in range(_PROBES):
            for seen, client in zip(pids, (connection, second), strict=True):
                seen.add(scalar(client, "SELECT pg_backend_pid()"))
    return pids[0] == pids[1] or any(len(seen) > 1 for seen in pids)


def refuse(database: Database) -> None:
    """A database that can't be reached passes. Its next user will say so."""
    with suppress(psycopg.Error), closing(plain_connection(database)) as connection:
        if shares_sessions(database, connection):
            raise DatabaseError(f"The database {FAULT}")
