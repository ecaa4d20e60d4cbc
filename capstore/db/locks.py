"""Taking an upgrade's locks beside readers and writers, with no deadlock and no silent wait.

A deadlock is looked for only when a session has waited for `deadlock_timeout`. So an upgrade takes
every lock that it needs before it changes anything, within half of that time, or else lets go of
them all and tries again. Nobody can have waited long enough to be chosen as a victim.
"""

import logging
import time
from typing import NamedTuple

from psycopg import errors, sql

from capstore.common.retry import Backoff, retry
from capstore.common.text import one_line
from capstore.db import statements
from capstore.db.connection import Connection, scalar
from capstore.errors import DatabaseError

log = logging.getLogger("capstore")

_SQL = statements.load(__file__)
_KEY = "hashtext('capstore'), hashtext(%s)"
# The longest that one try holds up other sessions.
_LONGEST_TRY_MS = 500
# Together about five minutes. Longer pauses would disturb readers less, and end the wait later.
_TRIES = 120
_BACKOFF = Backoff(0.05, 3)
_REPEAT_SECONDS = 30
_MOST_NAMED = 5


class _Holder(NamedTuple):
    # None for a prepared transaction.
    pid: int | None
    role: str | None
    program: str | None
    state: str | None
    seconds: int | None

    def __str__(self) -> str:
        if self.pid is None:
            return "a prepared transaction (see pg_prepared_xacts)"
        age = None if self.seconds is None else f"begun {self.seconds} s ago"
        facts = self.program, self.role and f"role {self.role}", self.state, age
        return one_line(f"process {self.pid} ({', '.join(filter(None, facts))})")


def lock_out_upgrades(connection: Connection, key: str) -> None:
    """Wait for any other upgrade that has this key. It is then held until the session ends."""
    if not scalar(connection, f"SELECT pg_try_advisory_lock({_KEY})", [key]):
        # An empty store is only being created, which is over in a moment.
        if scalar(connection, "SELECT to_regnamespace('cap')"):
            for holder in _holders(connection, key=key):
                log.warning("Waiting for another upgrade, by %s.", holder)
        connection.execute(f"SELECT pg_advisory_lock({_KEY})", [key])


def let_in_upgrades(connection: Connection, key: str) -> None:
    connection.execute(f"SELECT pg_advisory_unlock({_KEY})", [key])


def lock_schema(connection: Connection) -> None:
    """Lock capstore's tables and views to the end of the transaction, which has begun."""
    locker = _SchemaLocker(connection)
    try:
        retry(locker.attempt, errors.LockNotAvailable, tries=_TRIES, backoff=_BACKOFF)
    except errors.LockNotAvailable:
        pids = [holder.pid for holder in locker.holders if holder.pid]
        ending = f", or end one with SELECT pg_terminate_backend({pids[0]});" if pids else ","
        raise DatabaseError(
            f"The upgrade changed nothing, as it could not get its locks: {locker.obstacle()}.\n"
            f"Close or pause the programs that use the database{ending} then try again."
        ) from None


class _SchemaLocker:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        rows = connection.execute(_SQL["relations"]).fetchall()
        self._relations = [name for name, _ in rows]
        self._tables = [name for name, is_view in rows if not is_view]
        self._deadlock_ms: int = scalar(connection, _SQL["deadlock_timeout"])
        self._quiet_until = time.monotonic() + 1
        self.holders: list[_Holder] = []

    def attempt(self) -> None:
        try:
            # Going back to this savepoint frees the locks.
            with self._connection.transaction():
                # This mode blocks no reader or writer. Autovacuum gives way only to a session
                # that has waited for the whole deadlock_timeout.
                self._take(self._tables, "SHARE UPDATE EXCLUSIVE", self._deadlock_ms + 1000)
                limit = min(self._deadlock_ms // 2, _LONGEST_TRY_MS)
                self._take(self._relations, "ACCESS EXCLUSIVE", limit)
                # For anything else that the upgrade may meet, such as a user's own table.
                self._connection.execute(f"SET LOCAL lock_timeout = {max(limit, 1)}")
        except errors.LockNotAvailable as error:
            self._note_busy(error.diag.table_name)
            raise

    def obstacle(self) -> str:
        names = " and ".join(map(str, self.holders[:_MOST_NAMED])) or "one session after another"
        more = len(self.holders) - _MOST_NAMED
        others = f" and {more} more" if more > 0 else ""
        return f"{one_line(self._relations[0])} is in use by {names}{others}"

    def _take(self, relations: list[str], mode: str, milliseconds: int) -> None:
        block = sql.SQL(_SQL["take"]).format(
            relations=relations, mode=mode, milliseconds=milliseconds
        )
        self._connection.execute(sql.SQL("DO {}").format(block.as_string(self._connection)))

    def _note_busy(self, relation: str | None) -> None:
        # Its holder may be waiting for one that was locked earlier, so next time it goes first.
        self._relations.sort(key=lambda name: name != relation)
        self.holders = _holders(self._connection, relation=relation)
        if time.monotonic() >= self._quiet_until and self.holders:
            self._quiet_until = time.monotonic() + _REPEAT_SECONDS
            log.warning("The upgrade is waiting: %s.", self.obstacle())


def _holders(
    connection: Connection, *, relation: str | None = None, key: str | None = None
) -> list[_Holder]:
    # A transaction otherwise sees the sessions as they were when it first looked.
    connection.execute("SELECT pg_stat_clear_snapshot()")
    rows = connection.execute(_SQL["holders"], {"relation": relation, "key": key})
    return [_Holder(*row) for row in rows]
