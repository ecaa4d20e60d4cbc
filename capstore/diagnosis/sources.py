"""Reading a source once, with no database, and only as much of it as shows whether it works."""

import io
import os
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice

from capstore.cap.publishers import PAGINATORS
from capstore.common.compression import is_archive
from capstore.common.limits import INDEX_BYTES
from capstore.common.text import counted
from capstore.common.times import readable
from capstore.diagnosis.broker import check_broker
from capstore.diagnosis.privacy import Scrubber
from capstore.diagnosis.report import Note
from capstore.diagnosis.sample import Sample
from capstore.ingest.intake import StoppedError
from capstore.net import connections, url_templates
from capstore.net.http import ACCEPT_LIST, Fetcher, FetchError, HttpResponse, NotTriedError
from capstore.net.rate_limit import HostRateLimiter
from capstore.net.urls import redact
from capstore.polling import judging
from capstore.polling.link_reader import LinkReader
from capstore.polling.links import fetch_entry
from capstore.polling.state import PendingFetch
from capstore.polling.stream import SilenceError, StreamSource, is_heartbeat
from capstore.schedule.jobs import SourceJob
from capstore.sources import listings
from capstore.sources.files import read_file, walk
from capstore.sources.items import Document, Entry, Item, Refusal
from capstore.sources.unpack import unpack

_MOST_LINKS = 20
_MOST_FILES = 100
_MOST_ITEMS = 2000
_MOST_DAYS_OLD = 7


