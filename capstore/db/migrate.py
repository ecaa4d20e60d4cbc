"""Creating and upgrading the schema with Alembic."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
import sqlalchemy
from alembic import command
from alembic.config import Config
from psycopg.errors import InsufficientPrivilege
from sqlalchemy.dialects.postgresql import insert

from capstore.common import bundled
from capstore.db import access, binaries, definitions, locks, obstacles, version
from capstore.db.connection import Connection, Database, scalar
from capstore.errors import DatabaseError
from capstore.models import Base

ALEMBIC_OPTIONS: dict[str, Any] = {
    "target_metadata": Base.metadata,
    "version_table": version.VERSION_TABLE,
    "version_table_schema": "public",
    "include_schemas": True,
    "include_name": lambda name, kind, _: kind != "schema" or name == "cap",
}
_RIGHTS = """
SELECT quote_ident(current_user), quote_ident(current_database()),
    has_database_privilege(current_database(), 'CREATE'), has_schema_privilege('public', 'CREATE')
"""


def engine(database: Database, **options: Any) -> sqlalchemy.Engine:
    return sqlalchemy.create_engine(
        "postgresql+psycopg://", creator=lambda: database.open(autocommit=False), **options
    )


def config(database: Database) -> Config:
    settings = Config(attributes={"database": database})
    location = str(bundled.folder("migrations"))
    settings.set_main_option("script_location", location.replace("%", "%%"))
    return settings


def upgrade(database: Database) -> None:
    command.upgrade(config(database), "head")


@contextmanager
def migrating(database: Database) -> Iterator[sqlalchemy.Connection]:
    """One transaction for tables, lookup rows and definitions. Other upgraders wait."""
    with database.connect() as guard:
        locks.lock_out_upgrades(guard, "migrate")
        version.refuse_newer(revision := version.current(guard))
        _prepare(guard)
        obstacles.refuse_taken_names(guard, revision)
        try:
            with engine(database, poolclass=sqlalchemy.NullPool).begin() as connection:
                raw: Any = connection.connection.driver_connection
                locks.lock_schema(raw)
                before = access.relations(raw)
                yield connection
                _seed(connection)
                if version.current(raw) == version.HEAD:
                    definitions.apply(raw)
                access.extend_grants(raw, before)
        except (sqlalchemy.exc.DBAPIError, psycopg.Error) as error:
            cause = getattr(error, "orig", None) or error
            if obstacle := obstacles.of_upgrade(guard, cause):
                raise DatabaseError(f"The upgrade changed nothing. {obstacle}") from error
            raise database.explain(cause) from error


def _prepare(connection: Connection) -> None:
    major = connection.info.server_version // 10000
    if major < binaries.OLDEST:
        raise DatabaseError(f"This is PostgreSQL {major}. Use {binaries.OLDEST} or later.")
    if (encoding := scalar(connection, "SHOW server_encoding")) != "UTF8":
        raise DatabaseError(
            f"This database's encoding is {encoding}, which can't hold every alert. "
            "Create one with: createdb -E UTF8 -T template0 NAME"
        )
    if version.current(connection) is None:
        _require_rights(connection)
    row = connection.execute(
        "SELECT installed_version FROM pg_available_extensions WHERE name = 'postgis'"
    ).fetchone()
    if row is None:
        raise DatabaseError(f"PostGIS is not installed on the server. {binaries.remedy(major)}")
    if row[0] is None:
        try:
            connection.execute("CREATE EXTENSION postgis")
        except InsufficientPrivilege:
            raise DatabaseError(
                "PostGIS is not enabled in this database. "
                "Have a superuser run CREATE EXTENSION postgis; in it, then try again."
            ) from None


def _require_rights(connection: Connection) -> None:
    """Checked first, as the server's own refusal would not say which right is lacking."""
    ((role, database, in_database, in_public),) = connection.execute(_RIGHTS)
    grants = [] if in_database else [f"GRANT CREATE ON DATABASE {database} TO {role};"]
    grants += [] if in_public else [f"GRANT CREATE ON SCHEMA public TO {role};"]
    if grants:
        raise DatabaseError(
            f"The role {role} may not create capstore's schemas, or the table in public that holds "
            f"their version. Have the database's owner run: {' '.join(grants)}"
        )


def _seed(connection: sqlalchemy.Connection) -> None:
    """Add the lookup rows that are missing. Descriptions that a user has changed stay."""
    for path in sorted((bundled.folder("seed_data") / "lookups").glob("*.csv")):
        table = Base.metadata.tables[f"cap.{path.stem}"]
        if sqlalchemy.inspect(connection).has_table(table.name, "cap"):
            with open(path, encoding="utf-8", newline="") as file:
                rows = list(csv.DictReader(file))
            connection.execute(insert(table).on_conflict_do_nothing(), rows)
