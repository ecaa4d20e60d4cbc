"""Which stored watch a [[watch]] is: the one of its name, one that was renamed or moved, or none.

Only the runner that holds a watch's claim changes its rows, so nothing changes under another.
"""

import logging
import threading
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from capstore.common.text import counted, one_line
from capstore.db import statements
from capstore.db.connection import Connection, Database, scalar
from capstore.polling.state import key_of
from capstore.query.queues import queues
from capstore.schedule.config import watch_names
from capstore.schedule.jobs import Config, WatchJob, watch_claim
from capstore.schedule.sessions import Claims
from capstore.watch.handover import set_receivers
from capstore.watch.outbox import has_undelivered

log = logging.getLogger("capstore")

_SQL = statements.load(__file__)


class Obstacle(NamedTuple):
    """Why a watch can't run here now."""

    reason: str
    # If not, another runner is doing its work.
    is_failure: bool


class _StoredWatch(NamedTuple):
    name: str
    config: str | None
    given_path: str | None
    filters_key: str | None
    # None until its first run after 0.2.0.
    definition: str | None
    is_removed: bool
    receiver_keys: list[str]

    def shares_receiver(self, job: WatchJob) -> bool:
        return any(receiver.key in self.receiver_keys for receiver in job.receivers)

    def resembles(self, job: WatchJob) -> bool:
        return self.filters_key in (None, job.filters_key) or self.shares_receiver(job)


