"""The one current definition of each view, function and trigger.

Migrations change tables. Every upgrade then runs the .sql files here, in order.
They replace what was there in place, so that grants and users' own views stay. A migration must
first retire whatever can't be replaced so, by adding `_retired` to its name.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

from psycopg import errors

from capstore.common.states import STATES
from capstore.conventions.sql import fragments
from capstore.conventions.table import CONVENTIONS
from capstore.db.connection import Connection, scalar
from capstore.db.definitions import layers

_COMMENT = "The workings of capstore. Anything here may change. Definitions: "
_INSTALLED = """
SELECT obj_description(oid, 'pg_namespace') FROM pg_namespace WHERE nspname = 'cap_internal'
"""
_RETIRED = """
SELECT 'VIEW ' || oid::regclass FROM pg_class
WHERE relnamespace = 'cap_internal'::regnamespace AND relkind = 'v' AND relname ~ '_retired$'
UNION ALL
SELECT 'ROUTINE ' || oid::regprocedure FROM pg_proc
WHERE pronamespace = 'cap_internal'::regnamespace AND proname ~ '_retired$'
"""


@cache
def script() -> str:
    gaps = fragments() | {
        "states": ", ".join(f"'{state}'" for state in STATES),
        "place_names": ", ".join(
            f"'{name}'" for name, convention in CONVENTIONS.items() if convention.moves_places
        ),
    }
    files = sorted(Path(__file__).parent.glob("*.sql"))
    text = "\n".join([*(path.read_text(encoding="utf-8") for path in files), *layers.statements()])
    return re.sub(r"\{\{(\w+)\}\}", lambda gap: gaps[gap[1]], text)


def _comment() -> str:
    """The schema's comment holds the digest, because any role can read it there."""
    code = re.sub(r"(?m)^\s*--.*\n", "", script())
    return _COMMENT + hashlib.sha256(code.encode()).hexdigest()[:16]


def are_current(connection: Connection) -> bool:
    return bool(scalar(connection, _INSTALLED) == _comment())


def apply(connection: Connection) -> None:
    connection.execute(script())
    connection.execute(f"COMMENT ON SCHEMA cap_internal IS '{_comment()}'")
    # They depend on each other, so it may take several rounds.
    while sum(_drop(connection, row[0]) for row in connection.execute(_RETIRED).fetchall()):
        pass


def _drop(connection: Connection, what: str) -> bool:
    """One that a user's own view is built on stays, under its retired name."""
    try:
        with connection.transaction():
            connection.execute(f"DROP {what}")
    except errors.DependentObjectsStillExist:
        return False
    return True
