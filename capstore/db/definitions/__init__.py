"""The one current definition of each view, function and trigger.

Migrations change tables. Every upgrade then runs the .sql files here, in order.
They replace what was there in place, so that grants and users' own views stay. A migration must
first retire whatever can't be replaced so, by adding `_retired` to its name.
"""

import re
from functools import cache
from pathlib import Path

from psycopg import errors

from capstore.common.states import STATES
from capstore.conventions.sql import fragments
from capstore.conventions.table import CONVENTIONS
from capstore.db import rules
from capstore.db.connection import Connection, scalar
from capstore.db.definitions import derivations, layers

_COMMENT = "The workings of capstore. Anything here may change. Definitions: "
# 0.2.0 recorded no fingerprints, so it is known by the digest of its definitions.
_RELEASED = {"847c29a6c0c9fd78": {"places": "2eecd542c2be304d"}}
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


def _code() -> str:
    return re.sub(r"(?m)^\s*--.*\n", "", script())


@cache
def _digest() -> str:
    """Of all that the fingerprints are made from. Every command asks, and this is far quicker."""
    files = map(derivations.content, derivations.rule_files())
    return derivations.digest(
        _code(), *files, derivations.place_rules(), derivations.geocode_rules()
    )


def _installed(connection: Connection) -> tuple[str, dict[str, str]]:
    """The digest and the fingerprints, from the schema's comment, which any role can read."""
    comment = scalar(connection, _INSTALLED) or ""
    digest, _, rest = comment.removeprefix(_COMMENT).partition(" ")
    return digest, dict(re.findall(r"(\w+)=(\w+)", rest)) or _RELEASED.get(digest, {})


def are_current(connection: Connection) -> bool:
    return _installed(connection)[0] == _digest()


def apply(connection: Connection) -> None:
    """Install the definitions, and queue the alerts for each derivation whose rules changed."""
    _, installed = _installed(connection)
    connection.execute(script())
    rules.install(connection)
    comment = _COMMENT + _digest()
    for name, derivation in derivations.DERIVATIONS.items():
        fingerprint = derivation.fingerprint(_code())
        if installed.get(name) != fingerprint:
            derivation.enqueue(connection)
        comment += f" {name}={fingerprint}"
    connection.execute(f"COMMENT ON SCHEMA cap_internal IS '{comment}'")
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
