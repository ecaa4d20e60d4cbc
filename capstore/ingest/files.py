"""One ingest of files, folders, bytes and streams. `polling.once` does the same for URLs."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import partial

from capstore.common.times import When, parse_time
from capstore.common.workers import checked_jobs
from capstore.derive.lists import CLOCK_SKEW
from capstore.errors import UsageError
from capstore.ingest import complete, link_memory
from capstore.ingest.intake import Intake
from capstore.sources.files import Source, check_exist, read_source


def check_arguments(
    intake: Intake, sources: Sequence[Source], are_lists: bool, as_of: When | None
) -> datetime | None:
    """Raises `UsageError` before anything is read. Gives `as_of` as an instant."""
    check_exist(sources)
    checked_jobs(intake.jobs)
    if as_of is None:
        return None
    if not are_lists:
        raise UsageError("--as-of is the time of a complete list. Add --complete.")
    at, now = parse_time(as_of, intake.origin.zone, "--as-of")[0], complete.database_time(intake)
    if at > now + CLOCK_SKEW:
        raise UsageError("--as-of is in the future. Give the time at which the list was current.")
    return min(at, now)


def ingest_files(intake: Intake, sources: Iterable[Source]) -> None:
    intake.for_loose_files().ingest(item for source in sources for item in read_source(source))


def ingest_lists(intake: Intake, sources: Iterable[Source], at: datetime | None) -> None:
    """The files are one complete list `at` a time, or else each is one at its own time."""
    if not (name := intake.origin.name):
        raise UsageError("--complete needs --name for files, to tell whose lists they are.")
    items = (item for source in sources for item in read_source(source, contents=True))
    with intake.as_one_load() as pooled:
        memory = partial(link_memory.linked, pooled.database)
        if at:
            complete.ingest_as_one(intake, items, name, at, memory)
        else:
            complete.ingest_each(intake, pooled, items, name, memory)
