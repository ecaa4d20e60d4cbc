"""From the WIS2 notifications in the inbox to stored alerts."""

import io
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from capstore.cap.publishers import wis2
from capstore.common.cache import SizedCache
from capstore.common.limits import MB
from capstore.common.text import one_line
from capstore.derive.lists import Listed
from capstore.errors import InputError
from capstore.ingest.intake import Intake, StoppedError
from capstore.ingest.list_reading import alert_of
from capstore.ingest.reads import Read
from capstore.ingest.report import Outcome
from capstore.net.background import BackgroundFetches
from capstore.net.http import ACCEPT_ALERT, FetchError
from capstore.net.urls import redact
from capstore.polling.inbox import Inbox, NotificationCopy
from capstore.polling.link_reader import LinkReader
from capstore.polling.links import failed
from capstore.sources.items import Document, Refusal
from capstore.sources.unpack import unpack

# When a cache has taken this long, the next one is asked as well.
HEDGE_SECONDS = 2.0
# A backlog is worked off in steps, between which new messages are taken in.
_STEP_SECONDS = 1


class Download(NamedTuple):
    # What to call it, and its bytes.
    found: tuple[str, bytes] | None
    # Alerts with a wrong digest.
    refusals: list[Refusal]
    error: FetchError | None = None


class Notifications:
    """Only the downloads have threads of their own. What is not stored stays in the inbox."""

    def __init__(self, links: LinkReader, finished: threading.Event) -> None:
        self._links = links
        self._fetches: BackgroundFetches[NotificationCopy, Download] = BackgroundFetches(finished)
        # When a download was last started for each version.
        self._started: dict[str, float] = {}
        # MeteoAlarm links one alert from the notification of each of its areas.
        self._recent: SizedCache[object, tuple[str, bytes]] = SizedCache(8 * MB)

    @property
    def is_fetching(self) -> bool:
        return bool(self._fetches.running)

    def step(self, intake: Intake, inbox: Inbox) -> bool:
        """Store what has been fetched, and start on what is due. Says whether it did anything."""
        deadline, has_worked = time.monotonic() + _STEP_SECONDS, False
        for copy, future in self._fetches.done():
            has_worked = True
            with _postponing_faults(inbox, copy):
                self._take(intake, inbox, copy, future.result())
        running = list(self._fetches.running)
        self._started = {copy.version_key: self._started[copy.version_key] for copy in running}
        finished: set[str] = set()
        for copy in inbox.due([copy.sha256 for copy in running], self._fetches.busy_hosts()):
            if has_worked and time.monotonic() > deadline:
                break
            if copy.version_key not in finished:
                with _postponing_faults(inbox, copy):
                    has_worked |= self._advance(intake, inbox, copy, finished)
        return has_worked

    def _advance(
        self, intake: Intake, inbox: Inbox, copy: NotificationCopy, finished: set[str]
    ) -> bool:
        """False if it has to wait for a download. Adds its version to `finished` if it is."""
        about = _read(copy)
        if copy.host is None:
            if self._without_link(intake, inbox, copy, about):
                finished.add(copy.version_key)
        elif (key := _content_key(about)) and (found := self._recent.get(key)):
            self._take(intake, inbox, copy, Download(found, []))
            finished.add(copy.version_key)
        else:
            self._start(copy, about)
            return False
        return True

    def _start(self, copy: NotificationCopy, about: wis2.Notification) -> None:
        now, last = time.monotonic(), self._started.get(copy.version_key)
        is_needed = last is None or now - last > HEDGE_SECONDS
        if is_needed and self._fetches.start(
            copy, copy.host or "", partial(download, self._links, about)
        ):
            self._started[copy.version_key] = now

    def _without_link(
        self, intake: Intake, inbox: Inbox, copy: NotificationCopy, about: wis2.Notification
    ) -> bool:
        """Says whether that is the end of the notification."""
        name = _name(copy, about)
        if about.relation == "deletion" or not about.may_be_cap:
            if about.relation != "deletion":
                intake.record(Outcome("skipped", name))
            inbox.finish(copy, about)
            return True
        try:
            content = about.inline()
        except InputError as error:
            refusal = Refusal(name, copy.payload, f"{error}. Tell its publisher.", "notification")
        else:
            if about.matches(content):
                self._take(intake, inbox, copy, Download((name, content), []))
                return True
            refusal = wrong_digest(name, content, about)
        intake.ingest([refusal])
        if about.links:
            inbox.use_link(copy, about.links[0])
        else:
            inbox.drop(copy)
        return False

    def _take(self, intake: Intake, inbox: Inbox, copy: NotificationCopy, result: Download) -> None:
        if intake.stop.is_set():
            raise StoppedError
        about = _read(copy)
        is_done, is_outdated = inbox.standing(copy, about)
        if result.refusals and not is_outdated:
            intake.ingest(result.refusals)
        if is_done:
            inbox.drop(copy)
        elif result.found:
            inbox.finish(copy, about, _store(intake, about, *result.found, is_outdated))
            if key := _content_key(about):
                self._recent.put(key, result.found, len(result.found[1]))
        elif is_outdated:
            # The cache has put the update in its place.
            inbox.drop(copy)
        elif copy.is_last_try and copy.failures:
            reason = f"its alert could not be fetched for a day: {result.error}."
            intake.ingest([Refusal(_name(copy, about), copy.payload, reason, "notification")])
            inbox.drop(copy)
        else:
            failed(intake, about.links[0], result.error)
            inbox.postpone(copy, result.error.retry_after if result.error else 0)


