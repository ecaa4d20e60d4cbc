"""Making a database ready for use."""

from collections.abc import Callable

from capstore.db import stale, version
from capstore.db.connection import Database, scalar

# A standby can't write, and a second command need not wait for the one that is catching up.
_MAY_CATCH_UP = """
SELECT NOT pg_is_in_recovery() AND pg_try_advisory_lock(hashtext('capstore'), hashtext('catch up'))
"""


def prepare(database: Database, upgrade: bool, progress: Callable[[int, int], None] | None) -> None:
    """Only the local store is changed without being asked."""
    with database.connect() as connection:
        if upgrade or (database.local and not version.is_current(connection)):
            from capstore.db import locks, migrate

            # Of two first commands, the second must not lock tables that the first is filling.
            locks.lock_out_upgrades(connection, "prepare")
            if upgrade or not version.is_current(connection):
                migrate.upgrade(database)
            locks.let_in_upgrades(connection, "prepare")
        else:
            version.require_current(connection)
        if upgrade or (
            database.local and stale.waiting(connection) and scalar(connection, _MAY_CATCH_UP)
        ):
            from capstore.maintenance.rebuild import catch_up

            catch_up(connection, progress)
