"""`capstore run`: each task in a thread of its own, over a few shared connections."""

import logging
import os
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import Any

from capstore.common.retry import Backoff
from capstore.common.text import one_line
from capstore.db import pooler, statements, version
from capstore.db.connection import Connection, Database
from capstore.db.pool import UrgentPool
from capstore.derive import own
from capstore.errors import CapstoreError, DatabaseError
from capstore.ingest.intake import StoppedError
from capstore.maintenance.rebuild import catch_up
from capstore.maintenance.upgrade import prepare
from capstore.polling.state import key_of
from capstore.schedule import tasks
from capstore.schedule.boundaries import BoundariesTask
from capstore.schedule.delivery import DeliveryTask
from capstore.schedule.jobs import Config, ListedJob, SourceJob, WatchJob
from capstore.schedule.link_tasks import MqttTask, ShapesTask
from capstore.schedule.monitoring import monitoring, wait_for_database
from capstore.schedule.report_task import layer_task
from capstore.schedule.serving import serving
from capstore.schedule.sessions import Claims, listen
from capstore.schedule.source_registry import register_sources
from capstore.schedule.tasks import Context, Task, TaskResult
from capstore.schedule.upkeep import upkeep_tasks
from capstore.schedule.watch_registry import WatchRegistry
from capstore.schedule.watch_task import WatchTask
from capstore.watch import outbox

log = logging.getLogger("capstore")

_SQL = statements.load(__file__)
# For sources, layers and watches. Two more hold the claims and listen.
_POOL_SIZES = 6, 4, 3
# A task is cut off after this on a stop. That is safe: nothing is ever half stored or written.
_GRACE_SECONDS = 5
_LONGEST_BACKOFF_SECONDS = 600
# A stream misses alerts while it is away, so it reconnects sooner.
_LONGEST_STREAM_BACKOFF_SECONDS = 30
# A task that could not reach the database, or found another runner at it, tries again soon.
_SOON = timedelta(seconds=2)
# Commits that come together are waited for this long, so that one turn takes them all.
_GATHER_SECONDS = 0.1
# What `status` shows of a job is written at most this often, unless it changes.
_NOTE_SECONDS = 10


def _source_task(job: SourceJob, context: Context) -> Task:
    kind = MqttTask if job.topics else tasks.StreamTask if job.is_stream else tasks.SourceTask
    return kind(job, context)


