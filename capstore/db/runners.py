"""Which processes of `capstore run` use a database."""

import os

from capstore.db.connection import Connection

# The lock's second key is the process id. It goes with the connection, so it is never stale.
_ANNOUNCE = "SELECT pg_try_advisory_lock_shared(hashtext('capstore run'), %s::int)"
_RUNNERS = """
SELECT DISTINCT objid::bigint FROM pg_locks
WHERE locktype = 'advisory' AND objsubid = 2 AND classid = hashtext('capstore run')::oid ORDER BY 1
"""


def announce(connection: Connection) -> None:
    connection.execute(_ANNOUNCE, [os.getpid()])


def process_ids(connection: Connection) -> list[int]:
    """Of the runners on any database of this server."""
    return [row[0] for row in connection.execute(_RUNNERS)]
