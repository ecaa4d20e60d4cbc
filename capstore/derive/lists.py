"""Recording complete lists. For each alert only the first and last list that held it are kept."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from capstore.db import statements
from capstore.db.connection import Connection, scalar
from capstore.derive.features import deriving, refresh_periods
from capstore.derive.shared_rows import pair_digest

_SQL = statements.load(__file__)
HOLD_OFF = timedelta(minutes=15)
# Clocks differ, so a list may date itself this far ahead of the database's.
CLOCK_SKEW = timedelta(minutes=5)


class Listed(NamedTuple):
    """What a list tells of an alert. With less than the whole identity, it may fit several."""

    identifier: str
    sender: str | None = None
    sent: datetime | None = None
    # Which of the messages that share that identity.
    variant: int = 0

    @property
    def digest(self) -> str:
        sent = self.sent.timestamp() if self.sent else ""
        variant = f"#{self.variant}" if self.variant else ""
        return pair_digest(f"{sent}{variant} {self.sender or ''}", self.identifier)


@dataclass(frozen=True)
class CompleteList:
    at: datetime
    listed: Collection[Listed]
    # Whether it was fetched at that time, and so follows the source's last list.
    is_polled: bool = False
    # The time that a polled list gives itself.
    dated_at: datetime | None = None
    # When the newest of its entries that can't be fetched first appeared.
    unfetched_since: datetime | None = None


def record(
    connection: Connection,
    source: str,
    found: CompleteList,
    senders: Sequence[str] | None,
    hold_off: timedelta = HOLD_OFF,
) -> int:
    """Note one list, and have the periods follow. It bears only on the `senders`, if given.

    Gives the number of alerts whose withdrawal is being held off.
    """
    params: dict[str, Any] = {
        "name": source,
        "at": found.at,
        "patterns": list(senders) if senders else None,
        "dated": found.dated_at,
        "unfetched": found.unfetched_since,
        "hold_off": hold_off,
        "skew": CLOCK_SKEW,
    }
    with deriving(connection):
        was_ahead = connection.execute(_SQL["pull_back"], params).fetchone() is not None
        ((source_id, previous, has_other_senders),) = connection.execute(_SQL["source"], params)
        is_older = previous is not None and found.at < previous
        is_newer = previous is not None and found.at > previous
        params |= {"source": source_id, "previous": previous}
        listed = _as_polled(connection, params, found) if found.is_polled else found.listed
        params |= _columns(listed) | {"last": found.at if is_older else None}
        connection.execute(_SQL["add_time"], params)
        if is_newer:
            connection.execute(_SQL["drop_absent"], params)
        connection.execute(_SQL["hold"], params)
        ((changed, held_off),) = connection.execute(_SQL["hold_off"], params)
        affected = _SQL["ever_listed" if has_other_senders or was_ahead else "affected"]
        refresh_periods(connection, scalar(connection, affected, params | {"changed": changed}))
        if is_newer:
            connection.execute(_SQL["forget_previous"], params)
    return int(held_off)


def adopt(connection: Connection, source: str, stored: Collection[Listed]) -> None:
    """Count current alerts that a source brought outside any list as held by its latest.

    Otherwise no list could ever end one that came in a stale reply, or by a link that was slow.
    """
    with deriving(connection):
        ids = scalar(connection, _SQL["adopt"], {"name": source} | _columns(stored))
        refresh_periods(connection, ids)


def _as_polled(connection: Connection, params: dict[str, Any], found: CompleteList) -> set[Listed]:
    """A bare id revives nothing, and the list can't speak of what was sent after its own time."""
    bare = {item for item in found.listed if item.sent is None}
    listed = set(found.listed) - bare
    if bare or found.dated_at:
        known = set()
        for *row, is_standing, is_later in connection.execute(
            _SQL["listed_before"], params | _columns(bare)
        ):
            item = Listed(*row)
            names = {Listed(item.identifier), Listed(item.identifier, item.sender)} & bare
            known |= names if item.sent else set()
            if is_standing and (is_later or (names and item.sent)):
                listed.add(item)
        listed |= bare - known
    return listed


def _columns(listed: Iterable[Listed]) -> dict[str, list[Any]]:
    by_digest = {item.digest: item for item in listed}
    names = "identifiers", "senders", "sents", "variants"
    columns = {name: [item[at] for item in by_digest.values()] for at, name in enumerate(names)}
    return columns | {"digests": list(by_digest)}
