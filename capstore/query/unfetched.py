"""Alerts that a notification has announced, and that no link has given for some time."""

from datetime import timedelta

from capstore.db import statements
from capstore.db.connection import Connection

_SQL = statements.load(__file__)
# A cache may announce a file before it serves it, and the other caches' copies come later.
_GRACE = timedelta(minutes=10)


def unfetched(connection: Connection) -> dict[str, int]:
    """How many, by the name of their source."""
    return dict(connection.execute(_SQL["unfetched"], {"grace": _GRACE}).fetchall())
