"""The read-only role for GIS clients, and keeping other roles' rights through an upgrade."""

from psycopg import errors, sql

from capstore.db.connection import Connection, scalar
from capstore.db.definitions.layers import VIEWS
from capstore.db.version import VERSION_TABLE
from capstore.errors import DatabaseError, UsageError

READER = "capstore_reader"
_RELATIONS = """
SELECT oid FROM pg_class WHERE relkind IN ('r', 'v') AND relnamespace IN (
    SELECT oid FROM pg_namespace WHERE nspname IN ('cap', 'cap_internal'))
"""
# Raw bytes can hold passwords, so a new table of documents follows the existing one. A new view
# for users filters for itself, so whoever may read the others may read it too.
_LIKE_THE_OLD = f"""
SELECT format('GRANT %%s ON %%s TO %%s', g.privilege_type, new.oid::regclass,
    CASE g.grantee WHEN 0 THEN 'PUBLIC' ELSE g.grantee::regrole::text END)
FROM pg_class new
JOIN pg_class old ON old.oid = to_regclass(
        CASE WHEN new.relname ~ '_document$' THEN 'cap.source_document' ELSE 'cap.cap_alert' END)
    OR (old.oid = to_regclass('cap.alert_area') AND new.relkind = 'v'
        AND new.relnamespace = old.relnamespace)
CROSS JOIN aclexplode(old.relacl) g
WHERE new.oid IN ({_RELATIONS}) AND new.oid <> ALL (%s::oid[]) AND g.grantee <> new.relowner
"""


def relations(connection: Connection) -> list[int]:
    return [row[0] for row in connection.execute(_RELATIONS)]


def extend_grants(connection: Connection, old: list[int]) -> None:
    """Give roles the rights on new tables and views that they have on the alerts."""
    for (statement,) in connection.execute(_LIKE_THE_OLD, [old]).fetchall():
        connection.execute(statement)


def grant_reader(connection: Connection, role: str) -> None:
    """Create the role if need be, without a login, and let it read Public alerts."""
    name = sql.Identifier(role)
    with connection.transaction():
        if not scalar(connection, "SELECT 1 FROM pg_roles WHERE rolname = %s", [role]):
            try:
                connection.execute(sql.SQL("CREATE ROLE {}").format(name))
            except errors.InsufficientPrivilege:
                raise DatabaseError(
                    f"You may not create roles. Have an administrator run CREATE ROLE {role}; "
                    "then run this again."
                ) from None
        sees_all = "SELECT has_table_privilege(%s, 'cap.cap_alert', 'SELECT')"
        if scalar(connection, sees_all, [role]):
            raise UsageError(
                f"{role} can already read the tables, Private alerts too. Use another."
            )
        # The views and functions filter for themselves; the tables stay closed.
        views = sql.SQL(", ").join(sql.Identifier("cap", view) for view in VIEWS)
        connection.execute(sql.SQL("GRANT USAGE ON SCHEMA cap TO {}").format(name))
        connection.execute(sql.SQL("GRANT SELECT ON {} TO {}").format(views, name))
        # Every command reads the schema's version first.
        version = sql.Identifier("public", VERSION_TABLE)
        connection.execute(sql.SQL("GRANT SELECT ON {} TO {}").format(version, name))
