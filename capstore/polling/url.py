"""A URL that gives an alert, an archive, a feed, a JSON collection or a directory listing."""

import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import IO, NamedTuple

from capstore.cap.publishers import PAGINATORS
from capstore.common.compression import is_archive
from capstore.common.limits import INDEX_BYTES, MB
from capstore.common.times import readable
from capstore.derive.lists import CompleteList, Listed
from capstore.ingest.complete import database_time
from capstore.ingest.intake import Intake
from capstore.ingest.list_reading import SAYS_ERROR, ListReading, alert_of
from capstore.ingest.reads import Read
from capstore.ingest.report import Outcome
from capstore.net import url_templates
from capstore.net.http import ACCEPT_LIST, Fetcher, FetchError, FetchOptions, HttpResponse
from capstore.net.rate_limit import HostRateLimiter
from capstore.net.urls import redact
from capstore.polling import dating, judging
from capstore.polling.links import Links, failed
from capstore.polling.source import Polled
from capstore.polling.state import CompletedFetch, LastPoll, PollState, Validators, key_of
from capstore.sources import feeds, listings
from capstore.sources.items import Document, Entry, Index, Item, Refusal
from capstore.sources.unpack import unpack

log = logging.getLogger("capstore")

_SOURCE_BYTES = 4096 * MB
# A listing gives times to the minute, so a folder can still change while its time stays the same.
_STABLE_SECONDS = 120
_MOST_FOLDERS = 5000
_UNUSABLE = "its reply is an error page, or is cut off. See: capstore rejected"


class _SeenFolder(NamedTuple):
    # What its parent's listing says of it, and since when.
    mark: str
    since: float
    is_stable: bool


class UrlSource:
    def __init__(
        self,
        url: str,
        options: FetchOptions,
        stop: threading.Event,
        hosts: HostRateLimiter,
        *,
        complete: bool = False,
    ) -> None:
        self.url = url
        self.options = options
        self.stop = stop
        self.hosts = hosts
        self.complete = complete
        # The innermost folders of a listing, as they were at the last poll.
        self.folders: dict[str, _SeenFolder] = {}
        # By its service's terms: the monotonic time before which it must not be asked again.
        self.fresh_until = 0.0
        self._caution: str | None = None

    def poll(self, intake: Intake) -> Polled:
        """Failures go in the report too."""
        if (left := self.fresh_until - time.monotonic()) > 0:
            return Polled(again_at=datetime.now(UTC) + timedelta(seconds=left))
        now = database_time(intake)
        fetcher = Fetcher(url_templates.filled(self.url, now), self.options, self.stop, self.hosts)
        try:
            polled = (poll := _UrlPoll(self, intake, fetcher, now)).run()
        finally:
            # Sockets kept for hundreds of sources would run the process out of files.
            fetcher.close()
        if reply := poll.first_reply:
            if reply.caution and reply.caution != self._caution:
                log.warning("%s: %s.", redact(fetcher.url), reply.caution)
                self._caution = reply.caution
            # A poll that is left out counts as sound, so it may only follow one that was.
            if not (polled.failure or polled.no_list or intake.report.failed):
                self.fresh_until = time.monotonic() + reply.fresh_seconds
        return polled

    def close(self) -> None:
        self.folders.clear()


