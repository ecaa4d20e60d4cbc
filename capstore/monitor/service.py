"""The monitor's loop: ask for the verdict, tell what is due, and send the heartbeat."""

import json
import logging
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from psycopg.types.json import Jsonb

from capstore.common.background import in_background
from capstore.common.text import one_line
from capstore.db import statements, version
from capstore.db.connection import Connection, Database, scalar
from capstore.db.local import default_home
from capstore.db.pool import PooledDatabase
from capstore.errors import DatabaseError
from capstore.export.output import replace_small
from capstore.monitor.disks import full_disks
from capstore.monitor.heartbeat import HeartbeatSender
from capstore.monitor.outbox import MonitorQueue
from capstore.monitor.settings import MonitorSettings
from capstore.monitor.spells import DATABASE, Message, Spells, message
from capstore.polling.state import key_of
from capstore.query.troubles import Trouble, is_ignored, troubles

T = TypeVar("T")

log = logging.getLogger("capstore")

_SQL = statements.load(__file__)
TICK_SECONDS = 5.0
# A database or disk that is silent for this long counts as failed.
PATIENCE_SECONDS = 20.0


class _Check(NamedTuple):
    troubles: list[Trouble]
    is_leader: bool
    # What was told before, if this runner has only now become the leader.
    saved: dict[str, Any] | None
    has_untried_job: bool


class _TimeLimit(Generic[T]):
    """A call that hangs is waited for again, so that threads don't pile up behind it."""

    def __init__(self) -> None:
        self._call: Future[T] | None = None

    def run(self, work: Callable[[], T]) -> T:
        """Raises `TimeoutError`."""
        if not self._call or self._call.done():
            self._call = in_background(work)
        return self._call.result(PATIENCE_SECONDS)


