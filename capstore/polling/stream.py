"""A socket on which alerts follow each other."""

import io
import re
import socket
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urlsplit

from capstore.cap import examine, lists
from capstore.cap.findings import UnusableError
from capstore.cap.publishers import HEARTBEATS
from capstore.common import limits
from capstore.common.limits import CHUNK
from capstore.derive.shared_rows import pair_digest
from capstore.errors import UsageError
from capstore.ingest.intake import Intake, StoppedError
from capstore.ingest.report import IngestReport
from capstore.net import connections, rate_limit
from capstore.net.http import Fetcher, FetchOptions
from capstore.polling.links import Links
from capstore.polling.source import Polled
from capstore.polling.state import PollState, key_of
from capstore.sources.framing import end_of_documents
from capstore.sources.items import Document, Entry, Item
from capstore.sources.unpack import unpack

# Enough to miss two heartbeats that are a minute apart.
SILENCE_SECONDS = 150
_STORED = """
SELECT n.place FROM unnest(%s::uuid[], %s::timestamptz[]) WITH ORDINALITY AS n (key, sent, place)
JOIN cap.cap_alert a ON (a.message_key, a.sent) = (n.key, n.sent)
"""


class SilenceError(ConnectionError):
    """The connection was made, and then nothing came in time."""


class _Named(NamedTuple):
    reference: lists.Reference
    # Where the repository may have it.
    paths: list[str]


def checked_stream_url(text: str) -> str:
    url = text.strip()
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("tls", "tcp") and parts.hostname and parts.port
    except ValueError:
        usable = False
    if not usable:
        raise UsageError("stream takes tls://HOST:PORT or tcp://HOST:PORT.")
    return url


class StreamSource:
    """One poll waits for the next messages. The socket stays open from one poll to the next."""

    def __init__(
        self,
        url: str,
        repository: str | None,
        options: FetchOptions,
        stop: threading.Event,
        hosts: rate_limit.HostRateLimiter,
    ) -> None:
        self._url = url
        self._repository = repository and repository.rstrip("/") + "/"
        self._options = options
        self._stop = stop
        self._hosts = hosts
        self._socket: socket.socket | None = None
        self._data = bytearray()
        # Read but not yet stored. They outlast a failure of the database.
        self._unstored: list[Item] = []
        # The repository has a thread of its own, so that a slow one delays no live alert.
        self._thread = ThreadPoolExecutor(1, "capstore-repository")
        self._recovery: Future[None] | None = None
        self.has_had_heartbeat = False

    def poll(self, intake: Intake) -> Polled:
        if not self._unstored:
            try:
                self._unstored = list(unpack(io.BytesIO(self.receive()), self._url))
            except OSError as error:
                self._disconnect()
                return Polled(connections.explain(error), back_off=True)
        heartbeats = {
            id(item): named for item in self._unstored if (named := _named(item)) is not None
        }
        intake.ingest(item for item in self._unstored if id(item) not in heartbeats)
        if heartbeats and self._repository:
            self._recover(intake, [item for named in heartbeats.values() for item in named])
        self._unstored = []
        self.has_had_heartbeat |= bool(heartbeats)
        return Polled()

    def finish_recovery(self) -> None:
        """Wait for the repository, and raise what went wrong with it."""
        recovery, self._recovery = self._recovery, None
        if recovery:
            recovery.result()

    def close(self) -> None:
        self._disconnect()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
        # A message that was cut off is named by a later heartbeat.
        self._socket, self._data = None, bytearray()

    def _connect(self) -> socket.socket:
        parts = urlsplit(self._url)
        plain = socket.create_connection((parts.hostname, parts.port or 0), timeout=15)
        if parts.scheme == "tcp":
            return plain
        with plain:
            context = connections.tls_context(self._options.ca_file)
            return context.wrap_socket(plain, server_hostname=parts.hostname)

    def receive(self) -> bytes:
        """One or more whole messages."""
        self._socket = self._socket or self._connect()
        self._socket.settimeout(0.5)
        heard = time.monotonic()
        while not self._stop.is_set():
            try:
                if not (chunk := self._socket.recv(CHUNK)):
                    raise ConnectionError("the server closed the stream")
            except TimeoutError:
                if time.monotonic() - heard > self._options.timeout:
                    silence = f"the stream was silent for {self._options.timeout:g} s"
                    raise SilenceError(silence) from None
                continue
            self._data += chunk
            heard = time.monotonic()
            # Looking near the end first keeps a large message from being searched again and again.
            may_end = re.search(rb"alert|\?xml", self._data[-len(chunk) - 64 :])
            end = end_of_documents(self._data) if may_end else 0
            if end or len(self._data) > 2 * limits.MESSAGE_BYTES:
                whole = bytes(self._data[: end or None])
                del self._data[: end or None]
                return whole
        raise StoppedError

    def _recover(self, intake: Intake, named: list[_Named]) -> None:
        """Fetch the alerts that a heartbeat names and the store lacks."""
        keys = [pair_digest(item.sender, item.identifier) for item, _ in named]
        times = [item.sent and item.sent.instant for item, _ in named]
        with intake.database.connect() as connection:
            stored = {row[0] for row in connection.execute(_STORED, [keys, times])}
        missed = (item for at, item in enumerate(named, 1) if at not in stored)
        links = [[f"{self._repository}{path}" for path in item.paths] for item in missed]
        state = PollState(intake.database, self._url)
        state.note_listed([Entry(key_of(some[0]), some) for some in links], "alert")
        if self._recovery is None or self._recovery.done():
            self.finish_recovery()
            own = replace(intake, report=IngestReport())
            self._recovery = self._thread.submit(self._fetch_pending, own, state)

    def _fetch_pending(self, intake: Intake, state: PollState) -> None:
        options = replace(self._options, timeout=min(self._options.timeout, FetchOptions.timeout))
        fetcher = Fetcher(self._repository or "", options, self._stop, self._hosts)
        try:
            if pending := state.pending():
                Links(intake, fetcher, state, fetcher.source_is_public()).fetch(pending)
        finally:
            fetcher.close()


def is_heartbeat(item: Item) -> bool:
    return _named(item) is not None


def _named(item: Item) -> list[_Named] | None:
    """The alerts that a heartbeat names. None for anything but a heartbeat."""
    if not isinstance(item, Document):
        return None
    for heartbeat in HEARTBEATS:
        if heartbeat.marker not in item.content:
            continue
        try:
            alert = examine.message_in(item.content)
        except UnusableError:
            return None
        if heartbeat.recognizes(alert):
            references = (reference for reference in lists.references(alert) if reference.sent)
            return [_Named(each, heartbeat.repository_paths(each)) for each in references]
    return None
