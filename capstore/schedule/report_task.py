"""A report as a scheduled layer. It may take minutes, so it keeps out of the live layers' way."""

from capstore.common.process_pool import ProcessPool
from capstore.common.retry import Backoff
from capstore.common.text import counted
from capstore.db.connection import Database
from capstore.errors import CapstoreError
from capstore.export.job import ExportReport
from capstore.ingest.intake import StoppedError
from capstore.schedule.jobs import LayerJob, ReportJob
from capstore.schedule.tasks import Context, LayerTask, Task, TaskResult

_LOOK_SECONDS = 0.2


def layer_task(job: LayerJob, context: Context) -> Task:
    return ReportTask(job, context) if isinstance(job, ReportJob) else LayerTask(job, context)


class ReportTask(Task):
    """No commit wakes it, and it has a process and a connection of its own."""

    retry = Backoff(60, 3600)

    def __init__(self, job: ReportJob, context: Context) -> None:
        super().__init__(job, job.kind + job.target, context.layers, context)
        self._job = job

    def turn(self) -> TaskResult:
        with ProcessPool(_written, 1) as pool:
            pending = pool.submit((self.database.url, self._job))
            while not pending.done():
                if self.context.stop.wait(_LOOK_SECONDS):
                    raise StoppedError
            result = pending.result()
        if isinstance(result, CapstoreError):
            raise result
        return TaskResult(f"{counted(result.alerts, 'alert')}, {counted(result.features, 'chain')}")


def _written(request: tuple[str, ReportJob]) -> ExportReport | CapstoreError:
    """The error is returned, as a worker that raises has its work done again by the caller."""
    from capstore.export.report.page import write

    url, job = request
    try:
        return write(Database(url), job.target, job.filters, job.report)
    except CapstoreError as error:
        return error
