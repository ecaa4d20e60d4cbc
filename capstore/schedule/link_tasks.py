"""The tasks for MQTT subscriptions, and for the shapes that alerts have behind links."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from capstore.common.text import one_line
from capstore.ingest.intake import Intake
from capstore.net import url_templates
from capstore.net.urls import is_url, redact
from capstore.polling.link_reader import LinkReader
from capstore.polling.mqtt import MqttSource
from capstore.polling.shapes import ShapeFetcher
from capstore.polling.source import Polled, note_poll
from capstore.schedule.jobs import ListedJob, SourceJob, Timing
from capstore.schedule.tasks import Context, StreamTask, Task, TaskResult, log

_MOST_REMEMBERED = 1000


class MqttTask(StreamTask):
    def _poll(self, intake: Intake) -> Polled:
        source = self._source
        assert isinstance(source, MqttSource)
        polled = source.drain(intake) if self.context.once else source.poll(intake)
        note_poll(intake, self._job.name, [polled])
        return polled


class ShapesTask(Task):
    """One for all sources, and apart from them, so that a slow shape delays no poll."""

    follows = "all"
    gap_seconds = 0.2

    def __init__(self, sources: Sequence[SourceJob], context: Context) -> None:
        every_minute = Timing(timedelta(minutes=1), None, UTC)
        super().__init__(ListedJob("shapes", every_minute), "", context.sources, context)
        readers = {
            job.name: LinkReader(_address(job), job.fetch, context.stop, context.hosts)
            for job in sources
        }
        self._fetcher = ShapeFetcher(readers, context.stop, self.wake)
        self._logged: set[str] = set()

    def turn(self) -> TaskResult:
        work = self._fetcher.drain if self.context.once else self._fetcher.step
        failures = work(self.database)
        if len(self._logged) > _MOST_REMEMBERED:
            self._logged.clear()
        for name, item in failures:
            if item.source not in self._logged:
                self._logged.add(item.source)
                log.warning("source %s: %s", name, one_line(f"{item.source}: {item.reason}"))
        seconds = self._fetcher.seconds_to_next(self.database)
        return TaskResult(
            "",
            problems=" ".join(item.reason for _, item in failures) or None,
            again_at=None if seconds is None else datetime.now(UTC) + timedelta(seconds=seconds),
        )


def _address(job: SourceJob) -> str:
    """A URL keeps its credentials, which go only to its own server. A broker's go nowhere."""
    if is_url(job.target):
        return url_templates.filled(job.target, datetime.now(UTC))
    return redact(job.target)
