"""One ingest of the URLs that a user names, in order with any files between them."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby

from capstore.errors import UsageError
from capstore.ingest.files import ingest_files
from capstore.ingest.intake import Intake
from capstore.net.http import FetchOptions
from capstore.net.rate_limit import HostRateLimiter
from capstore.net.urls import is_url, redact
from capstore.polling.source import Polled, note_poll
from capstore.polling.url import UrlSource
from capstore.sources.files import Source


def ingest_urls(intake: Intake, sources: Sequence[Source], options: FetchOptions) -> None:
    for remote, group in groupby(sources, is_url):
        if remote:
            polled = _poll(intake, list(map(str, group)), options, False)
            if intake.origin.name:
                note_poll(intake, intake.origin.name, polled)
        else:
            ingest_files(intake, group)


def ingest_lists(
    intake: Intake, sources: Sequence[Source], options: FetchOptions, at: datetime | None
) -> None:
    if at or not all(map(is_url, sources)):
        raise UsageError(
            "A list that is fetched has the time of the fetch. Leave out --as-of and any files."
        )
    name, urls = intake.origin.name, list(map(str, sources))
    # URLs under one name are the parts of one list.
    for parts in [urls] if name else [[url] for url in urls]:
        note_poll(intake, name or redact(parts[0]), _poll(intake, parts, options, True))


def _poll(intake: Intake, urls: list[str], options: FetchOptions, is_list: bool) -> list[Polled]:
    hosts = HostRateLimiter()
    with intake.as_one_load() as pooled:
        return [
            UrlSource(url, options, intake.stop, hosts, complete=is_list).poll(pooled)
            for url in urls
        ]
