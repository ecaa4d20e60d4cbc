"""One poll of an address: an alert, an archive, or an index and the alerts it links to."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice
from typing import IO, NamedTuple

from capstore.derive.lists import Listed
from capstore.ingest.complete import Reading, alert_of, is_from
from capstore.ingest.intake import Intake, StoppedError
from capstore.ingest.report import Outcome
from capstore.limits import INDEX_BYTES, MB
from capstore.schedule.memory import Memory, Validators
from capstore.sources import feeds
from capstore.sources.addresses import redact
from capstore.sources.http import Fetcher, FetchError, FetchOptions, Reply
from capstore.sources.items import Contents, Document, Entry, Index, Item, Refusal
from capstore.sources.unpack import unpack
from capstore.times import readable

_SOURCE_BYTES = 4096 * MB
_ENTRY_BYTES = 32 * MB
_AT_ONCE = 4
# Fetched entries are stored when this many wait, or when the rest are slow to come.
_ENTRIES_PER_INGEST = 50
_PATIENCE_SECONDS = 1
# Dead links take turns over several polls, so that they never keep the next poll waiting long.
_RETRY_SECONDS = 60

_Fetched = tuple[Entry, str, IO[bytes]]


class Polled(NamedTuple):
    # Why the source itself could not be read.
    failure: FetchError | None
    at: datetime
    # What a complete source lists, if the whole of it was read.
    listed: set[Listed] | None = None


def poll(intake: Intake, url: str, options: FetchOptions, *, complete: bool = False) -> Polled:
    """Failures go in the report."""
    with (
        closing(Fetcher(url, options, intake.stop)) as fetcher,
        intake.database.connect() as connection,
    ):
        return _Poll(intake, fetcher, Memory(connection, url), options, complete).run()


class _Poll:
    def __init__(
        self,
        intake: Intake,
        fetcher: Fetcher,
        memory: Memory,
        options: FetchOptions,
        complete: bool,
    ) -> None:
        self.intake = intake
        self.fetcher = fetcher
        self.memory = memory
        self.options = options
        self.complete = complete
        self.public = fetcher.source_is_public()
        self.reading = Reading()

    def fail(self, url: str, reason: object) -> None:
        self.intake.record(Outcome("failed", redact(url), f"{reason}.", "fetch"))

    def run(self) -> Polled:
        known, started = self.memory.validators(), datetime.now(UTC)
        if known.not_before:
            error = FetchError(f"the server asked for a pause until {readable(known.not_before)}")
            self.fail(self.fetcher.url, error)
            return Polled(error, started)
        failure = self.pages(known)
        if failure and failure.retry_after:
            self.memory.rest(failure.retry_after)
        else:
            self.entries()
        if failure or not self.complete or not self.reading.is_whole:
            return Polled(failure, started)
        return Polled(None, started, self.reading.listed(self.memory.linked))

    def pages(self, known: Validators) -> FetchError | None:
        given = {"If-None-Match": known.etag, "If-Modified-Since": known.last_modified}
        # A 304 is of no use to a complete source that has no list for it to repeat.
        may_ask = known.last_list or not self.complete
        conditions = {name: value for name, value in given.items() if value and may_ask}
        url: str | None = self.fetcher.url
        seen: dict[str, Reply] = {}
        while url and url not in seen and len(seen) < self.options.max_pages:
            try:
                headers = None if seen else conditions
                reply = self.fetcher.get(url, _SOURCE_BYTES, public=self.public, headers=headers)
            except FetchError as error:
                self.fail(url, error)
                return error
            seen[url], self.public = reply, reply.public
            if reply.body is None:
                self.reading = known.last_list or self.reading
                return None
            with reply.body:
                url, sound = self.page(reply, reply.body)
            if not sound:
                return FetchError("the reply was not usable")
        if url and url not in seen:
            reason = f"not read, as the feed has more than {self.options.max_pages} pages."
            self.intake.record(Outcome("skipped", redact(url), reason, "max-pages"))
            self.reading.is_whole = False
        self.memory.set_last_list(self.reading if self.complete and self.reading.is_whole else None)
        # Only now: a 304 must never hide a page that was not dealt with.
        first = seen[self.fetcher.url]
        self.memory.set_validators(first.etag, first.last_modified)
        return None

    def page(self, reply: Reply, body: IO[bytes]) -> tuple[str | None, bool]:
        """Gives the next page, and whether this one was whole and of a known kind."""
        name, feed, sound = redact(reply.url), None, True
        if feeds.is_feed(body.read(8192)) and body.seek(0, 2) <= INDEX_BYTES:
            body.seek(0)
            feed = feeds.read_feed(body.read(), reply.url)
            self.reading.add_page(feed.entries, feed.embedding_ids)
            linking = [entry for entry in feed.entries if entry.links]
            self.memory.note_listed(linking, complete=self.complete)
            if unlinked := len(feed.entries) - len(linking):
                self.intake.record(Outcome("index", name, entries=unlinked))
        body.seek(0)

        def items() -> Iterator[Item]:
            nonlocal sound
            for item in unpack(body, name, contents=self.complete and not feed):
                sound &= not (isinstance(item, Refusal) and item.source == name)
                if isinstance(item, Contents):
                    self.reading.add_page(item.entries, item.embedding_ids)
                    # Its further pages are not followed, so this is not the whole list.
                    self.reading.is_whole &= not item.continued
                elif not (feed and isinstance(item, Index)):
                    yield item

        def heard(outcome: Outcome) -> None:
            nonlocal sound
            sound &= (outcome.source, outcome.code) != (name, "not-xml")
            if self.complete:
                self.reading.add_outcome(outcome)

        self.intake.ingest(items(), heard)
        return feed.next_page if feed else None, sound

    def entries(self) -> None:
        """Fetch what is owed from this poll and earlier ones, a few at a time."""
        owed = self.memory.owed(_RETRY_SECONDS)
        running: dict[Future[_Fetched], Entry] = {}
        fetched: list[_Fetched] = []
        with ThreadPoolExecutor(_AT_ONCE, "capstore-fetch") as threads:
            while not self.intake.stop.is_set():
                for entry in islice(owed, _AT_ONCE - len(running)):
                    running[threads.submit(self.fetch, entry)] = entry
                done, _ = wait(running, _PATIENCE_SECONDS, FIRST_COMPLETED)
                for future in done:
                    entry = running.pop(future)
                    try:
                        fetched.append(future.result())
                    except FetchError as error:
                        self.fail(entry.links[0], error)
                        self.memory.postpone(entry.key, error.retry_after)
                if not done or len(fetched) >= _ENTRIES_PER_INGEST:
                    self.store(fetched)
                if not done and not running:
                    return
        raise StoppedError

    def fetch(self, entry: Entry) -> _Fetched:
        """The first of an entry's links whose body holds an alert, whatever its media type."""
        errors = []
        for link in entry.links:
            try:
                body = self.fetcher.get(link, _ENTRY_BYTES, public=self.public).body
                assert body is not None
            except FetchError as error:
                errors.append(error)
                continue
            reason = "the reply holds no CAP alert"
            for item in unpack(body, "reply"):
                if isinstance(item, Document):
                    body.seek(0)
                    return entry, redact(link), body
                reason = item.reason.rstrip(".") if isinstance(item, Refusal) else reason
            body.close()
            errors.append(FetchError(reason))
        raise errors[0]

    def store(self, fetched: list[_Fetched]) -> None:
        if not fetched:
            return
        alerts: dict[str, set[Listed]] = {name: set() for _, name, _ in fetched}
        damaged = set()

        def heard(outcome: Outcome) -> None:
            name = next((name for name in alerts if is_from(outcome, name)), "")
            if alert := alert_of(outcome):
                alerts.setdefault(name, set()).add(alert)
            elif outcome.code == "not-xml":
                damaged.add(name)

        try:
            self.intake.ingest((x for _, name, body in fetched for x in unpack(body, name)), heard)
        finally:
            for _, _, body in fetched:
                body.close()
        # A cut-off alert may be whole next time, so it stays owed.
        self.memory.settle(
            (entry, alerts[name]) for entry, name, _ in fetched if name not in damaged
        )
        fetched.clear()