class WatchRegistry:
    def __init__(self, database: Database, claims: Claims, config: Config) -> None:
        self._database, self._claims, self._config = database, claims, config
        self._jobs = {job.name: job for job in config.watches}
        self._lock = threading.Lock()

    def start(self) -> None:
        """Register the file's watches, and say what is kept for those that have left it."""
        with self._database.connect() as connection:
            before = self._stored(connection).values()

        def likeness(job: WatchJob) -> tuple[bool, bool]:
            renamed = any(x.definition == job.definition and x.name != job.name for x in before)
            return renamed, any(x.filters_key == job.filters_key for x in before)

        # The closest matches choose first.
        for job in sorted(self._jobs.values(), key=likeness, reverse=True):
            if (obstacle := self.admit(job)) and not obstacle.is_failure:
                log.info("watch %s: %s", job.name, obstacle.reason)
            for receiver in job.receivers:
                if receiver.caution:
                    log.warning("watch %s: its %s %s", job.name, receiver.label, receiver.caution)
        with self._database.connect() as connection:
            stored = self._stored(connection).values()
            left = [x.name for x in stored if self._is_mine(x) and x.name not in self._jobs]
            connection.execute(_SQL["mark_removed"], {"names": left})
            connection.execute(_SQL["forget_removed"])
            for queue in queues(connection):
                if queue.removed:
                    kept = counted(queue.waiting + queue.set_aside, "undelivered message")
                    log.warning(
                        "watch %s: its %s was removed with %s, kept until it is back. "
                        "See: capstore watches",
                        *(queue.watch, queue.receiver, kept),
                    )

    def admit(self, job: WatchJob) -> Obstacle | None:
        """Before each turn, as another runner may have had the watch meanwhile."""
        params = self._params(job)
        with self._database.connect() as connection:
            if scalar(connection, _SQL["is_registered"], params):
                return None
        with self._lock, self._database.connect() as connection, connection.transaction():
            # Two runners that start together choose one after the other.
            connection.execute(_SQL["lock"])
            return self._register(connection, job)

    def _params(self, job: WatchJob) -> dict[str, Any]:
        config = self._config
        paths = {"config": str(config.path), "given_path": str(config.given_path or config.path)}
        keys = {"filters_key": job.filters_key, "definition": job.definition}
        return {"name": job.name, **paths, **keys}

    def _stored(self, connection: Connection) -> dict[str, _StoredWatch]:
        return {row[0]: _StoredWatch(*row) for row in connection.execute(_SQL["stored"])}

    def _register(self, connection: Connection, job: WatchJob) -> Obstacle | None:
        stored = self._stored(connection)
        namesake = stored.get(job.name)
        # A copy of the very same watch is a standby, and no rival.
        differs = namesake is not None and namesake.definition not in (None, job.definition)
        if namesake and differs and self._is_in_other_file(namesake, stored):
            return _clash(namesake)
        former = self._former_self(job, stored)
        if not self._claims.take(key_of(job.claim)):
            if namesake and differs and not self._is_mine(namesake):
                return _clash(namesake)
            return Obstacle("another runner has it, so any change waits until that stops", False)
        if former and former is not namesake:
            if not self._claims.take(claim := key_of(watch_claim(former.name))):
                reason = f"it waits for the runner that still has it as {former.name} to stop"
                return Obstacle(reason, False)
            if former.name not in self._jobs:
                self._claims.release(claim)
        if namesake and namesake is not former:
            self._make_way(connection, namesake, stored)
        if former:
            self._take_over(connection, former, job, stored)
        connection.execute(_SQL["upsert"], self._params(job))
        for news in set_receivers(connection, job.name, job.receivers):
            log.warning("watch %s: %s", job.name, news)
        return None

    def _former_self(self, job: WatchJob, stored: dict[str, _StoredWatch]) -> _StoredWatch | None:
        """The stored watch whose memory and messages are this one's."""
        namesake = stored.get(job.name)
        if namesake and namesake.definition == job.definition:
            return namesake
        # Names may have been swapped, or passed on, within the file.
        if not namesake or self._is_wanted(namesake):
            for other in filter(self._is_mine, stored.values()):
                heir = self._jobs.get(other.name)
                is_free = not heir or heir.definition != other.definition
                if other.definition == job.definition and is_free:
                    return other
        if namesake:
            is_edited = self._is_mine(namesake) and not namesake.is_removed
            return namesake if is_edited or namesake.resembles(job) else None
        # Never without a receiver in common: those who were not told must be told.
        left = [
            x
            for x in stored.values()
            if x.name not in self._jobs
            and x.shares_receiver(job)
            and not self._is_in_other_file(x, stored)
        ]
        if alike := [x for x in left if x.filters_key == job.filters_key]:
            return min(alike, key=lambda x: (x.is_removed, not self._is_mine(x)))
        just_left = [x for x in left if self._is_mine(x) and not x.is_removed]
        return just_left[0] if len(just_left) == 1 else None

    def _is_wanted(self, watch: _StoredWatch) -> bool:
        """Whether this file has the very same watch, under any name."""
        definitions = [job.definition for job in self._jobs.values()]
        return self._is_mine(watch) and watch.definition in definitions

    def _is_mine(self, watch: _StoredWatch) -> bool:
        """A link that now leads to this file counts, as deployments switch links."""
        paths = filter(None, (watch.config, watch.given_path))
        return any(Path(path).resolve() == self._config.path for path in paths)

    def _is_in_other_file(self, watch: _StoredWatch, stored: dict[str, _StoredWatch]) -> bool:
        if watch.is_removed or not watch.config or self._is_mine(watch):
            return False
        names = watch_names(Path(watch.config))
        # A name that has never run may be this watch's new one.
        return names is None or watch.name in names or not names <= stored.keys()

    def _make_way(
        self, connection: Connection, watch: _StoredWatch, stored: dict[str, _StoredWatch]
    ) -> None:
        """Free the name of a watch that is another."""
        if not self._is_wanted(watch) and not has_undelivered(connection, watch.name):
            connection.execute(_SQL["delete"], {"name": watch.name})
            return
        names = (f"{watch.name} (former {number})" for number in count(1))
        name = next(x for x in names if x not in stored)
        connection.execute(_SQL["rename"], {"old": watch.name, "name": name})

    def _take_over(
        self,
        connection: Connection,
        former: _StoredWatch,
        job: WatchJob,
        stored: dict[str, _StoredWatch],
    ) -> None:
        if former.name != job.name:
            connection.execute(_SQL["rename"], {"old": former.name, "name": job.name})
            log.info("watch %s: it goes on from the watch %s", job.name, former.name)
        has_moved = former.config not in (None, str(self._config.path))
        if has_moved and not self._is_in_other_file(former, stored):
            params = self._params(job) | {"old": former.name, "old_config": former.config}
            connection.execute(_SQL["move_job"], params)
            log.info("watch %s: it has moved here from %s", job.name, one_line(str(former.config)))


def _clash(other: _StoredWatch) -> Obstacle:
    return Obstacle(
        f"it is not run, as {other.config} has a different watch of this name. Give this one "
        "another name, or take that one out and restart its runner.",
        True,
    )
