"""`capstore run`: each job in a thread of its own, so that none holds up another."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from capstore.db import statements, version
from capstore.db.connection import Connection, Database, scalar
from capstore.errors import CapstoreError
from capstore.export.run import export
from capstore.ingest import complete
from capstore.ingest.intake import Intake, StoppedError
from capstore.query.audience import Audience
from capstore.query.criteria import Criteria
from capstore.schedule.config import Config, LayerJob, SourceJob
from capstore.schedule.drop import poll_folder
from capstore.schedule.memory import key_of
from capstore.schedule.poll import poll
from capstore.sources.files import is_url
from capstore.text import counted, one_line

log = logging.getLogger("capstore")

_SQL = statements.load(__file__)
# A job is cut off after this on a stop. That is safe: nothing is ever half stored or written.
_GRACE_SECONDS = 5
_LONGEST_BACKOFF = timedelta(minutes=10)
# A job that could not even reach the database doesn't wait for its next turn.
_RECONNECT = timedelta(seconds=15)

AnyJob = SourceJob | LayerJob


class _Result(NamedTuple):
    # What it did; None if it failed as a whole.
    summary: str | None
    error: str | None = None
    # The server answered 429 or 5xx.
    busy: bool = False
    # A reason to run before the next turn.
    again_at: datetime | None = None


class Runner:
    def __init__(self, database: Database, config: Config, stop: threading.Event) -> None:
        self._database = database
        self._config = config
        self._stop = stop
        self._failed = False

    def run(self, *, once: bool) -> bool:
        """Says whether every job went well. Returns early if `stop` is set."""
        config = self._config
        jobs: list[AnyJob] = [*config.sources, *config.layers]
        with self._database.connect() as connection:
            names = [f"{job.kind} {one_line(job.name)}" for job in jobs]
            connection.execute(_SQL["forget_removed"], {"config": str(config.path), "names": names})
            for job in jobs:
                self._note(connection, "register", job)
        if once:
            # Layers come second, so that they show what the sources brought.
            self._together(self._attempt, config.sources)
            self._together(self._attempt, config.layers)
        else:
            self._together(self._repeat, jobs)
        return not self._failed

    def _together(self, work: Callable[[AnyJob], object], jobs: Sequence[AnyJob]) -> None:
        if self._stop.is_set():
            return
        threads = [threading.Thread(target=work, args=[job], daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        deadline = None
        while alive := [thread for thread in threads if thread.is_alive()]:
            if self._stop.is_set():
                deadline = deadline or time.monotonic() + _GRACE_SECONDS
                if time.monotonic() > deadline:
                    return
            alive[0].join(0.2)

    def _repeat(self, job: AnyJob) -> None:
        refusals = 0
        while not self._stop.is_set():
            started = datetime.now(UTC)
            result = self._attempt(job)
            due = job.timing.after(started)
            refusals = min(refusals + 1, 20) if result.busy else 0
            if refusals:
                due = max(due, started + min((due - started) * 2**refusals, _LONGEST_BACKOFF))
            due = min(due, result.again_at or due)
            # In short steps, to follow the clock through a suspend or a correction.
            while (left := (due - datetime.now(UTC)).total_seconds()) > 0:
                if self._stop.wait(min(left, 30)):
                    return

    def _attempt(self, job: AnyJob) -> _Result:
        label, started = one_line(f"{job.kind} {job.name}"), time.monotonic()
        try:
            with self._database.connect() as connection:
                version.require_current(connection)
                if not scalar(connection, _SQL["claim"], {"lock": key_of(job.kind + job.target)}):
                    log.info("%s: another runner is doing it", label)
                    return _Result(None)
                result = self._work(connection, job)
                if result.summary:
                    log.info("%s: %s", label, result.summary)
                    seconds = time.monotonic() - started
                    self._note(connection, "succeeded", job, result.summary, seconds)
                if result.error:
                    self._note(connection, "failed", job, result.error)
        except CapstoreError as error:
            result = _Result(None, one_line(str(error)), again_at=datetime.now(UTC) + _RECONNECT)
        if result.error:
            self._failed = True
            log.error("%s: %s", label, result.error)
        return result

    def _work(self, connection: Connection, job: AnyJob) -> _Result:
        try:
            return self._source(job) if isinstance(job, SourceJob) else self._layer(connection, job)
        except StoppedError:
            return _Result(None)
        except CapstoreError as error:
            return _Result(None, one_line(str(error)))
        except Exception as error:
            # A year-long run must outlive a fault in one job.
            return _Result(None, one_line(f"unexpected {type(error).__name__}: {error}"))

    def _source(self, job: SourceJob) -> _Result:
        intake = Intake(self._database, job.origin, stop=self._stop)
        failure, growing, at = None, 0, datetime.now(UTC)
        if is_url(job.target):
            failure, at, listed = poll(intake, job.target, job.fetch, complete=job.complete)
        else:
            growing, listed = poll_folder(intake, Path(job.target), complete=job.complete)
        if listed is not None:
            complete.note(intake, job.name, at, listed)
        report = intake.report
        problems = [f"{item.source}: {item.reason}" for item in report.problems]
        if len(problems) > 10:
            problems[10:] = [f"And {len(problems) - 10} more."]
        waiting = f", {counted(growing, 'file')} still being written" if growing else ""
        summary = None if failure else f"{report}{waiting}"
        return _Result(
            summary, one_line(" ".join(problems)) or None, bool(failure and failure.busy)
        )

    def _layer(self, connection: Connection, job: LayerJob) -> _Result:
        now, criteria = datetime.now(UTC), Criteria(job.filters, Audience.OWNER)
        report = export(self._database, job.format, job.target, job.filters, job.options)
        change = None
        if criteria.when and criteria.at is None:
            window = {"from": now, "until": job.timing.after(now)}
            change = scalar(connection, _SQL["next_change"], window)
        return _Result(f"{report}", again_at=change and change + timedelta(seconds=0.2))

    def _note(
        self, connection: Connection, event: str, job: AnyJob, text: str = "", seconds: float = 0
    ) -> None:
        # Overdue means two turns missed, with allowance for the time that the job itself takes.
        missed = job.timing.after(job.timing.after(datetime.now(UTC)))
        params: dict[str, Any] = {"config": str(self._config.path), "kind": job.kind}
        params |= {"name": one_line(job.name), "text": text}
        connection.execute(
            _SQL[event], params | {"overdue_at": missed + timedelta(seconds=2 * seconds)}
        )
