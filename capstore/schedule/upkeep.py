"""The tasks of [upkeep]. Each takes a connection of its own, as it may keep one for long."""

import logging
from datetime import UTC, datetime, timedelta

from capstore.common.retry import Backoff
from capstore.common.text import counted
from capstore.db.connection import Database
from capstore.errors import DatabaseError
from capstore.maintenance.backup import DumpFolder
from capstore.maintenance.prune import prune
from capstore.schedule.jobs import BackupJob, ListedJob, PruneJob
from capstore.schedule.tasks import Context, Task, TaskResult

log = logging.getLogger("capstore")

_RETRY = Backoff(60, 3600)
_WAITING_PAUSE = timedelta(seconds=2)


def upkeep_tasks(jobs: list[ListedJob], context: Context) -> list[Task]:
    """In the order for a single run."""
    backups = [BackupTask(job, context) for job in jobs if isinstance(job, BackupJob)]
    prunes = [PruneTask(job, context, backups) for job in jobs if isinstance(job, PruneJob)]
    return [*backups, *prunes]


def _unpooled(context: Context) -> Database:
    return Database(context.layers.url, context.layers.local)


class BackupTask(Task):
    retry = _RETRY

    def __init__(self, job: BackupJob, context: Context) -> None:
        super().__init__(job, f"backup {job.folder}", _unpooled(context), context)
        self._job, self.label = job, job.kind
        self._has_failed = False

    def is_awaited(self) -> bool:
        """Whether a dump is due, and there is no reason to think that it won't come."""
        return not self._has_failed and self._due_at() is None

    def turn(self) -> TaskResult:
        self._has_failed = False
        # Otherwise a few restarts would push out every older dump.
        if not self.context.once and (due := self._due_at()):
            return TaskResult("the last dump is recent enough", again_at=due)
        try:
            path = self._folder().add(self._job.keep, self.context.stop)
        except Exception:
            self._has_failed = True
            raise
        if not self.context.once:
            log.info("%s: wrote %s", self.label, path)
        return TaskResult(f"wrote {path.name}, {path.stat().st_size / 1e6:,.1f} MB")

    def _folder(self) -> DumpFolder:
        return DumpFolder(self.database, self._job.folder)

    def _due_at(self) -> datetime | None:
        """None if that time has come."""
        last = self._folder().last_dump_at()
        return due if last and (due := self.timing.after(last)) > datetime.now(UTC) else None


class PruneTask(Task):
    retry = _RETRY

    def __init__(self, job: PruneJob, context: Context, backups: list[BackupTask]) -> None:
        super().__init__(job, "prune", _unpooled(context), context)
        self._job, self._backups, self.label = job, backups, job.kind

    def turn(self) -> TaskResult:
        # The dump goes first, so that one holds whatever a mistaken prune-after deletes.
        if not self.context.once and any(task.is_awaited() for task in self._backups):
            return TaskResult(None, again_at=datetime.now(UTC) + _WAITING_PAUSE)
        now = self._database_time()
        before = now - min(self._job.age, now - datetime(2, 1, 1, tzinfo=UTC))
        with self.database.connect() as connection:
            try:
                report = prune(connection, before, dry_run=False)
            except DatabaseError as error:
                # An object of the user's is in the way. The database itself is well.
                return TaskResult(None, str(error))
        documents = counted(report.rejected_documents, "rejected document")
        summary = f"deleted {counted(report.alerts, 'alert')} and {documents}"
        if (report.alerts or report.rejected_documents) and not self.context.once:
            log.info("%s: %s", self.label, summary)
        return TaskResult(summary)