class SourceCheck:
    def __init__(
        self, job: SourceJob, scrub: Scrubber, hosts: HostRateLimiter, seconds: float
    ) -> None:
        """`seconds` is all the time that there is."""
        self._job, self._scrub, self._hosts = job, scrub, hosts
        # A request may start until half has gone, and must be answered well within the rest.
        self._last_start = time.monotonic() + seconds / 2
        self._options = replace(job.fetch, timeout=min(job.fetch.timeout, seconds * 0.4))
        self.stop = threading.Event()
        self.sample = Sample(job.origin, scrub)
        # By how many seconds its server's clock is ahead of this machine's.
        self.clock_ahead: float | None = None

    def notes(self) -> Iterator[Note]:
        readers = {"url": self._url, "folder": self._folder, "stream": self._stream}
        if read := readers.get(self._job.source_kind):
            yield from read()
            yield from self.sample.notes()
        else:
            yield "warning", "This kind of source is not checked."

    def _take(self, items: Iterable[Item]) -> int:
        """Counts the records."""
        records = 0
        for item in islice(items, _MOST_ITEMS):
            if self.stop.is_set():
                break
            self.sample.add(item)
            records += isinstance(item, Document | Refusal)
        return records

    def _folder(self) -> Iterator[Note]:
        if not os.path.isdir(folder := self._job.target):
            yield "fault", "Its folder does not exist. Create it, or correct the path."
            return
        files = []
        for entry in walk(folder):
            if isinstance(entry, Refusal):
                self.sample.add(entry)
            elif entry.is_file():
                files.append(entry.path)
        some = f", of which {_MOST_FILES} were read" if len(files) > _MOST_FILES else ""
        yield "ok", f"A folder of {counted(len(files), 'file')}{some}."
        self._take(item for path in files[-_MOST_FILES:] for item in read_file(path, named=False))

    def _stream(self) -> Iterator[Note]:
        job, seconds = self._job, self._options.timeout
        options = replace(job.fetch, timeout=seconds)
        if job.topics:
            links = LinkReader(redact(job.target), options, self.stop, self._hosts)
            yield from check_broker(job, links, seconds, self.sample, self._scrub)
            return
        with closing(StreamSource(job.target, None, options, self.stop, self._hosts)) as stream:
            try:
                items = list(unpack(io.BytesIO(stream.receive()), "stream"))
            except (SilenceError, StoppedError):
                yield "ok", f"Connected. Nothing came in {seconds:g} s, as is usual for a stream."
                return
            except OSError as error:
                yield "fault", f"It can't be read: {self._scrub(connections.explain(error))}."
                return
        alerts = [item for item in items if not is_heartbeat(item)]
        yield "ok", f"Connected{', and had a heartbeat' if len(alerts) < len(items) else ''}."
        self._take(alerts)

    def _url(self) -> Iterator[Note]:
        url = url_templates.filled(self._job.target, now := datetime.now(UTC))
        with closing(Fetcher(url, self._options, self.stop, self._hosts)) as fetcher:
            try:
                reply, body = _get(fetcher, fetcher.url, fetcher.source_is_public())
                if reply.server_time:
                    self.clock_ahead = reply.server_time.timestamp() - time.time()
                if reply.caution:
                    yield "warning", f"{reply.caution}."
                yield from self._page(fetcher, reply, body)
            except FetchError as error:
                if error.status == 404 and url_templates.may_be_missing(url, now):
                    yield "ok", "Today's folder is not there yet."
                else:
                    yield "fault", f"It can't be read: {self._scrub(error)}."

    def _page(self, fetcher: Fetcher, reply: HttpResponse, body: bytes) -> Iterator[Note]:
        head, options = body[:8192], self._options
        may_list = options.match or options.depth is not None or listings.says_it_is_one(head)
        may_list = may_list and not is_archive(head)
        if may_list and (found := listings.read_listing(body, reply.url, options.match)):
            yield from self._listing(fetcher, reply, body, found)
            return
        verdict = judging.judge(
            body, reply.url, last_modified=reply.last_modified, zone=self._job.origin.zone
        )
        reason = self._scrub(verdict.reason)
        if verdict.kind == "error":
            yield "fault", f"The reply holds no alerts: {reason} Check the URL."
            return
        if verdict.kind == "no-list" and self._job.complete:
            yield "fault", f"The reply is no complete list, so it would withdraw nothing: {reason}"
        read_feed = None if is_archive(head) else judging.feed_reader(head)
        feed = read_feed(body, reply.url) if read_feed else None
        records = self._take(unpack(io.BytesIO(body), "reply"))
        linking = [entry for entry in feed.entries if entry.links] if feed else []
        dated = f", dated {readable(verdict.dated_at)}" if verdict.dated_at else ""
        held = f"{counted(records, 'record')} and {counted(len(linking), 'link')}"
        yield "ok", f"It answered with {len(body):,} bytes{dated}: {held}."
        if verdict.dated_at and (datetime.now(UTC) - verdict.dated_at).days > _MOST_DAYS_OLD:
            yield "warning", "It has not changed for over a week. Check that it is still kept up."
        if feed and (unlinked := len(feed.entries) - len(linking)):
            what = counted(unlinked, "entry", "entries")
            yield "warning" if records or linking else "fault", f"No alert or link is in {what}."
        if (feed and feed.next_page) or any(more(reply.url, head, records) for more in PAGINATORS):
            yield "ok", "It has further pages, which were not read."
        yield from self._links(fetcher, linking, "alert", reply.public)

    def _listing(
        self, fetcher: Fetcher, reply: HttpResponse, body: bytes, found: listings.DirectoryListing
    ) -> Iterator[Note]:
        """Down one line of folders, the last by name, which is usually the latest."""
        for _ in range(self._options.depth or 0):
            if not found.folders:
                break
            reply, body = _get(fetcher, max(found.folders), reply.public)
            if not (inner := listings.read_listing(body, reply.url, self._options.match)):
                raise FetchError("the reply for one of its folders is no listing")
            found = inner
        yield "ok", f"A directory listing, with {counted(len(found.files), 'file')} to fetch."
        everything = listings.read_listing(body, reply.url, ["*"])
        if not found.files and everything and everything.files:
            yield "fault", f"None of its {counted(len(everything.files), 'file')} fits match."
        elif not found.files and found.folders:
            yield "fault", "Its files are in folders that are not entered. Raise depth."
        yield from self._links(fetcher, found.files[::-1], "file", reply.public)

    def _links(
        self, fetcher: Fetcher, entries: list[Entry], kind: str, public: bool
    ) -> Iterator[Note]:
        failures: Counter[str] = Counter()
        tried = 0
        for entry in entries[:_MOST_LINKS]:
            if tried and time.monotonic() > self._last_start:
                break
            try:
                fetched = fetch_entry(fetcher, PendingFetch([entry.key], entry.links, kind), public)
            except NotTriedError:
                break
            except FetchError as error:
                failures[self._scrub(error)] += 1
            else:
                with fetched.body or io.BytesIO() as body:
                    self._take(unpack(body, "reply"))
                if fetched.lacking:
                    failures[self._scrub(fetched.lacking)] += 1
            tried += 1
        if tried < len(entries):
            yield "ok", f"Tried {tried} of its {counted(len(entries), 'link')}."
        for reason, count in failures.most_common():
            yield "fault", f"{count} of {counted(tried, 'link')} failed: {reason}."


def _get(fetcher: Fetcher, url: str, public: bool) -> tuple[HttpResponse, bytes]:
    reply = fetcher.get(url, INDEX_BYTES, public=public, accept=ACCEPT_LIST)
    with reply.body or io.BytesIO() as body:
        return reply, body.read()