@contextmanager
def _postponing_faults(inbox: Inbox, copy: NotificationCopy) -> Iterator[None]:
    """A fault that one message provokes must not keep all those behind it waiting."""
    try:
        yield
    except StoppedError:
        raise
    except Exception:
        inbox.postpone(copy)
        raise


def download(links: LinkReader, about: wis2.Notification) -> Download:
    """From the first of its links that gives the right bytes."""
    refusals: list[Refusal] = []
    errors = []
    for link in about.links:
        try:
            content = links.read(link, ACCEPT_ALERT, as_sent=bool(about.integrity))
        except FetchError as error:
            errors.append(error)
            continue
        name, matches = redact(link), about.matches(content)
        # With no digest to go by, a reply without a whole alert may be an error page.
        if matches and (about.integrity or _holds_alert(content)):
            return Download((name, content), refusals)
        if not matches and _holds_alert(content):
            refusals.append(wrong_digest(name, content, about))
            errors.append(FetchError("the reply has a wrong digest"))
        else:
            errors.append(FetchError("the reply holds no CAP alert"))
    return Download(None, refusals, errors[0])


def _store(
    intake: Intake, about: wis2.Notification, name: str, content: bytes, is_outdated: bool
) -> set[Listed]:
    alerts = set()

    def heard(outcome: Outcome) -> None:
        if outcome.kind not in ("rejected", "conflict") and (alert := alert_of(outcome)):
            alerts.add(alert)

    if is_outdated:
        intake = replace(intake, read=Read(is_stale=True))
    elif about.relation == "update":
        revising = replace(intake.origin, revise=True)
        intake = replace(intake, origin=revising, read=Read(is_fresh=True))
    intake.ingest(unpack(io.BytesIO(content), name), heard)
    return alerts


def _read(copy: NotificationCopy) -> wis2.Notification:
    about = wis2.read(copy.payload)
    assert about, "only notifications enter the inbox"
    return about


def _name(copy: NotificationCopy, about: wis2.Notification) -> str:
    return one_line(f"{copy.topic} {about.data_id}")[:500]


def _content_key(about: wis2.Notification) -> object:
    """The same for notifications that surely stand for the same bytes. None if that is unknown."""
    if about.integrity:
        return about.integrity
    if about.alert_id and about.relation == "canonical" and about.links:
        return about.alert_id, about.links[0]
    return None


def _holds_alert(content: bytes) -> bool:
    return any(isinstance(item, Document) for item in unpack(io.BytesIO(content), "reply"))


def wrong_digest(name: str, content: bytes, about: wis2.Notification) -> Refusal:
    method = about.integrity[0] if about.integrity else ""
    reason = (
        f"its {method} digest is not the one in its notification, so it may be damaged or altered. "
        "To store it anyway, save it with `capstore rejected export`, and ingest the file."
    )
    return Refusal(name, content, reason, "integrity")
