"""What an MQTT source may have missed."""

from datetime import datetime, timedelta

from capstore.db import statements
from capstore.db.connection import Connection

_SQL = statements.load(__file__)
# A cache may announce a file before it serves it, and the other caches' copies come later.
_GRACE = timedelta(minutes=10)
# Nothing mends a gap, so it is trouble only for long enough to be told.
_TOLD_FOR = timedelta(minutes=15)


def unfetched(connection: Connection) -> list[tuple[str, datetime, int]]:
    """Each source with announced alerts that no link has given: since when, and how many."""
    return connection.execute(_SQL["unfetched"], {"grace": _GRACE}).fetchall()


def lost_sessions(connection: Connection) -> dict[str, datetime]:
    """When a broker was lately found to have lost the session, by the name of its source."""
    return dict(connection.execute(_SQL["lost_sessions"], {"span": _TOLD_FOR}).fetchall())
