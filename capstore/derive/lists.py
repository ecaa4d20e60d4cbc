"""Recording complete lists. For each alert only the last list that held it is kept."""

from collections.abc import Iterable, Sequence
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


def record(
    connection: Connection,
    source: str,
    at: datetime,
    listed: Iterable[Listed],
    senders: Sequence[str] | None,
) -> None:
    """Note one list, and have the periods follow. It bears only on the `senders`, if given."""
    by_digest = {item.digest: item for item in listed}
    params = {
        "name": source,
        "at": at,
        "patterns": list(senders) if senders else None,
        "live": datetime.now(UTC) - at < _LIVE,
        "digests": list(by_digest),
        "identifiers": [item.identifier for item in by_digest.values()],
        "senders": [item.sender for item in by_digest.values()],
        "sents": [item.sent for item in by_digest.values()],
    }
    with deriving(connection):
        ((source_id, previous, has_other_senders),) = connection.execute(_SQL["source"], params)
        is_older = previous is not None and at < previous
        is_newer = previous is not None and at > previous
        params |= {"source": source_id, "previous": previous, "last": at if is_older else None}
        connection.execute(_SQL["add_time"], params)
        if is_newer:
            connection.execute(_SQL["drop_absent"], params)
        connection.execute(_SQL["hold"], params)
        affected = _SQL["ever_listed" if has_other_senders else "affected"]
        refresh_periods(connection, scalar(connection, affected, params))
        if is_newer:
            connection.execute(_SQL["forget_previous"], params)
