"""One ingest of the files and addresses that a user names."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from typing import TYPE_CHECKING, Any

from capstore.common.times import When, parse_time
from capstore.common.workers import checked_jobs
from capstore.errors import UsageError
from capstore.ingest import complete, loading
from capstore.ingest.intake import Intake
from capstore.ingest.report import IngestReport
from capstore.net.addresses import redact
from capstore.polling.source import Polled
from capstore.polling.state import PollState
from capstore.sources.files import Source, check_exist, is_url, read_source

if TYPE_CHECKING:
    from capstore.net.http import FetchOptions


def ingest(
    intake: Intake,
    sources: Sequence[Source],
    fetching: dict[str, Any],
    *,
    are_lists: bool,
    as_of: When | None,
) -> IngestReport:
    """`fetching` has the fields of `FetchOptions`, which matter only if there is an address."""
    check_exist(sources)
    checked_jobs(intake.jobs)
    if as_of is not None and not are_lists:
        raise UsageError("--as-of is the time of a complete list. Add --complete.")
    options = None
    if any(map(is_url, sources)):
        from capstore.net.http import FetchOptions

        options = FetchOptions(**fetching).checked()
    if are_lists:
        at = None if as_of is None else parse_time(as_of, intake.origin.zone, "--as-of")[0]
        _ingest_lists(intake, sources, options, at)
    else:
        _ingest_plainly(intake, sources, options)
    return intake.report


def _ingest_plainly(
    intake: Intake, sources: Sequence[Source], options: "FetchOptions | None"
) -> None:
    for remote, group in groupby(sources, is_url):
        if remote and options:
            _poll(intake, list(map(str, group)), options, False)
        else:
            intake.ingest(item for source in group for item in read_source(source))


def _ingest_lists(
    intake: Intake, sources: Sequence[Source], options: "FetchOptions | None", at: datetime | None
) -> None:
    name = intake.origin.name
    if options:
        if at or not all(map(is_url, sources)):
            raise UsageError(
                "A list that is fetched has the time of the fetch. Leave out --as-of and any files."
            )
        urls = list(map(str, sources))
        # Addresses under one name are the parts of one list.
        for parts in [urls] if name else [[url] for url in urls]:
            polled = _poll(intake, parts, options, True)
            if polled[0].at and all(part.listed is not None for part in polled):
                listed = (item for part in polled for item in part.listed or ())
                complete.note(intake, name or redact(parts[0]), polled[0].at, listed)
        return
    if not name:
        raise UsageError("--complete needs --name for files, to tell whose lists they are.")
    items = (item for source in sources for item in read_source(source, contents=True))
    with _loading(intake) as pooled:
        linked = PollState(pooled.database, None).linked
        if at:
            complete.ingest_as_one(intake, items, name, at, linked)
        else:
            complete.ingest_each(intake, items, name, linked)


def _poll(intake: Intake, urls: list[str], options: "FetchOptions", is_list: bool) -> list[Polled]:
    # HTTP is slow to import, and most ingests need none.
    from capstore.net.network import HostRateLimiter
    from capstore.polling.address import UrlSource

    hosts = HostRateLimiter()
    with _loading(intake) as pooled:
        return [
            UrlSource(url, options, intake.stop, hosts, complete=is_list).poll(pooled)
            for url in urls
        ]


@contextmanager
def _loading(intake: Intake) -> Iterator[Intake]:
    """The intake with one connection for its many small steps, marked as loading throughout."""
    from capstore.db.pool import PooledDatabase

    with closing(PooledDatabase(intake.database, 1)) as database:
        with database.connect() as connection:
            loading.begin(connection, intake.origin.name)
        yield replace(intake, database=database)
