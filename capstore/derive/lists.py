"""Recording complete lists. For each alert only the last list that held it is kept."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from capstore.db import statements
from capstore.db.connection import Connection, scalar
from capstore.derive.features import deriving, refresh_periods
from capstore.derive.shared_rows import pair_digest

_SQL = statements.load(__file__)
# Older lists come from an archive, in any order, so any of their times may yet be needed.
_LIVE = timedelta(hours=1)


class Listed(NamedTuple):
    """What a list tells of an alert. With less than the whole identity, it may fit several."""

    identifier: str
    sender: str | None = None
    sent: datetime | None = None

    @property
    def digest(self) -> str:
        sent = self.sent.timestamp() if self.sent else ""
        return pair_digest(f"{sent} {self.sender or ''}", self.identifier)


def record(connection: Connection, source: str, at: datetime, listed: Iterable[Listed]) -> None:
    """Note one list, and have the periods follow."""
    by_digest = {item.digest: item for item in listed}
    params = {
        "name": source,
        "at": at,
        "live": datetime.now(UTC) - at < _LIVE,
        "digests": list(by_digest),
        "identifiers": [item.identifier for item in by_digest.values()],
        "senders": [item.sender for item in by_digest.values()],
        "sents": [item.sent for item in by_digest.values()],
    }
    with deriving(connection):
        ((source_id, previous),) = connection.execute(_SQL["source"], params)
        is_older = previous is not None and at < previous
        is_newer = previous is not None and at > previous
        params |= {"source": source_id, "previous": previous, "last": at if is_older else None}
        connection.execute(_SQL["add_time"], params)
        if is_newer:
            connection.execute(_SQL["drop_absent"], params)
        connection.execute(_SQL["hold"], params)
        refresh_periods(connection, scalar(connection, _SQL["affected"], params))
        if is_newer:
            connection.execute(_SQL["forget_previous"], params)
