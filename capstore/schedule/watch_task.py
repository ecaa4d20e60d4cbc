"""The task that looks for what a watch has to tell."""

import logging
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from capstore.common.text import counted, one_line
from capstore.query.watch_troubles import troubles_of
from capstore.schedule.jobs import WatchJob
from capstore.schedule.tasks import Context, Task, TaskResult
from capstore.watch.live import LiveWatch, Looked

log = logging.getLogger("capstore")

_NOTE_TROUBLES = """
UPDATE cap.watch SET (unplaced, partly_placed, place_problems) = (%s, %s, %s) WHERE name = %s
"""
# No commit tells of a change to the file of places, so it is looked at this often.
_PLACES_PAUSE = timedelta(seconds=10)
_WAITING_PAUSE = timedelta(seconds=0.5)


class WatchTask(Task):
    follows = "present"
    keeps_claim = True
    gap_seconds = 0.3

    def __init__(self, job: WatchJob, context: Context, deliveries: Sequence[Task]) -> None:
        super().__init__(job, job.claim, context.watches, context)
        self._job = job
        self._deliveries = deliveries
        self._watch = LiveWatch(self.database, job.rule, job.receivers)
        # By kind. None until the first look.
        self._troubles: dict[str, str] | None = None

    def turn(self) -> TaskResult:
        now = self._database_time()
        looked = self._watch.look()
        for delivery in self._deliveries:
            delivery.wake.set()
        summary = f"{counted(looked.posted, 'change')} found"
        if untested := sum(looked.blindness):
            summary += f", {counted(untested, 'alert')} not tested"
        problems = self._report(looked).get("places")
        return TaskResult(summary, problems=problems, again_at=self._again_at(looked, now))

    def _again_at(self, looked: Looked, since: datetime) -> datetime | None:
        filters, now = self._job.rule.filters, datetime.now(UTC)
        if looked.is_waiting:
            return now + _WAITING_PAUSE
        due = self._next_change(since, filters.underway)
        return min(due or now + _PLACES_PAUSE, now + _PLACES_PAUSE) if filters.intersects else due

    def _report(self, looked: Looked) -> dict[str, str]:
        """Store the troubles for `status`, and log each as it starts and ends."""
        name, before = self._job.name, self._troubles or {}
        found = {x.kind: x.text for x in troubles_of(name, *looked.blindness, looked.problems)}
        if found != self._troubles:
            with self.database.connect() as connection:
                connection.execute(_NOTE_TROUBLES, [*looked.blindness, looked.problems, name])
        for kind, text in found.items():
            # The number of alerts changes all day, and is no news.
            if kind not in before or (kind == "places" and text != before[kind]):
                log.warning("%s: %s", self.label, one_line(text))
        for kind in before.keys() - found.keys():
            over = "can test every current alert" if kind == "blind" else "can read its places"
            log.info("%s: %s again", self.label, over)
        self._troubles = found
        return found
