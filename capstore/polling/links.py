"""Fetching and storing what a source's entries link to."""

import io
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from datetime import UTC
from functools import partial
from itertools import islice
from typing import IO, NamedTuple

from capstore.cap.publishers import SIDECARS
from capstore.common.limits import MB
from capstore.derive.lists import Listed
from capstore.errors import InputError
from capstore.ingest.intake import Intake, StoppedError
from capstore.ingest.list_reading import alert_of, is_from, own_time
from capstore.ingest.reads import Read
from capstore.ingest.report import Outcome
from capstore.net.http import ACCEPT_ALERT, Fetcher, FetchError, NotTriedError
from capstore.net.urls import redact
from capstore.polling.state import CompletedFetch, PendingFetch, PollState, Validators
from capstore.sources.items import Document, Refusal
from capstore.sources.unpack import unpack

_ENTRY_BYTES = 32 * MB
_CONCURRENT_FETCHES = 4
# What has been fetched is stored when this many wait, or the first has waited this long.
_ENTRIES_PER_INGEST = 50
_FLUSH_SECONDS = 1
# Retries of dead links are spread over several polls, so that the next poll never waits long.
_RETRY_SECONDS = 60


class FetchedEntry(NamedTuple):
    pending: PendingFetch
    name: str
    # None if it has not changed.
    body: IO[bytes] | None
    validators: Validators
    # Why a part of it is missing, so that it must be fetched again.
    lacking: FetchError | None = None


def failed(intake: Intake, url: str, reason: object) -> None:
    intake.record(Outcome("failed", redact(url), f"{reason}.", "fetch"))


class Links:
    def __init__(
        self,
        intake: Intake,
        fetcher: Fetcher,
        state: PollState,
        public: bool,
        listed_beside: Callable[[set[str]], set[Listed]] = lambda _: set(),
    ) -> None:
        """`public` says whether the links came from a public server.

        `listed_beside` gives the alerts that the list has, other than by some links.
        """
        self._intake = intake
        self._fetcher = fetcher
        self._state = state
        self._public = public
        self._listed_beside = listed_beside
        self._has_skipped = False
        self._conflicts: list[tuple[PendingFetch, Listed]] = []
        # The alerts that were new.
        self.stored: set[Listed] = set()

    def fetch(self, wanted: Iterable[PendingFetch]) -> None:
        """A few at a time. Failures go in the report."""
        self._fetch_all(wanted)
        conflicts, self._conflicts = self._conflicts, []
        # If a later link gave the stored alert itself, the one in conflict is an alert beside it.
        beside = self._listed_beside({item.links[0] for item, _ in conflicts}) if conflicts else ()
        if again := [pending for pending, alert in conflicts if alert in beside]:
            self._fetch_all(again)

    def _fetch_all(self, wanted: Iterable[PendingFetch]) -> None:
        deadline = time.monotonic() + _RETRY_SECONDS
        coming = (
            pending for pending in wanted if not pending.failures or time.monotonic() < deadline
        )
        fetch = partial(fetch_entry, self._fetcher, public=self._public)
        running: dict[Future[FetchedEntry], PendingFetch] = {}
        fetched: list[FetchedEntry] = []
        with ThreadPoolExecutor(_CONCURRENT_FETCHES, "capstore-fetch") as threads:
            while not self._intake.stop.is_set():
                for pending in islice(coming, _CONCURRENT_FETCHES - len(running)):
                    running[threads.submit(fetch, pending)] = pending
                if not running:
                    return self._store(fetched)
                if not fetched:
                    due = time.monotonic() + _FLUSH_SECONDS
                for future in wait(running, max(due - time.monotonic(), 0), FIRST_COMPLETED).done:
                    pending = running.pop(future)
                    try:
                        fetched.append(future.result())
                    except FetchError as error:
                        self.give_up(pending, error)
                if len(fetched) >= _ENTRIES_PER_INGEST or time.monotonic() >= due:
                    self._store(fetched)
        raise StoppedError

    def give_up(self, pending: PendingFetch, error: FetchError) -> None:
        """For now, or for good if the server says that it is gone."""
        if isinstance(error, NotTriedError):
            # It keeps its place, ahead of the links that were refused.
            if not self._has_skipped:
                failed(self._intake, pending.links[0], f"it and any others were {error}")
            self._has_skipped = True
        elif not self._intake.stop.is_set():
            failed(self._intake, pending.links[0], error)
            if error.status == 410:
                self._state.drop(pending)
            else:
                self._state.postpone(pending, error.retry_after)

    def _store(self, fetched: list[FetchedEntry]) -> None:
        alerts: dict[str, set[Listed]] = {item.name: set() for item in fetched}
        damaged, pending = set(), {item.name: item.pending for item in fetched}

        def heard(outcome: Outcome) -> None:
            name = next((name for name in alerts if is_from(outcome, name)), "")
            if alert := alert_of(outcome):
                alerts.setdefault(name, set()).add(alert)
                if outcome.kind == "stored":
                    self.stored.add(alert)
                elif outcome.kind == "conflict" and name in pending:
                    self._conflicts.append((pending[name], alert))
            elif outcome.code == "not-xml":
                damaged.add(name)

        bodies = [(item.body, item.name) for item in fetched if item.body]
        try:
            if bodies:
                links = {item.pending.links[0] for item in fetched if item.body}
                read = Read(is_fresh=True, others=lambda: self._listed_beside(links))
                replace(self._intake, read=read).ingest(
                    (item for each in bodies for item in unpack(*each)), heard
                )
        finally:
            for body, _ in bodies:
                body.close()
        done = []
        for item in fetched:
            if item.lacking:
                self.give_up(item.pending, item.lacking)
            elif item.name in damaged:
                # A cut-off alert may be whole next time.
                self._state.postpone(item.pending)
            elif item.body:
                # A 304 would hide a revision that was refused, and may be allowed later.
                is_refused = any(refused is item.pending for refused, _ in self._conflicts)
                validators = (None, None) if is_refused else item.validators
                done.append(CompletedFetch(item.pending, alerts[item.name], validators))
        if done:
            self._state.mark_fetched(done)
        fetched.clear()