class Monitor:
    """Of the runners that have the same receivers, the leader tells: the one whose `claim` holds.

    `folders` are those whose disks to check. No heartbeat goes until `jobs` jobs have had a turn.
    """

    def __init__(
        self,
        database: Database,
        settings: MonitorSettings,
        config: Path,
        *,
        folders: Sequence[Path] = (),
        jobs: int = 0,
        claim: Callable[[str], bool] = lambda _: True,
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self._pool = PooledDatabase(database, 1, _limit_statements)
        self._settings, self._config, self._claim, self._clock = settings, config, claim, clock
        self._folders = [*folders, *([database.local.home] if database.local else [])]
        self._jobs = jobs
        self._queues = [MonitorQueue(receiver) for receiver in settings.receivers]
        self._heartbeat = HeartbeatSender(settings)
        # By the receivers, since it is they who know what was told, wherever the file moves.
        hearers = sorted(receiver.key for receiver in settings.receivers) or [str(config)]
        self._key = key_of(" ".join(["monitor", *hearers]))
        # Holds the state while the database can't, so that a restart then repeats nothing.
        self._spare = default_home() / f"monitor-{key_of(f'{self._key} {database.url}')[:16]}.json"
        self._checking, self._saving = _TimeLimit[_Check](), _TimeLimit[None]()
        self._measuring = _TimeLimit[list[Trouble]]()
        self._spells, self._is_leader = Spells(), False
        self._saved: dict[str, Any] | None = None
        self._is_reachable = True
        with suppress(OSError, ValueError, KeyError, TypeError):
            self._restore(json.loads(self._spare.read_bytes()))

    def run(self, stop: threading.Event) -> None:
        is_broken = False
        while not stop.is_set():
            try:
                self.tick()
                is_broken = False
            except Exception as error:
                # The heartbeat stops with it. The words of an error might hold a secret.
                if not is_broken:
                    frames = "".join(traceback.format_tb(error.__traceback__)).rstrip()
                    log.error(
                        "monitor: a fault in capstore: %s at:\n%s", type(error).__name__, frames
                    )
                is_broken = True
            stop.wait(TICK_SECONDS)

    def tick(self) -> list[Message]:
        """Check once. Gives the new messages, which are delivered in the background."""
        found, is_known = self._find()
        now = self._clock().timestamp()
        is_well = is_known and all(item.ignored for item in found)
        if self._is_reachable and not self._is_leader:
            # An outage that this runner has told is still its own to tell the end of.
            found, own = [], self._spells.open
            self._spells.open = {DATABASE: own[DATABASE]} if DATABASE in own else {}
        messages = self._spells.update(found, now)
        for item in messages:
            level = logging.WARNING if item["change"] == "trouble" else logging.INFO
            log.log(level, "monitor: %s: %s", item["subject"], one_line(item["text"]))
        for queue in self._queues:
            queue.post(messages, lambda: self._summary(now))
            queue.flush()
        if is_well:
            self._heartbeat.send_if_due(now)
        self._save()
        return messages

    def close(self, seconds: float | None = None) -> None:
        """Waits for what is being sent, but no longer than `seconds`."""
        sending = [*(queue.flush() for queue in self._queues), self._heartbeat.sending]
        wait(filter(None, sending), seconds)
        self._save()
        self._pool.close()

    def _find(self) -> tuple[list[Trouble], bool]:
        """The troubles, and whether every job has yet had the chance to show one."""
        findings = [*self._disks(), *filter(None, (queue.trouble() for queue in self._queues))]
        try:
            check = self._checking.run(lambda: self._check(findings))
        except (DatabaseError, TimeoutError) as error:
            self._is_reachable = False
            cause = one_line(str(error)) or "It gives no answer. Check its server and the network."
            text = f"No alert is stored, mapped or told until the database works. {cause}"
            # A full disk may well be the cause.
            found = [Trouble(DATABASE, DATABASE, text), *findings]
            ignore = self._settings.ignore
            return [
                Trouble(x.kind, x.subject, x.text, ignored=is_ignored(x.subject, ignore))
                for x in found
            ], False
        self._is_reachable, self._is_leader = True, check.is_leader
        if check.saved:
            own, self._saved = self._spells.open, None
            self._restore(check.saved)
            self._spells.open |= own
            # Again, now that it is known which receivers were failing.
            return self._find()
        return check.troubles, not check.has_untried_job

    def _disks(self) -> list[Trouble]:
        try:
            return self._measuring.run(lambda: full_disks(self._folders))
        except TimeoutError:
            text = "A disk that capstore writes to gives no answer. Check any network mounts."
            return [Trouble("disk", "disk", text)]

    def _check(self, findings: list[Trouble]) -> _Check:
        params = {
            "config": str(self._config),
            "key": self._key,
            "ignore": list(self._settings.ignore),
            "findings": Jsonb([[x.kind, x.subject, x.text] for x in findings]),
        }
        is_leader = self._claim(self._key)
        with self._pool.connect() as connection:
            version.require_current(connection)
            connection.execute(_SQL["report"], params)
            is_new = is_leader and not self._is_leader
            saved = scalar(connection, _SQL["load"], params) if is_new else None
            is_untried = scalar(connection, _SQL["count_tried_jobs"], params) < self._jobs
            return _Check(troubles(connection), is_leader, saved, is_untried)

    def _restore(self, saved: dict[str, Any]) -> None:
        self._spells = Spells(saved["spells"])
        for queue in self._queues:
            queue.restore(saved["queues"][queue.receiver.key])

    def _save(self) -> None:
        queues = {queue.receiver.key: queue.as_json() for queue in self._queues}
        state = {"spells": self._spells.as_json(), "queues": queues}
        if self._is_reachable and self._is_leader and state != self._saved:
            with suppress(DatabaseError, TimeoutError):
                self._saving.run(lambda: self._store(state))
        with suppress(OSError):
            if self._is_reachable:
                self._spare.unlink(missing_ok=True)
            else:
                self._spare.parent.mkdir(0o700, parents=True, exist_ok=True)
                replace_small(str(self._spare.parent), self._spare.name, json.dumps(state).encode())

    def _store(self, state: dict[str, Any]) -> None:
        with self._pool.connect() as connection:
            connection.execute(_SQL["save"], {"key": self._key, "state": Jsonb(state)})
        self._saved = state

    def _summary(self, now: float) -> Message:
        texts = {subject: spell.text for subject, spell in self._spells.told().items()}
        lead = "Earlier messages could not be delivered, and this one stands for them."
        lead += " These troubles go on:" if texts else " Every trouble is over."
        return message("trouble" if texts else "recovered", texts, now, "summary", lead)


def _limit_statements(connection: Connection) -> None:
    milliseconds = str(round(PATIENCE_SECONDS * 1000))
    connection.execute("SELECT set_config('statement_timeout', %s, false)", [milliseconds])