class Runner:
    _watches: WatchRegistry

    def __init__(self, database: Database, config: Config, stop: threading.Event) -> None:
        self._database = database
        self._config = config
        self._stop = stop
        self._failed = False
        # The tasks that are failing, and None while the database itself is.
        self._failing: set[Task | None] = set()
        self._lock = threading.Lock()
        self._logged_tracebacks: set[str] = set()
        self._noted: dict[ListedJob, tuple[float, tuple[str | None, str | None]]] = {}

    def run(self, *, once: bool) -> bool:
        """Says whether every job went well. Returns early if `stop` is set."""
        database, config = self._database, self._config
        if database.local:
            # The monitor would take the making of a new store for its failure.
            prepare(database, False, None)
        with ExitStack() as stack:
            claims = stack.enter_context(closing(Claims(database)))
            stack.enter_context(monitoring(database, config, claims, once))
            # A runner that exited could tell nobody why.
            if config.monitor and config.monitor.receivers and not once:
                wait_for_database(database, self._stop)
                if self._stop.is_set():
                    return True
            elif not database.local:
                prepare(database, False, None)
            if not database.local:
                pooler.refuse(database)
            if config.serve and not once:
                stack.enter_context(serving(database, config.serve))
            self._prepare()
            pools = (stack.enter_context(closing(UrgentPool(database, n))) for n in _POOL_SIZES)
            sources, layers, watches = pools
            self._watches = WatchRegistry(watches, claims, self._config)
            self._watches.start()
            stages = self._stages(Context(sources, layers, watches, claims, self._stop, once))
            for task in (everything := [task for stage in stages for task in stage]):
                stack.callback(task.close)
            if once:
                for stage in stages:
                    self._together(self._attempt, stage)
                self._check_delivered(watches)
            else:
                self._follow(everything)
        return not self._failed

    def _check_delivered(self, database: Database) -> None:
        """No task has failed if a queue is another runner's, or a removed receiver's."""
        if self._failed or self._stop.is_set():
            return
        for job in self._config.watches:
            if database.do(outbox.has_undelivered, job.name):
                log.error("watch %s: not all is delivered. See: capstore watches", job.name)
                self._failed = True

    def _prepare(self) -> None:
        config = self._config
        with self._database.connect() as connection:
            run_file = str(config.given_path or config.path)
            if own.add(connection, config.conventions, run_file) or config.conventions:
                catch_up(connection, None)
            register_sources(connection, config)
            names = [f"{job.kind} {job.name}" for job in config.jobs]
            connection.execute(_SQL["forget_removed"], {"config": str(config.path), "names": names})
            if not config.monitor:
                connection.execute(_SQL["forget_monitor"], {"config": str(config.path)})
            for job in config.jobs:
                self._write(connection, "register", job)

    def _stages(self, context: Context) -> list[list[Task]]:
        """For a single run, in order: layers and watches show what the sources brought."""
        config = self._config
        linking = [job for job in config.sources if job.source_kind != "folder"]
        deliveries = {
            job: [DeliveryTask(job, receiver, context) for receiver in job.receivers]
            for job in config.watches
        }
        return [
            [_source_task(job, context) for job in config.sources],
            [ShapesTask(linking, context)] if linking else [],
            [BoundariesTask(config.boundaries, context)] if config.boundaries else [],
            [
                *(layer_task(job, context) for job in config.layers),
                *(WatchTask(job, context, deliveries[job]) for job in config.watches),
            ],
            [*chain(*deliveries.values()), *([] if context.once else [tasks.EndingsTask(context)])],
            *([task] for task in upkeep_tasks(config.upkeep, context)),
        ]

    def _follow(self, everything: list[Task]) -> None:
        def hear(is_present: bool) -> None:
            for task in everything:
                if task.follows == "all" or (task.follows and is_present):
                    task.wake.set()

        ready = threading.Event()
        arguments = self._database, self._stop, hear, ready
        threading.Thread(target=listen, args=arguments, daemon=True).start()
        ready.wait()
        self._together(self._repeat, everything)

    def _together(self, work: Callable[[Task], object], stage: Sequence[Task]) -> None:
        if self._stop.is_set():
            return
        threads = [threading.Thread(target=work, args=[task], daemon=True) for task in stage]
        for thread in threads:
            thread.start()
        deadline = None
        while threads := [thread for thread in threads if thread.is_alive()]:
            if self._stop.is_set():
                deadline = deadline or time.monotonic() + _GRACE_SECONDS
                for task in stage:
                    task.wake.set()
                if time.monotonic() > deadline:
                    return
            threads[0].join(0.2)

    def _repeat(self, task: Task) -> None:
        refusals = failures = 0
        while not self._stop.is_set():
            started, earliest = datetime.now(UTC), time.monotonic() + task.gap_seconds
            task.wake.clear()
            result = self._attempt(task)
            due = task.timing.after(started)
            refusals = refusals + 1 if result.back_off else 0
            backoff = Backoff(
                2 * (due - started).total_seconds(),
                _LONGEST_STREAM_BACKOFF_SECONDS if task.keeps_claim else _LONGEST_BACKOFF_SECONDS,
            )
            due = max(due, started + timedelta(seconds=backoff.pause(refusals)))
            due = min(due, result.again_at or due)
            failures = failures + 1 if result.failure else 0
            if task.retry and failures:
                # A pause as long as the try, so that a large job can't take all of a processor.
                now = datetime.now(UTC)
                due = min(
                    due, now + max(timedelta(seconds=task.retry.pause(failures)), now - started)
                )
            # In short steps, to follow the clock through a suspend or a correction.
            while (
                left := (due - datetime.now(UTC)).total_seconds()
            ) > 0 and not self._stop.is_set():
                if task.wake.wait(min(left, 30)):
                    if task.follows:
                        self._stop.wait(max(earliest - time.monotonic(), _GATHER_SECONDS))
                    break

    def _attempt(self, task: Task) -> TaskResult:
        claims, key, started = task.context.claims, key_of(task.claim), time.monotonic()
        soon = datetime.now(UTC) + _SOON
        try:
            obstacle = self._watches.admit(task.job) if isinstance(task.job, WatchJob) else None
            if obstacle and obstacle.is_failure and not isinstance(task, DeliveryTask):
                self._tell(task, result := TaskResult(None, obstacle.reason))
                self._note(task, result, 0)
            if obstacle:
                return TaskResult(None, again_at=soon)
            if task.claim and not claims.take(key):
                if task.context.once:
                    log.info("%s: another runner is doing it", task.label)
                # The other may die, or have read the data just before the latest commit.
                return TaskResult(None, again_at=soon if task.follows or task.keeps_claim else None)
            try:
                result = self._turn(task)
                self._tell(task, result)
                self._note(task, result, time.monotonic() - started)
            finally:
                if task.context.once or not task.keeps_claim:
                    claims.release(key)
        except DatabaseError as error:
            self._set_failing(None, "database", one_line(str(error)))
            return TaskResult(None, str(error), again_at=datetime.now(UTC) + _SOON)
        self._set_failing(None, "database", None)
        return result

    def _turn(self, task: Task) -> TaskResult:
        try:
            with task.database.connect() as connection:
                version.require_current(connection)
            return task.turn()
        except StoppedError:
            return TaskResult(None)
        except DatabaseError:
            raise
        except CapstoreError as error:
            return TaskResult(None, str(error))
        except Exception as error:
            # A year-long run must outlive a fault in one job.
            self._log_traceback(task, error)
            return TaskResult(None, f"unexpected {type(error).__name__}: {error}")

    def _log_traceback(self, task: Task, error: Exception) -> None:
        """Once for each place in the code, as a fault may never come again when it is wanted."""
        frames = "".join(traceback.format_tb(error.__traceback__)).rstrip()
        with self._lock:
            is_new = frames not in self._logged_tracebacks
            self._logged_tracebacks.add(frames)
        if os.environ.get("CAPSTORE_DEBUG"):
            log.error("%s: a fault in capstore", task.label, exc_info=error)
        elif is_new:
            # Only the frames: the words of chained errors may hold a secret URL, or alert text.
            log.error("%s: a fault in capstore, at:\n%s", task.label, frames)

    def _tell(self, task: Task, result: TaskResult) -> None:
        if self._stop.is_set():
            return
        if result.problems:
            self._failed = True
        if result.summary is not None or result.failure:
            self._set_failing(task, task.label, result.failure and one_line(result.failure))
        if task.context.once and result.summary:
            log.info("%s: %s", task.label, result.summary)

    def _set_failing(self, what: Task | None, label: str, failure: str | None) -> None:
        """A failure is logged when it starts and when it ends."""
        with self._lock:
            if failure and what not in self._failing and not self._stop.is_set():
                self._failed = True
                self._failing.add(what)
                log.error("%s: %s", label, failure)
            elif not failure and what in self._failing:
                self._failing.remove(what)
                log.info("%s: works again", label)

    def _note(self, task: Task, result: TaskResult, seconds: float) -> None:
        if not task.claim or self._stop.is_set():
            return
        summary = result.summary if result.summary and self._is_well(task) else None
        error = result.problems or result.failure
        if error and task.part:
            error = f"{task.part}: {error}"
        due, last = self._noted.get(task.job, (0, (None, None)))
        if (summary or error) and (time.monotonic() > due or (summary, error) != last):
            with task.database.connect() as connection:
                failed = "failed" if result.failure else "failed_in_part"
                for event, text in ("succeeded", summary), (failed, error):
                    if text:
                        self._write(connection, event, task.job, one_line(text), seconds)
            self._noted[task.job] = time.monotonic() + _NOTE_SECONDS, (summary, error)

    def _is_well(self, task: Task) -> bool:
        """A watch is several tasks. It is well only if all are, and it has delivered everything."""
        if any(other and other.job is task.job for other in tuple(self._failing)):
            return False
        is_watch = isinstance(task.job, WatchJob)
        return not (is_watch and task.database.do(outbox.has_undelivered, task.job.name))

    def _write(
        self, connection: Connection, event: str, job: ListedJob, text: str = "", seconds: float = 0
    ) -> None:
        # Overdue means two turns missed, with allowance for the time that the job itself takes.
        due = job.timing.after(now := datetime.now(UTC))
        missed = job.timing.after(due)
        allowance = timedelta(seconds=2 * seconds + _NOTE_SECONDS + job.silence)
        params: dict[str, Any] = {"config": str(self._config.path), "kind": job.kind}
        params |= {"name": job.name, "text": text, "grace": missed - now + allowance}
        params |= {"turn": missed - due, "sees_hidden": job.sees_hidden}
        connection.execute(_SQL[event], params)
