"""An MQTT subscription: WIS2 notifications, CAP Composer's messages, or bare CAP."""

import io
import threading
import time
from collections.abc import Sequence

from capstore.cap.publishers import wis2
from capstore.common.retry import Backoff
from capstore.ingest.intake import Intake, StoppedError
from capstore.ingest.report import Outcome
from capstore.net.http import FetchOptions
from capstore.net.mqtt import MqttConnection
from capstore.net.rate_limit import HostRateLimiter
from capstore.net.urls import redact
from capstore.polling.inbox import Inbox
from capstore.polling.link_reader import LinkReader
from capstore.polling.notifications import Notifications
from capstore.polling.source import Polled
from capstore.sources.unpack import unpack

# MQTT has no heartbeat on a topic, and all the world's warnings seldom pause for this long.
SILENCE_SECONDS = 3600
# A poll ends after this even if nothing came, so that the runner sees that it is alive.
_POLL_SECONDS = 5
# How often it looks for what has come due, such as a link to try again.
_TICK_SECONDS = 0.5
_MESSAGES_PER_COMMIT = 500
_RECONNECT = Backoff(0.5, 30)
_FORGET_SECONDS = 3600
# A single run takes the broker's queue to be empty after this pause, or stops after the second.
_QUIET_SECONDS = 2
_LONGEST_DRAIN_SECONDS = 120
_SESSION_LOST = (
    "the broker no longer had the session, so what was published meanwhile is missed. "
    "Keep a polled source beside it."
)


class MqttSource:
    """One poll waits for the next messages. Each is acknowledged once it is committed."""

    def __init__(
        self,
        url: str,
        topics: Sequence[str],
        options: FetchOptions,
        stop: threading.Event,
        hosts: HostRateLimiter,
    ) -> None:
        self._url = url
        self._topics = topics
        self._options = options
        self._stop = stop
        self._wake = threading.Event()
        self._notifications = Notifications(
            LinkReader(redact(url), options, stop, hosts), self._wake
        )
        self._connection: MqttConnection | None = None
        # Why there is no connection, how often in a row that was so, and when to try again.
        self._failure: str | None = None
        self._failures = 0
        self._connect_at = self._forget_at = 0.0
        self._heard_at = self._connected_at = time.monotonic()

    def poll(self, intake: Intake) -> Polled:
        inbox = self._inbox(intake)
        deadline = time.monotonic() + min(_POLL_SECONDS, self._options.timeout)
        failure = self._failure
        while not self._step(intake, inbox) and time.monotonic() < deadline:
            if self._failure != failure:
                break
            self._wake.wait(_TICK_SECONDS)
        return Polled(self._failure or self._silence())

    def drain(self, intake: Intake) -> Polled:
        """For a single run: take what the broker has queued, and try each link that is due."""
        inbox, deadline = self._inbox(intake), time.monotonic() + _LONGEST_DRAIN_SECONDS
        while time.monotonic() < deadline:
            if self._step(intake, inbox):
                continue
            is_quiet = time.monotonic() - max(self._heard_at, self._connected_at) > _QUIET_SECONDS
            if (is_quiet or self._failure) and not self._notifications.is_fetching:
                break
            self._wake.wait(_TICK_SECONDS)
        return Polled(self._failure)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _inbox(self, intake: Intake) -> Inbox:
        inbox = Inbox(intake.database, self._url, intake.origin.name or redact(self._url))
        if time.monotonic() >= self._forget_at:
            inbox.forget_old()
            self._forget_at = time.monotonic() + _FORGET_SECONDS
        return inbox

    def _step(self, intake: Intake, inbox: Inbox) -> bool:
        """Says whether anything came or was done."""
        if self._stop.is_set():
            raise StoppedError
        self._wake.clear()
        if self._connection is None and time.monotonic() >= self._connect_at:
            self._connect(intake, inbox)
        has_received = self._receive(intake, inbox)
        return self._notifications.step(intake, inbox) or has_received

    def _connect(self, intake: Intake, inbox: Inbox) -> None:
        client_id, before = inbox.session()
        connection = MqttConnection(self._url, self._options.ca_file, client_id, self._wake)
        try:
            connection.open(self._topics, [item for item in before if item not in self._topics])
        except ConnectionError as error:
            self._note_failure(str(error))
            return
        self._connection, self._failure, self._connected_at = connection, None, time.monotonic()
        was_lost = bool(before) and not connection.was_resumed
        inbox.note_subscribed(self._topics, was_lost=was_lost)
        if was_lost:
            intake.record(Outcome("failed", redact(self._url), _SESSION_LOST, "session-lost"))

    def _note_failure(self, reason: str) -> None:
        self._failure, self._failures = reason, self._failures + 1
        self._connect_at = time.monotonic() + _RECONNECT.pause(self._failures)

    def _receive(self, intake: Intake, inbox: Inbox) -> bool:
        if (connection := self._connection) is None:
            return False
        # Read first, as messages that came before a failure are still to be stored.
        failure, now = connection.failure, time.monotonic()
        if messages := connection.waiting(_MESSAGES_PER_COMMIT):
            self._heard_at = now
            read = [(message, wis2.read(message.payload)) for message in messages]
            inbox.add([(message, about) for message, about in read if about])
            # An empty message only clears a retained one.
            plain = [message for message, about in read if not about and message.payload.strip()]
            intake.ingest(item for x in plain for item in unpack(io.BytesIO(x.payload), x.topic))
            connection.acknowledge(len(messages))
        elif failure:
            self.close()
            if now - self._connected_at > _RECONNECT.longest:
                self._failures = 0
            self._note_failure(failure)
        elif now - max(self._heard_at, self._connected_at) > self._options.timeout:
            # A broker may have lost the subscription and kept the connection.
            self.close()
        return bool(messages)

    def _silence(self) -> str | None:
        if time.monotonic() - self._heard_at <= self._options.timeout:
            return None
        return (
            f"the broker has been silent for over {self._options.timeout:g} s. "
            "Check the topics, or raise timeout if they are often so quiet"
        )
