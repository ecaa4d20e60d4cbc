"""[boundaries]: reading the table, and the task that fetches what the alerts need."""

import logging
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from capstore.common.text import one_line
from capstore.db.pool import PooledDatabase
from capstore.errors import UsageError
from capstore.geocodes.catalogue import checked_sets
from capstore.geocodes.downloads import Downloads, checked_mirror
from capstore.geocodes.updater import BoundaryUpdater
from capstore.net.http import FetchOptions
from capstore.schedule.jobs import BoundariesJob, Timing
from capstore.schedule.tables import ValueKind, checked_table
from capstore.schedule.tasks import Context, Task, TaskResult

log = logging.getLogger("capstore")

_KEYS: dict[str, ValueKind] = {
    "fetch": ("true or false", bool),
    "sets": ("text or a list", str | list),
    "mirror": ("a folder or a URL, in quotes", str),
}
# Commits wake the task, so this is only how often it looks for a file that has grown old.
_TIMING = Timing(timedelta(hours=1), None, UTC)
_GAP_SECONDS = 1, 30


def read_boundaries(table: dict[str, Any], top: dict[str, Any], base: Path) -> BoundariesJob | None:
    table = checked_table(table, list(_KEYS), _KEYS)
    sets = table.get("sets", [])
    sets = [sets] if isinstance(sets, str) else sets
    if not all(isinstance(name, str) for name in sets):
        raise UsageError('sets takes names in quotes, such as ["us"].')
    FetchOptions(contact=top.get("contact")).header_values()
    job = BoundariesJob(
        *("boundaries", _TIMING, table.get("fetch", True), checked_sets(sets)),
        mirror=checked_mirror(table["mirror"], base) if "mirror" in table else None,
        contact=top.get("contact"),
    )
    return job if job.as_needed or job.sets else None


class BoundariesTask(Task):
    follows = "all"

    def __init__(self, job: BoundariesJob, context: Context) -> None:
        # A connection of its own, as placing an archive keeps it for long.
        self._pool = PooledDatabase(context.layers, 1)
        super().__init__(job, "boundaries", self._pool, context)
        self.label = "boundaries"
        downloads = Downloads(job.mirror, context.stop, job.contact, context.hosts)
        self._updater = BoundaryUpdater(
            self._pool, downloads, context.stop, job.sets, as_needed=job.as_needed
        )
        self._summary = "nothing to fetch"

    def turn(self) -> TaskResult:
        began = time.monotonic()
        reports = self._updater.update()
        # With many unplaced alerts, even a turn that finds nothing to do takes a while.
        idle = 0 if reports else time.monotonic() - began
        self.gap_seconds = min(max(10 * idle, _GAP_SECONDS[0]), _GAP_SECONDS[1])
        for report in reports:
            if (report.loaded or report.areas_changed) and not self.context.once:
                log.info("%s: %s", self.label, one_line(str(report)))
            for warning in report.warnings:
                log.warning("%s: %s", self.label, one_line(warning))
        self._summary = "; ".join(map(str, reports)) or self._summary
        wait = self._updater.seconds_to_wait()
        again_at = None if wait is None else datetime.now(UTC) + timedelta(seconds=wait)
        if errors := self._updater.errors():
            more = f" ({len(errors) - 1} more files fail too.)" if len(errors) > 2 else ""
            failure = " ".join(errors[: 1 if more else 2]) + more
            return TaskResult(None, failure, again_at=again_at)
        return TaskResult(self._summary, again_at=again_at)

    def close(self) -> None:
        self._pool.close()
