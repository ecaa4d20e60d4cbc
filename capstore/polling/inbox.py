"""WIS2 notifications from their acknowledgement until their alerts are stored."""

from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from capstore.cap.publishers import wis2
from capstore.common.retry import Backoff
from capstore.db import statements
from capstore.db.connection import Database, array, scalar
from capstore.derive import features, linked_shapes
from capstore.derive.lists import Listed
from capstore.derive.shared_rows import pair_digest
from capstore.ingest.link_memory import key_of
from capstore.net.background import host_of
from capstore.net.mqtt import MqttMessage

_SQL = statements.load(__file__)
_BACKOFF = Backoff(5, 900)
# The Global Caches keep a file for a day.
_PATIENCE = timedelta(days=1)


class Session(NamedTuple):
    client_id: str
    # Those that the broker last accepted.
    topics: list[str]


class NotificationCopy(NamedTuple):
    """A notification as one cache published it."""

    sha256: bytes
    version_key: str
    topic: str
    # None while its link is not needed.
    host: str | None
    payload: bytes
    failures: int
    is_last_try: bool


class Inbox:
    def __init__(self, database: Database, url: str, name: str) -> None:
        self._database = database
        # Without the password, so that a new one keeps the session.
        key = key_of(f"{urlsplit(url).username or ''}@{host_of(url)}")
        self._params = {"source": key, "name": name}

    def _run(self, name: str, **params: object) -> list[tuple[Any, ...]]:
        with self._database.connect() as connection:
            cursor = connection.execute(_SQL[name], self._params | params)
            return cursor.fetchall() if cursor.description else []

    def session(self) -> Session:
        ((token, topics),) = self._run("session")
        # Every broker accepts 23 letters and digits.
        return Session(f"capstore{key_of(token)[:15]}", topics)

    def note_subscribed(self, topics: Sequence[str], *, was_lost: bool) -> None:
        self._run("subscribed", topics=list(topics), was_lost=was_lost)

    def add(self, arrivals: Sequence[tuple[MqttMessage, wis2.Notification]]) -> None:
        """A copy of one that has been dealt with is left out."""
        if arrivals:
            self._run(
                "add",
                versions=[_version_key(*pair) for pair in arrivals],
                topics=[message.topic for message, _ in arrivals],
                hosts=[host_of(x.links[0]) if _needs_link(x) else None for _, x in arrivals],
                contents=[message.payload for message, _ in arrivals],
            )

    def due(self, running: list[bytes], busy_hosts: list[str]) -> list[NotificationCopy]:
        rows = self._run("due", running=running, busy=busy_hosts, patience=_PATIENCE)
        return [NotificationCopy(*row) for row in rows]

    def postpone(self, copy: NotificationCopy, at_least: float = 0) -> None:
        seconds = max(_BACKOFF.pause(copy.failures + 1), at_least)
        self._run("postpone", sha256=copy.sha256, seconds=seconds)

    def use_link(self, copy: NotificationCopy, link: str) -> None:
        """Its inline content was of no use."""
        self._run("use_link", sha256=copy.sha256, host=host_of(link))

    def drop(self, copy: NotificationCopy) -> None:
        """Another copy may still give the alert."""
        self._run("drop", sha256=copy.sha256)

    def standing(self, copy: NotificationCopy, about: wis2.Notification) -> tuple[bool, bool]:
        """Whether it has been dealt with, and whether a later version of its data is stored."""
        ((is_done, is_outdated),) = self._run("standing", **_keys(copy, about))
        return is_done, is_outdated

    def finish(
        self, copy: NotificationCopy, about: wis2.Notification, alerts: Collection[Listed] = ()
    ) -> None:
        """Note the alerts that it gave, the zone that it links to, and what is now deleted."""
        identities = {
            "keys": [pair_digest(item.sender or "", item.identifier) for item in alerts],
            "sents": [item.sent for item in alerts],
            "variants": [item.variant for item in alerts],
        }
        with self._database.connect() as connection:
            ids = scalar(connection, _SQL["alert_ids"], identities) if alerts else []
            params = self._params | _keys(copy, about)
            params |= {"ids": array(ids), "is_deletion": about.relation == "deletion"}
            may_retract: bool = scalar(connection, _SQL["may_retract"], params)
            with features.deriving(connection, locked=may_retract):
                connection.execute(_SQL["finish"], params)
                if about.zone and len(ids) == 1:
                    is_update = about.relation == "update"
                    linked_shapes.note_zone(connection, ids[0], about.zone, again=is_update)
                if may_retract:
                    touched = scalar(connection, _SQL["retract"], params)
                    features.refresh_periods(connection, touched)

    def forget_old(self) -> None:
        self._run("forget")


def _needs_link(about: wis2.Notification) -> bool:
    is_wanted = about.may_be_cap and about.relation != "deletion"
    return is_wanted and bool(about.links) and not about.content


def _data_key(topic: str, about: wis2.Notification) -> str:
    """With the centre, so that none can update or delete under another's data_id."""
    levels = topic.split("/")
    centre = levels[3] if levels[2:3] == ["wis2"] and len(levels) > 3 else ""
    return key_of(f"{centre}/{about.data_id}")


def _version_key(message: MqttMessage, about: wis2.Notification) -> str:
    # With nothing to tell versions apart by, only the very same message counts as a repeat.
    when = about.pubtime or message.payload
    marks = when, about.relation, about.integrity or about.content, about.zone and about.zone[1:]
    return key_of(ascii((_data_key(message.topic, about), *marks)))


def _keys(copy: NotificationCopy, about: wis2.Notification) -> dict[str, Any]:
    data = _data_key(copy.topic, about)
    return {"version": copy.version_key, "data": data, "pubtime": about.pubtime}
