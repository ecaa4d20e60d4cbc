"""The schema's version. This avoids Alembic, which is slow to import."""

from capstore.db import definitions
from capstore.db.connection import Connection, scalar
from capstore.errors import DatabaseError

# Revisions are numbered in order. A test holds this to the newest in migrations/.
HEAD = "0003"
# Not Alembic's usual name, as the database may hold another application's schema too.
VERSION_TABLE = "capstore_version"


def current(connection: Connection) -> str | None:
    if scalar(connection, "SELECT to_regclass(%s)", [f"public.{VERSION_TABLE}"]) is None:
        return None
    revision: str | None = scalar(connection, f"SELECT version_num FROM public.{VERSION_TABLE}")
    return revision


def refuse_newer(revision: str | None) -> None:
    if revision is not None and revision > HEAD:
        raise DatabaseError(
            f"The schema ({revision}) is newer than this capstore knows ({HEAD}). Upgrade capstore."
        )


def is_current(connection: Connection) -> bool:
    return current(connection) == HEAD and definitions.are_current(connection)


def require_current(connection: Connection) -> None:
    if not is_current(connection):
        refuse_newer(revision := current(connection))
        state = f"an older schema ({revision})" if revision else "no capstore schema"
        state = "the views of another version" if revision == HEAD else state
        raise DatabaseError(f"This database has {state}. Run: capstore --db URL db upgrade")
