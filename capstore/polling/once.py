"""One ingest of the URLs that a user names, in order with any files between them."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby

from capstore.errors import UsageError
from capstore.ingest.files import ingest_files
from capstore.ingest.intake import Intake
from capstore.ingest.report import Outcome
from capstore.net import url_templates
from capstore.net.background import host_of
from capstore.net.http import FetchOptions
from capstore.net.rate_limit import HostRateLimiter
from capstore.net.urls import is_url, redact
from capstore.polling.link_reader import LinkReader
from capstore.polling.shapes import ShapeFetcher
from capstore.polling.source import Polled, note_poll
from capstore.polling.url import UrlSource
from capstore.sources.files import Source

_MOST_KNOWN = 10_000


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
    identifiers: dict[str, set[str]] = {url: set() for url in urls}

    def poll(pooled: Intake, url: str) -> Polled:
        def heard(outcome: Outcome) -> None:
            is_new = any(item.code == "shape-by-link" for item in outcome.findings)
            # An archive may repeat millions of alerts, and a feed that links shapes has few.
            is_known = outcome.kind == "duplicate" and len(identifiers[url]) < _MOST_KNOWN
            if outcome.identifier and (is_new or is_known):
                identifiers[url].add(outcome.identifier)
            if intake.on_outcome:
                intake.on_outcome(outcome)

        source = UrlSource(url, options, intake.stop, hosts, complete=is_list)
        return source.poll(replace(pooled, on_outcome=heard))

    with intake.as_one_load() as pooled:
        polled = [poll(pooled, url) for url in urls]
        for url in urls:
            reader = LinkReader(
                url_templates.filled(url, datetime.now(UTC)), options, intake.stop, hosts
            )
            _fetch_shapes(pooled, reader, host_of(url), identifiers[url])
    return polled


def _fetch_shapes(intake: Intake, reader: LinkReader, host: str, identifiers: set[str]) -> None:
    readers, finished = {"": reader, intake.origin.name or "": reader}, threading.Event()
    fetcher = ShapeFetcher(readers, intake.stop, finished, identifiers=identifiers, host=host)
    for _, failure in fetcher.drain(intake.database):
        intake.record(failure)
