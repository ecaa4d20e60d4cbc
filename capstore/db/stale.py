"""The queue of alerts that wait to be derived again. It outlasts a killed process."""

from collections.abc import Sequence

from capstore.conventions.kinds import Convention
from capstore.db import statements
from capstore.db.connection import Connection, scalar

_SQL = statements.load(__file__)


def mark_senders(connection: Connection, pattern: str) -> None:
    """Have the references and periods of these senders' alerts derived again."""
    connection.execute(_SQL["mark_senders"], {"pattern": pattern})


def mark_places(connection: Connection, pattern: str, conventions: Sequence[Convention]) -> None:
    """Have those of these senders' alerts placed again that the conventions could move."""
    drawings = [rule.drawing for rule in conventions if rule.drawing]
    params = {
        "pattern": pattern,
        "all": any(not drawing.geocodes for drawing in drawings),
        "geocodes": [name for drawing in drawings for name in drawing.geocodes],
        "by_codes": any(rule.coding for rule in conventions),
    }
    connection.execute(_SQL["mark_places"], params)


def mark_all_places(connection: Connection) -> None:
    connection.execute(_SQL["mark_all_places"])


def mark_geocoded(connection: Connection) -> None:
    """Have the alerts placed again that have an area with no shapes of its own."""
    params = {"pattern": "*", "all": False, "geocodes": [], "by_codes": True}
    connection.execute(_SQL["mark_places"], params)


def waiting(connection: Connection) -> int:
    return int(scalar(connection, "SELECT count(*) FROM cap_internal.stale"))
