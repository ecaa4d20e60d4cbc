"""Telling watches that a source is in the middle of a load.

An archive may hold an alert in one batch and its Cancel in a later one, and in between the alert
would seem to be in force.
"""

from capstore.db.connection import Connection

_KEY = "hashtext('capstore loading'), hashtext(coalesce({}, ''))"
# Whether the source of the document d is loading.
IS_LOADING = """EXISTS (
    SELECT FROM pg_locks
    WHERE locktype = 'advisory' AND objsubid = 2 AND classid = hashtext('capstore loading')::oid
      AND objid = hashtext(coalesce(d.source_name, ''))::oid
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))"""
BEGIN = f"SELECT pg_try_advisory_lock_shared({_KEY.format('%s::text')})"
END = f"SELECT pg_advisory_unlock_shared({_KEY.format('%s::text')})"


def begin(connection: Connection, source_name: str | None) -> None:
    connection.execute(BEGIN, [source_name])


def end(connection: Connection) -> None:
    connection.execute("SELECT pg_advisory_unlock_all()")
