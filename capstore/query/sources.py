"""The state of each named source, and what is wrong with it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from capstore.common.text import counted
from capstore.common.times import readable
from capstore.db import statements
from capstore.db.connection import Connection
from capstore.query import subscriptions

_SQL = statements.load(__file__)
_HELD_BECAUSE = {
    "mass-drop": "its list lost more than half of its alerts at once",
    "unfetched": "a new entry of its list can't be fetched",
}


@dataclass(frozen=True)
class SourceTrouble:
    """Something that keeps a source's answers from being right."""

    # no-list, unfetched, missed, held-off, rejected or conflict.
    kind: str
    since: datetime
    # The cause and the remedy. It names no source, address or alert.
    text: str
    # False if only alerts that are not Public cause it.
    public: bool = True


@dataclass(frozen=True)
class SourceStatus:
    """A named source."""

    name: str
    retired: bool
    last_poll: datetime | None
    # None unless it is complete.
    last_list: datetime | None
    # The stored alerts that it brought, and how many of those are in force or pending.
    alerts: int
    current: int
    # The stored alerts that its last list holds.
    listed: int
    rejected: int
    conflicts: int
    # Why its job of `capstore run` fails, if it does. This may name an address.
    failure: str | None
    troubles: list[SourceTrouble]


def statuses(connection: Connection) -> list[SourceStatus]:
    """By name. Counting reads a row of every stored alert, which `troubles` does not."""
    found = troubles(connection)
    rows: list[tuple[Any, ...]] = [
        (*row, found.get(row[0], [])) for row in connection.execute(_SQL["statuses"])
    ]
    return [SourceStatus(*row) for row in rows]


def troubles(connection: Connection) -> dict[str, list[SourceTrouble]]:
    """By the source's name, at most one of each kind. Only for sources that are being polled."""
    found = defaultdict(list)
    for name, since, reason in connection.execute(_SQL["no_list"]):
        text = f"It answers, but gives no complete list, so nothing is withdrawn: {reason}"
        found[name].append(SourceTrouble("no-list", since, text))
    unfetched = {name: rest for name, *rest in connection.execute(_SQL["unfetched"])}
    for name, (since, number) in unfetched.items():
        text = (
            f"It lists {counted(number, 'alert')} that can't be fetched, so a warning may be "
            "missing. It tries again by itself. For the cause, see: capstore status"
        )
        found[name].append(SourceTrouble("unfetched", since, text))
    for name, since, number, because, until, is_public in connection.execute(_SQL["held_off"]):
        if because == "unfetched" and name in unfetched:
            # One fault is one trouble, and that one lasts beyond the hold-off.
            continue
        text = (
            f"The withdrawal of {counted(number, 'alert')} is held off until {readable(until)}, "
            f"as {_HELD_BECAUSE[because]}. Check with the issuer that its feed works."
        )
        found[name].append(SourceTrouble("held-off", since, text, is_public))
    for name, outcome, since, number, first_id, is_public in connection.execute(_SQL["unstored"]):
        text = f"{counted(number, 'alert')} that may be live " + (
            "can't be stored. For the reasons, run: capstore rejected"
            if outcome == "rejected"
            else "came with other content than is stored. If the issuer edits its alerts, set "
            "revise, and retire any source that brought them before. To compare, run: "
            f"capstore rejected diff {first_id}"
        )
        found[name].append(SourceTrouble(outcome, since, text, is_public))
    in_use = {name for (name,) in connection.execute(_SQL["in_use"])}
    polled = {name: items for name, items in found.items() if name in in_use}
    for name, item in _of_subscriptions(connection):
        polled.setdefault(name, []).append(item)
    return polled


def _of_subscriptions(connection: Connection) -> Iterator[tuple[str, SourceTrouble]]:
    """Those of MQTT sources."""
    for name, since, number in subscriptions.unfetched(connection):
        text = (
            f"No link gives the alert of {counted(number, 'notification')}, so warnings may be "
            "missing. They are tried for a day. The runner's log has the cause."
        )
        yield name, SourceTrouble("unfetched", since, text)
    for name, found_at in subscriptions.lost_sessions(connection).items():
        text = (
            f"At {readable(found_at)} its broker no longer had the session, so warnings from just "
            "before may be missing. Only a polled source can bring them."
        )
        yield name, SourceTrouble("missed", found_at, text)


def any_in_use(connection: Connection) -> bool:
    """Whether the store has a live source, or is only an archive."""
    return connection.execute(_SQL["in_use"]).fetchone() is not None
