"""Checking the database, without creating, starting, upgrading or writing to it."""

import os
import re
import time
from collections.abc import Generator, Iterator
from contextlib import closing

import psycopg

from capstore.common.platform import IS_WINDOWS
from capstore.common.text import counted
from capstore.db import binaries, pooler, statements, version
from capstore.db.connection import Connection, Database, scalar
from capstore.db.local import LocalStore
from capstore.diagnosis.folders import writable
from capstore.diagnosis.privacy import Scrubber, without_quotations
from capstore.diagnosis.report import Note
from capstore.errors import DatabaseError

SQL = statements.load(__file__)


class DatabaseCheck:
    def __init__(self, url: str | None, scrub: Scrubber) -> None:
        self._url = url or os.environ.get("CAPSTORE_DATABASE_URL")
        self._scrub = scrub
        # Set if it has this version's schema, and is safe to query.
        self.usable: Database | None = None
        # Whether it is known to have no schema yet, and so no boundaries.
        self.is_new = False
        # By how many seconds its clock is ahead of this machine's.
        self.clock_ahead: float | None = None

    def notes(self) -> Iterator[Note]:
        try:
            if self._url:
                yield from self._server(Database(self._url))
            elif IS_WINDOWS:
                yield "fault", "Windows needs one named. `capstore db status` says how to get one."
            else:
                yield from self._local(LocalStore())
        except DatabaseError as error:
            yield "fault", self._scrub(error)

    def _local(self, local: LocalStore) -> Iterator[Note]:
        for verdict, text in writable(local.home):
            if verdict != "ok":
                yield verdict, f"The local store, in CAPSTORE_HOME: {text}"
            if verdict == "fault":
                return
        if local.is_running():
            yield from self._server(Database(local.url()))
            return
        self.is_new = not local.data.exists()
        made_by = "" if self.is_new else (local.data / "PG_VERSION").read_text("utf-8").strip()
        major = binaries.find(int(made_by) if made_by.isdecimal() else None).major
        state = "is not made yet" if self.is_new else "is stopped, so it was not looked into"
        yield "ok", f"The local store {state}. `run` starts it, with PostgreSQL {major}."

    def _server(self, database: Database) -> Iterator[Note]:
        try:
            with closing(pooler.plain_connection(database)) as connection:
                if is_shared := pooler.shares_sessions(database, connection):
                    yield "fault", f"It {pooler.FAULT}"
                started = time.time()
                now = scalar(connection, "SELECT extract(epoch FROM clock_timestamp())::float8")
                # Any time between the question and the answer is right.
                self.clock_ahead = now - min(max(now, started), time.time())
                is_current = yield from self._schema(connection)
                yield from _readers(connection)
                self.usable = database if is_current and not is_shared else None
        except psycopg.Error as error:
            cause = self._scrub(without_quotations(str(error).strip().partition("\n")[0]))
            cause = cause.rpartition("failed: ")[2].rstrip(".")
            yield (
                "fault",
                f"It can't be used: {cause}. Check that the server runs, and check db in the file, "
                "--db or CAPSTORE_DATABASE_URL.",
            )

    def _schema(self, connection: Connection) -> Generator[Note, None, bool]:
        """Gives whether it is this version's."""
        ((encoding, is_read_only, offers_postgis, postgis),) = connection.execute(SQL["server"])
        major, revision = connection.info.server_version // 10_000, version.current(connection)
        yield "ok", f"PostgreSQL {major}, PostGIS {postgis or 'none'}, schema {revision or 'none'}."
        if major < binaries.OLDEST:
            yield "fault", f"capstore needs PostgreSQL {binaries.OLDEST} or later."
        if encoding != "UTF8":
            yield "fault", f"Its encoding is {encoding}. Create a database with: createdb -E UTF8"
        if not offers_postgis:
            yield "fault", f"PostGIS is not installed on the server. {binaries.remedy(major)}"
        if is_read_only:
            yield "fault", "It is read-only, as a standby is. Name the primary."
        self.is_new = revision is None
        if scalar(connection, SQL["may_write"]) is False:
            yield "fault", "This role may not store alerts. Use the one that owns the cap schema."
            return False
        version.refuse_newer(revision)
        if version.is_current(connection):
            return True
        state = "has the schema of another version" if revision else "has no capstore schema"
        if self._url:
            yield "fault", f"It {state}. Run: capstore --db URL db upgrade"
        else:
            yield "ok", f"It {state}. `run` upgrades it."
        return False


def _readers(connection: Connection) -> Iterator[Note]:
    """capstore sets its own search path, so only other clients meet this."""
    default = {"default": scalar(connection, SQL["default_path"])}
    lost: list[bool] = []
    barred = 0
    for role, is_own, schema, may_use, path in connection.execute(SQL["readers"], default):
        names = [
            quoted.replace('""', '"') or bare.lower()
            for quoted, bare in re.findall(r'"((?:[^"]|"")*)"|([^\s,]+)', path)
        ]
        if schema not in ("pg_catalog", *(role if name == "$user" else name for name in names)):
            lost.append(is_own)
        barred += not may_use
    if lost:
        readers = lost.count(False)
        who = counted(readers, "role") + " that may read the layers" if readers else "this role"
        yield (
            "fault" if readers else "warning",
            f"PostGIS is off the search path of {who}, so QGIS and GDAL find no geometry there. "
            f'Run: ALTER DATABASE name SET search_path = "$user", public, {schema}; and the same '
            "with ALTER ROLE for any role that has a path of its own.",
        )
    if barred:
        yield (
            "fault",
            f"{counted(barred, 'role')} may read the layers, but not use PostGIS. "
            f"Run: GRANT USAGE ON SCHEMA {schema} TO PUBLIC;",
        )
