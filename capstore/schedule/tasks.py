"""What the runner repeats. Each kind of job in the file is one task or two."""

import logging
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from capstore.common.limits import MB
from capstore.common.retry import Backoff
from capstore.common.text import counted, one_line
from capstore.db import statements
from capstore.db.connection import Database, scalar
from capstore.export.job import text_cache
from capstore.export.run import export
from capstore.ingest.intake import Intake
from capstore.ingest.report import Outcome
from capstore.net.rate_limit import HostRateLimiter
from capstore.polling.source import Polled, note_poll
from capstore.polling.stream import StreamSource
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.schedule.jobs import LayerJob, ListedJob, SourceJob, Timing
from capstore.schedule.sessions import Claims
from capstore.schedule.source_kinds import SOURCE_KINDS

log = logging.getLogger("capstore")

_SQL = statements.load(__file__)
_MOST_PROBLEMS = 10
_MOST_REMEMBERED = 1000
# A layer of up to half of this is kept whole. Of a larger one, more is made again at each turn.
_LAYER_CACHE_BYTES = 256 * MB


class TaskResult(NamedTuple):
    # What it did. None if it failed as a whole, or did not run.
    summary: str | None
    # Why it failed as a whole.
    failure: str | None = None
    # What went wrong with parts of it.
    problems: str | None = None
    back_off: bool = False
    # A reason to run before the next turn.
    again_at: datetime | None = None


@dataclass
class Context:
    """What the tasks of one runner share."""

    # Each kind has its own connections, so that none can starve another.
    sources: Database
    layers: Database
    watches: Database
    claims: Claims
    stop: threading.Event
    once: bool
    hosts: HostRateLimiter = field(default_factory=HostRateLimiter)


class Task:
    # Whether commits wake it: never, those that touch the present, or all.
    follows: str | None = None
    # Whether it stays with the runner that first claimed it.
    keeps_claim = False
    # It is not woken more often than this, so that a burst of commits causes few turns.
    gap_seconds = 0.0
    # Which part of its job it does, if its errors need that said.
    part: str | None = None
    # The pauses after which a failure is tried again, if it should not wait for its next turn.
    retry: Backoff | None = None

    def __init__(self, job: ListedJob, claim: str, database: Database, context: Context) -> None:
        self.job = job
        self.label = f"{job.kind} {job.name}"
        self.timing: Timing = job.timing
        self.claim = claim
        self.database = database
        self.context = context
        self.wake = threading.Event()

    def turn(self) -> TaskResult:
        raise NotImplementedError

    def close(self) -> None:
        """Let go of whatever it keeps between turns."""

    def _database_time(self) -> datetime:
        """The database's clock decides what is in force, and it may differ from this machine's."""
        now: datetime = self.database.do(scalar, "SELECT now()")
        return now

    def _next_change(self, since: datetime, onsets: bool = False) -> datetime | None:
        """When, before the next turn, the passing of time alone changes what is in force.

        `since` is by the database's clock, and the answer by this machine's.
        """
        if not self.follows:
            return None
        now = datetime.now(UTC)
        window = {"from": since, "span": self.timing.after(now) - now, "onsets": onsets}
        wait: timedelta | None = self.database.do(scalar, _SQL["next_change"], window)
        return None if wait is None else datetime.now(UTC) + wait + timedelta(seconds=0.2)