def fetch_entry(fetcher: Fetcher, pending: PendingFetch, public: bool) -> FetchedEntry:
    """The first of the links whose body holds an alert, whatever its media type."""
    errors = []
    for link in pending.links:
        try:
            reply = fetcher.get(
                link,
                _ENTRY_BYTES,
                public=public,
                accept=ACCEPT_ALERT,
                validators=pending.validators,
            )
        except FetchError as error:
            errors.append(error)
            continue
        found = FetchedEntry(pending, redact(link), reply.body, (reply.etag, reply.last_modified))
        if reply.body is None:
            return found
        if _is_older(reply.last_modified, pending.validators[1]):
            reply.body.close()
            return found._replace(body=None)
        if (reason := _rejection_reason(reply.body, pending.kind)) is None:
            return _with_shapes(fetcher, found, link, reply.body, public)
        reply.body.close()
        errors.append(FetchError(reason))
    # It is gone only if every link says so.
    raise min(errors, key=lambda error: error.status == 410)


def _with_shapes(
    fetcher: Fetcher, found: FetchedEntry, link: str, body: IO[bytes], public: bool
) -> FetchedEntry:
    """Join the alert with its sidecar, if its publisher keeps the shapes at a second URL."""
    for sidecar in SIDECARS:
        if url := sidecar.url(link):
            break
    else:
        return found
    with body:
        content = body.read()
    try:
        reply = fetcher.get(url, _ENTRY_BYTES, public=public)
        with reply.body or io.BytesIO() as shapes:
            return found._replace(body=io.BytesIO(sidecar.join(content, shapes.read())))
    except (FetchError, InputError) as error:
        lacking = FetchError(f"its shapes are missing: {str(error).rstrip('.')}")
        # A warning with no place is better than none, but not than itself with its shapes.
        return found._replace(
            body=io.BytesIO(content) if found.pending.keys else None, lacking=lacking
        )


def _is_older(last_modified: str | None, known: str | None) -> bool:
    """Whether a cache has served a copy from before the one that was last fetched."""
    new, old = own_time(last_modified, UTC), own_time(known, UTC)
    return new is not None and old is not None and new < old


def _rejection_reason(body: IO[bytes], kind: str) -> str | None:
    """Why a reply is not what was wanted."""
    reason = None if kind == "file" else "the reply holds no CAP alert"
    for item in unpack(body, "reply"):
        if isinstance(item, Document):
            reason = None
            break
        if isinstance(item, Refusal):
            reason = item.reason.rstrip(".")
    body.seek(0)
    return reason
