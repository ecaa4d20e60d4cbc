"""How long an info with no <expires> lasts. A trigger carries a change to the stored periods."""

from datetime import timedelta

from capstore.db.connection import Connection, scalar
from capstore.errors import UsageError

_LONGEST = timedelta(days=36500)

_SET = """
INSERT INTO cap.lifetime (sender_identifier, lifetime) VALUES (%s, %s)
ON CONFLICT (sender_identifier) DO UPDATE SET lifetime = excluded.lifetime
"""


def set_lifetime(connection: Connection, lifetime: timedelta | None, sender: str | None) -> None:
    if lifetime is None:
        connection.execute("DELETE FROM cap.lifetime WHERE sender_identifier = %s", [sender or ""])
    elif timedelta() < lifetime <= _LONGEST:
        connection.execute(_SET, [sender or "", lifetime])
    else:
        raise UsageError("A lifetime must be above zero and at most 100 years.")


def lifetimes(connection: Connection) -> dict[str | None, timedelta]:
    """By sender, with None for all others."""
    rows = connection.execute("SELECT nullif(sender_identifier, ''), lifetime FROM cap.lifetime")
    default = scalar(connection, "SELECT span FROM cap_internal.lifetime('')")
    return {None: default, **dict(sorted(rows, key=lambda row: row[0] or ""))}