class SourceTask(Task):
    def __init__(self, job: SourceJob, context: Context) -> None:
        super().__init__(job, job.kind + job.target, context.sources, context)
        self._job = job
        self._source = SOURCE_KINDS[job.source_kind].open(job, context.stop, context.hosts)
        # The parts whose failure has been logged, so that it is not logged at every poll.
        self._failing: dict[str, None] = {}
        self._held_off = 0

    def turn(self) -> TaskResult:
        intake = Intake(self.database, self._job.origin, self._heard, self.context.stop)
        polled = self._poll(intake)
        report = intake.report
        problems = [f"{item.source}: {item.reason}" for item in report.problems]
        if not polled.failure:
            self._log_problems(report.problems)
        if report.lists:
            self._log_held_off(report.held_off)
        if len(problems) > _MOST_PROBLEMS:
            problems[_MOST_PROBLEMS:] = [f"And {len(problems) - _MOST_PROBLEMS} more."]
        summary = None if polled.failure else str(report)
        if summary and polled.growing:
            summary += f", {counted(polled.growing, 'file')} still being written"
        said = " ".join(problems) or None
        return TaskResult(summary, polled.failure, said, polled.back_off, polled.again_at)

    def _poll(self, intake: Intake) -> Polled:
        with self.context.claims.loading(self._job.name):
            polled = self._source.poll(intake)
            note_poll(intake, self._job.name, [polled])
        return polled

    def _heard(self, outcome: Outcome) -> None:
        if outcome.kind in ("stored", "revised"):
            name = one_line(f"{outcome.identifier} from {outcome.sender}")
            log.info("%s: %s %s", self.label, outcome.kind, name)
        if outcome.identifier and not outcome.reason and outcome.source in self._failing:
            self._failing.pop(outcome.source, None)
            log.info("%s: %s works again", self.label, one_line(outcome.source))

    def _log_held_off(self, number: int) -> None:
        if number > self._held_off:
            what = counted(number, "withdrawal")
            log.warning("%s: %s held off. See: capstore sources", self.label, what)
        self._held_off = number

    def _log_problems(self, problems: list[Outcome]) -> None:
        for item in problems:
            # A conflict has the same place in its feed at each poll, or another; its name stays.
            key = f"{item.identifier} {item.code}" if item.identifier else item.source
            if key not in self._failing:
                self._failing[key] = None
                log.warning(
                    "%s: %s", self.label, one_line(f"{item.source}: {item.kind}: {item.reason}")
                )
        while len(self._failing) > _MOST_REMEMBERED:
            del self._failing[next(iter(self._failing))]

    def close(self) -> None:
        self._source.close()


class StreamTask(SourceTask):
    keeps_claim = True

    def turn(self) -> TaskResult:
        result = super().turn()
        return result if result.failure else result._replace(again_at=datetime.now(UTC))

    def _poll(self, intake: Intake) -> Polled:
        stream = self._source
        assert isinstance(stream, StreamSource)
        polled = stream.poll(intake)
        if self.context.once:
            # A heartbeat names what has lately been sent, which is all that one run can know.
            while not polled.failure and not stream.has_had_heartbeat:
                polled = stream.poll(intake)
            stream.finish_recovery()
        note_poll(intake, self._job.name, [polled])
        return polled

    def _heard(self, outcome: Outcome) -> None:
        super()._heard(outcome)
        if outcome.kind == "failed":
            # These come from the repository's own thread, and are in no turn's report.
            self._log_problems([outcome])


class LayerTask(Task):
    gap_seconds = 1
    retry = Backoff(1, 5)

    def __init__(self, job: LayerJob, context: Context) -> None:
        super().__init__(job, job.kind + job.target, context.layers, context)
        self._job = job
        conditions = Conditions(job.filters, Audience.READERS)
        # A QGIS project reads the database itself, and its base map is slow to write.
        if conditions.when and conditions.at is None and job.format != "qgis":
            self.follows = "present" if conditions.is_live else "all"
        # Only a layer that each commit wakes is worth the memory.
        self._cache = text_cache(_LAYER_CACHE_BYTES) if self.follows else None

    def turn(self) -> TaskResult:
        job, now = self._job, self._database_time()
        report = export(
            self.database, job.format, job.target, job.filters, job.options, cache=self._cache
        )
        if self._cache:
            self._cache.age()
        return TaskResult(f"{report}", again_at=self._next_change(now, job.filters.underway))


class EndingsTask(Task):
    """Logs each alert that goes out of force, by whatever cause and whichever process."""

    follows = "present"
    gap_seconds = 1

    def __init__(self, context: Context) -> None:
        every_minute = Timing(timedelta(minutes=1), None, UTC)
        super().__init__(ListedJob("log", every_minute), "", context.watches, context)
        self._in_force: set[int] = set()

    def turn(self) -> TaskResult:
        now = self._database_time()
        with self.database.snapshot() as connection:
            in_force = {row[0] for row in connection.execute(_SQL["in_force"])}
            for row in connection.execute(_SQL["ended"], [list(self._in_force - in_force)]):
                log.info("ended: %s", one_line("{} from {}, {}".format(*row)))
        self._in_force = in_force
        return TaskResult("", again_at=self._next_change(now))