class _UrlPoll:
    def __init__(self, source: UrlSource, intake: Intake, fetcher: Fetcher, now: datetime) -> None:
        self.source = source
        self.options = source.options
        self.intake = intake
        self.fetcher = fetcher
        self.now = now
        self.state = PollState(intake.database, source.url)
        self.public = fetcher.source_is_public()
        self.reading = ListReading()
        # The next page, where the service leaves the client to count.
        self.computed_page: str | None = None
        self.first_reply: HttpResponse | None = None
        self.folders: dict[str, _SeenFolder] = {}
        # The files in a folder may change without a change to its parent's listing.
        self.allows_conditional_get = (
            not url_templates.has_time(source.url) and not self.options.depth
        )
        self.needs_list = source.complete or intake.origin.revise
        self.known = self.state.known()
        self.pages_read = Read(is_fresh=True)
        # The alerts that were new, but for those of earlier days and archives.
        self.stored: set[Listed] = set()

    def run(self) -> Polled:
        known, failure = self.known, None
        try:
            if known.not_before:
                raise FetchError(f"the server asked for a pause until {readable(known.not_before)}")
            self.read(known)
        except FetchError as error:
            failure = error
            if not isinstance(error, _RejectedReplyError):
                failed(self.intake, self.fetcher.url, error)
            if error.retry_after:
                self.state.set_retry_after(error.retry_after)
        if not (known.not_before or (failure and failure.retry_after)):
            self.follow_links()
        flaw, stored = self.reading.flaw, self.stored if self.source.complete else ()
        is_unchanged = self.first_reply and self.first_reply.body is None
        is_whole = not (failure or flaw or is_unchanged)
        self.state.note_unfetched(self.intake.origin.name, self.reading.entries, is_whole=is_whole)
        if failure:
            is_answer = isinstance(failure, _RejectedReplyError) and self.source.complete
            back_off = failure.busy or failure.status == 403
            return Polled(str(failure), back_off, None, _UNUSABLE if is_answer else None, stored)
        if flaw or not self.needs_list:
            return Polled(no_list=flaw if self.source.complete else None, stored=stored)
        found = self.complete_list()
        return Polled(found=found if self.source.complete else None, stored=stored)

    def complete_list(self) -> CompleteList:
        listed, dated_at = self.reading.listed(self.state.linked), None
        if self.reading.dated_at:
            date = dating.judged(self.reading.dated_at, self.known.dated, listed, self.now)
            if date != self.known.dated:
                self.state.remember_date(date)
            dated_at = None if date.is_frozen else date.at
        unfetched_since = self.state.unfetched_since(self.reading.entries)
        return CompleteList(self.now, listed, True, dated_at, unfetched_since)

    def read(self, known: LastPoll) -> None:
        # A 304 is of no use where there is no list for it to repeat.
        is_conditional = self.allows_conditional_get and (known.last_list or not self.needs_list)
        # It would also hide a revision that was refused, and may be allowed by now.
        if self.intake.origin.revise and known.last_list and known.last_list.has_conflict:
            is_conditional = False
        conditions = known.validators if is_conditional else (None, None)
        try:
            validators = self.pages(self.fetcher.url, conditions, is_current=True)
        except FetchError as error:
            if error.status != 404 or not url_templates.may_be_missing(self.fetcher.url, self.now):
                raise
            validators = None, None
            self.reading.refuse("today's folder is not there yet.")
        if validators is None:
            self.reading = known.last_list or self.reading
            return
        # A later 304 must repeat the last list that counted, and not this reply.
        if dating.flaw(self.reading.dated_at, known.dated, self.now):
            return
        read_at = self.catch_up(known.read_at) if url_templates.has_time(self.source.url) else None
        self.source.folders = self.folders
        # Only now: a 304 must never hide a page that was not dealt with.
        last_list = self.reading if self.needs_list and self.allows_conditional_get else None
        self.state.remember(LastPoll(validators, None, last_list, read_at), known)

    def catch_up(self, last_read: datetime | None) -> datetime | None:
        """Read the days since the last poll. Gives the time up to which all have been read."""
        current, self.reading = self.reading, ListReading()
        try:
            for url in url_templates.missed(self.source.url, self.now, last_read):
                try:
                    self.pages(url, (None, None))
                except FetchError as error:
                    if error.status not in (404, 410):
                        failed(self.intake, url, error)
                        return last_read
        finally:
            self.reading = current
        # To the hour, so that most polls write nothing.
        return self.now.replace(minute=0, second=0, microsecond=0)

    def pages(
        self, first: str, validators: Validators, *, is_current: bool = False
    ) -> Validators | None:
        """Gives the first page's validators, or None if it has not changed."""
        self.pages_read, self.computed_page = Read(is_fresh=is_current), None
        url: str | None = first
        seen: dict[str, HttpResponse] = {}
        while url and url not in seen and len(seen) < self.options.max_pages:
            reply = seen[url] = self.get(url, (None, None) if seen else validators)
            if reply.body is None:
                return None
            with reply.body:
                url = self.page(reply, reply.body, is_first=is_current and len(seen) == 1)
        if url and url not in seen:
            reason = (
                f"not read, as there are more than {self.options.max_pages} pages. See max-pages."
            )
            self.intake.record(Outcome("skipped", redact(url), reason, "max-pages"))
            self.reading.refuse("it has too many pages. See max-pages.")
        return seen[first].etag, seen[first].last_modified

    def get(self, url: str, validators: Validators = (None, None)) -> HttpResponse:
        reply = self.fetcher.get(
            url, _SOURCE_BYTES, public=self.public, accept=ACCEPT_LIST, validators=validators
        )
        self.public = reply.public
        self.first_reply = self.first_reply or reply
        return reply

    def page(self, reply: HttpResponse, body: IO[bytes], *, is_first: bool) -> str | None:
        """Store its alerts and note its links. Gives the next page."""
        url, head, size = reply.url, body.read(8192), body.seek(0, 2)
        body.seek(0)
        # With one record a line, the page after the last is empty.
        if not size and self.computed_page:
            return None

        def date(written: str | None = None) -> None:
            if is_first and self.needs_list:
                self.note_date(dating.of(written, reply.last_modified, self.intake.origin.zone))

        if is_archive(head):
            # A member that is not compressed could pass for the page itself.
            date()
            self.store(body, redact(url), is_read=False)
            return None
        options, feed = self.options, None
        if options.match or options.depth is not None or listings.says_it_is_one(head):
            if self.listing(url, body.read(INDEX_BYTES), options.depth or 0):
                date()
                return None
        elif size <= INDEX_BYTES and (read_feed := judging.feed_reader(head)):
            feed = read_feed(body.read(), url)
        date(feed.updated if feed else None)
        if feed:
            self.note_feed(feed, redact(url))
        body.seek(0)
        records = self.store(body, redact(url), is_read=feed is not None)
        computed = (paginator(url, head, records) for paginator in PAGINATORS)
        self.computed_page = next(filter(None, computed), None)
        return self.computed_page or (feed.next_page if feed else None)

    def note_date(self, at: datetime | None) -> None:
        self.reading.dated_at = at
        self.pages_read.is_stale = dating.is_stale(at, self.known.dated)
        if flaw := dating.flaw(at, self.known.dated, self.now):
            self.reading.refuse(flaw)

    def note_feed(self, feed: feeds.Feed, name: str) -> None:
        if feed.reports_error:
            self.reading.refuse(SAYS_ERROR)
        self.reading.add_page(feed.entries, feed.embedding_ids)
        linking = [entry for entry in feed.entries if entry.links]
        self.state.note_listed(linking, "alert", complete=self.source.complete)
        if feed.archive:
            self.state.note_listed([Entry(key_of(feed.archive), [feed.archive])], "archive")
        if unlinked := len(feed.entries) - len(linking):
            self.intake.record(Outcome("index", name, entries=unlinked))
        if feed.past_limit:
            self.intake.record(Outcome("failed", name, f"{feed.past_limit}.", "limit"))
            self.reading.refuse(f"{feed.past_limit}. Narrow its address.")

    def store(self, body: IO[bytes], name: str, *, is_read: bool) -> int:
        """Counts the records. `is_read` says whether the page's entries have been noted."""
        records, unusable = 0, None

        def items() -> Iterator[Item]:
            nonlocal records, unusable
            for item in unpack(body, name):
                records += isinstance(item, Document | Refusal)
                if isinstance(item, Refusal) and item.source == name:
                    unusable = item.reason
                if not isinstance(item, Index):
                    yield item
                elif item.entries and not is_read:
                    self.reading.refuse("it has links that are not followed. Poll the feed itself.")
                    yield item

        def heard(outcome: Outcome) -> None:
            nonlocal unusable
            if (outcome.source, outcome.code) == (name, "not-xml"):
                unusable = outcome.reason
            if self.needs_list:
                self.reading.add_outcome(outcome)
                if outcome.kind == "stored" and self.pages_read.is_fresh:
                    self.stored.update(filter(None, [alert_of(outcome)]))

        replace(self.intake, read=self.pages_read).ingest(items(), heard)
        if unusable:
            raise _RejectedReplyError(f"the reply was not usable: {unusable.rstrip('.')}")
        return records

    def listing(self, url: str, page: bytes, depth: int) -> bool:
        """Note the files in a directory listing and below it. Says whether it was one."""
        if (found := listings.read_listing(page, url, self.options.match)) is None:
            return False
        self.reading.add_page(found.files, ())
        self.state.note_listed(found.files, "file", complete=self.source.complete)
        for folder, mark in sorted(found.folders.items(), reverse=True) if depth else ():
            try:
                self.folder(folder, mark, depth - 1)
            except FetchError as error:
                failed(self.intake, folder, error)
                self.folders.pop(folder, None)
                self.reading.refuse("a folder in it can't be read. See: capstore status")
        return True

    def folder(self, url: str, mark: str, depth: int) -> None:
        last, now = self.source.folders.get(url), time.monotonic()
        since = last.since if last and last.mark == mark else now
        if len(self.folders) >= _MOST_FOLDERS:
            raise FetchError(f"the listing has more than the limit of {_MOST_FOLDERS:,} folders")
        self.folders[url] = _SeenFolder(mark, since, now - since > _STABLE_SECONDS)
        # A folder's time tells only of what lies directly in it.
        if (
            mark
            and not depth
            and not self.needs_list
            and last
            and last.is_stable
            and last.mark == mark
        ):
            return
        reply = self.get(url)
        assert reply.body
        with reply.body:
            if reply.url != url or not self.listing(url, reply.body.read(INDEX_BYTES), depth):
                raise FetchError("the reply is no listing of that folder")

    def follow_links(self) -> None:
        """Fetch what is pending from this poll and earlier ones."""
        links = Links(self.intake, self.fetcher, self.state, self.public, self.listed_beside)
        again = self.state.to_recheck(self.reading.entries) if self.intake.origin.revise else []
        pending = self.state.pending()
        if wanted := [*(item for item in pending if item.kind != "archive"), *again]:
            links.fetch(wanted)
            self.stored |= links.stored
        if any(item.kind == "archive" for item in pending):
            self.archives(links)

    def listed_beside(self, links: set[str]) -> set[Listed]:
        """The alerts that the reply embeds, and that its other links last gave."""
        others = {entry.links[0] for entry in self.reading.entries if entry.links} - links
        return self.reading.alerts.union(*self.state.linked(list(others)).values())

    def archives(self, links: Links) -> None:
        """Each is read once, and is no part of a complete list. Past max-pages, they wait."""
        current, self.reading = self.reading, ListReading()
        tried: set[str] = set()
        while len(tried) < self.options.max_pages:
            pending = [item for item in self.state.pending() if item.links[0] not in tried]
            if (
                archive := next((item for item in pending if item.kind == "archive"), None)
            ) is None:
                break
            tried.add(archive.links[0])
            try:
                self.pages(archive.links[0], (None, None))
                self.state.mark_fetched([CompletedFetch(archive)])
            except FetchError as error:
                links.give_up(archive, error)
        links.fetch(
            item for item in self.state.pending() if item.kind != "archive" and not item.failures
        )
        self.reading = current


class _RejectedReplyError(FetchError):
    """The reply was rejected, and so is in the report already."""
