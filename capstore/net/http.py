"""Fetching over HTTP, within limits, from servers that may misbehave."""

import base64
import io
import os
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import IO, Any, Self
from urllib.parse import unquote, urljoin, urlsplit

import httpx

from capstore.cap.publishers import TERMS
from capstore.cap.publishers.protocol import Terms
from capstore.common.retry import Backoff
from capstore.common.text import one_line
from capstore.errors import UsageError
from capstore.net import bodies, connections, ssrf, urls
from capstore.net.rate_limit import HostRateLimiter

_OTHERS = "application/xml;q=0.7, application/json;q=0.5, application/geo+json;q=0.5, */*;q=0.1"
# A server that offers no CAP for a list may fall back on its default, whatever else is acceptable.
ACCEPT_LIST = (
    f"application/atom+xml, application/rss+xml;q=0.9, application/cap+xml;q=0.8, {_OTHERS}"
)
ACCEPT_ALERT = f"application/cap+xml, {_OTHERS}"
# What 204 No Content stands for: a valid list with nothing in it.
_NO_ALERTS = b"[]"
_MOST_REDIRECTS = 8
_DEEPEST = 10
_TRIES = 3
_BACKOFF = Backoff(0.5, 1.5, factor=3)
# A longer Retry-After waits for a later poll.
_LONGEST_PAUSE = 5
_LONGEST_RETRY_AFTER = 24 * 3600
# A reply may take the time limit, and a second more for each of these that has arrived.
_SLOWEST_BYTES_PER_SECOND = 10_000
# One 403 may only be a missing file, as on S3. This many in a row mean that the client is refused.
_MOST_REFUSALS = 3
# A mistaken Expires must not keep a warning back for longer than this.
_LONGEST_FRESH_SECONDS = 15 * 60
_NO_TERMS = Terms(lambda _: False)


class FetchError(Exception):
    def __init__(self, reason: str, *, status: int = 0, retry_after: float = 0) -> None:
        super().__init__(reason)
        self.status = status
        self.retry_after = retry_after

    @property
    def busy(self) -> bool:
        return self.status == 429 or self.status >= 500


class NotTriedError(FetchError):
    """No request was made, so it says nothing about that URL."""


@dataclass(frozen=True)
class FetchOptions:
    contact: str | None = None
    # Header names, each with the environment variable that holds its value.
    headers: Mapping[str, str] = field(default_factory=dict)
    allow_private: bool = False
    timeout: float = 30
    max_pages: int = 20
    # Certificates to trust beside the system's.
    ca_file: str | None = None
    # For a directory listing: patterns for its files, and how many levels of folders to enter.
    match: Sequence[str] = ()
    depth: int | None = None

    def checked(self) -> Self:
        if self.max_pages < 1:
            raise UsageError("--max-pages must be 1 or more.")
        if not 0 <= (self.depth or 0) <= _DEEPEST:
            raise UsageError(f"--depth must be from 0 to {_DEEPEST}.")
        if not all(isinstance(pattern, str) and pattern for pattern in self.match):
            raise UsageError("--match takes patterns for file names, such as *.cap.")
        connections.tls_context(self.ca_file)
        return self

    def header_values(self) -> dict[str, str]:
        """No error here may quote a value, or what may be a value mistaken for a variable."""
        contact = self.contact or os.environ.get("CAPSTORE_CONTACT")
        if contact and not re.fullmatch(r"[ -~]+", contact):
            raise UsageError("The contact must be plain ASCII, such as an e-mail address.")
        found = {"User-Agent": f"capstore/{version('capstore')} ({contact or 'no contact set'})"}
        for name, variable in self.headers.items():
            if not re.fullmatch(r"[\w-]+", name, re.ASCII):
                raise UsageError("A header is given as NAME=VARIABLE, such as X-Api-Key=FEED_KEY.")
            found[name] = os.environ.get(variable, "").strip()
            if not re.fullmatch(r"[ -~]+", found[name]):
                raise UsageError(
                    f"The header {name} must name an environment variable that is set, "
                    "to one line of ASCII."
                )
        return found


@dataclass
class HttpResponse:
    url: str
    # SSRF guard: once any hop was public, links may not reach private addresses.
    public: bool
    etag: str | None = None
    last_modified: str | None = None
    # None for 304 Not Modified. The caller closes it.
    body: IO[bytes] | None = None
    # The server's clock when it answered.
    server_time: datetime | None = None
    # By the service's terms: for how long it must not be asked again, and a word for the operator.
    fresh_seconds: float = 0
    caution: str | None = None


class Fetcher:
    """For one source. Credentials go to its own scheme, host and port, and to no other."""

    def __init__(
        self,
        url: str,
        options: FetchOptions,
        stop: threading.Event,
        hosts: HostRateLimiter | None = None,
        *,
        recodes: bool = True,
    ) -> None:
        """Without `recodes`, text stays in the charset that it was sent in."""
        try:
            parts, self._origin = urlsplit(url), urls.origin(url)
        except ValueError:
            raise UsageError("A source's URL can't be read. Check its host and port.") from None
        self._credentials = options.header_values()
        self._headers = {
            "User-Agent": self._credentials.pop("User-Agent"),
            "Accept-Encoding": "gzip, deflate",
        }
        if parts.username:
            pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
            self._credentials["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        self.url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        # If set, a redirect to another scheme, host or port is refused.
        self.stays_on_origin = False
        self._options = options
        self._recodes = recodes
        self._stop = stop
        self._hosts = hosts or HostRateLimiter()
        # By proxy.
        self._clients: dict[str | None, httpx.Client] = {}
        self._lock = threading.Lock()
        # By origin: the 403s since its last other answer.
        self._refusals: Counter[object] = Counter()

    def close(self) -> None:
        """Let go of its sockets. It can still be used."""
        while self._clients:
            self._clients.popitem()[1].close()

    def _client(self, url: str) -> httpx.Client:
        with self._lock:
            if (proxy := connections.proxy_for(url)) not in self._clients:
                self._clients[proxy] = connections.client(
                    url, self._options.ca_file, headers=self._headers, timeout=self._options.timeout
                )
            return self._clients[proxy]

    def source_is_public(self) -> bool:
        found = ssrf.resolve(self._origin[1] or "")
        return not found or any(map(ssrf.is_public, found))

    def get(
        self,
        url: str,
        most_bytes: int,
        *,
        public: bool,
        accept: str = "*/*",
        validators: tuple[str | None, str | None] = (None, None),
    ) -> HttpResponse:
        """`public` says whether the URL came from a public server.

        With `validators` it is a conditional GET, and the reply may have no body.
        """
        headers = {
            name: value.encode("latin-1", "replace")
            for name, value in zip(("If-None-Match", "If-Modified-Since"), validators, strict=True)
            if value
        }
        for failures in range(1, _TRIES + 1):
            try:
                return self._follow(url, most_bytes, public, accept, headers)
            except FetchError as error:
                brief = error.busy and error.retry_after <= _LONGEST_PAUSE
                pause = max(_BACKOFF.pause(failures), error.retry_after)
                if failures == _TRIES or not brief or self._stop.wait(pause):
                    raise
            except httpx.TimeoutException:
                raise FetchError(f"no answer within {self._options.timeout:g} s") from None
            except UsageError as error:
                raise FetchError(str(error).rstrip(".")) from None
            except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
                raise FetchError(urls.redact(connections.explain(error))) from None
        raise AssertionError("the last try returns or raises")

    def _follow(
        self, url: str, most_bytes: int, public: bool, accept: str, conditions: dict[str, bytes]
    ) -> HttpResponse:
        for _ in range(_MOST_REDIRECTS + 1):
            # Checked as httpx reads it, so that the two can't disagree about the host.
            target = httpx.URL(url).copy_with(userinfo=b"")
            url, host = str(target), target.raw_host.decode("ascii")
            where = urls.origin(url)
            if self.stays_on_origin and where != urls.origin(str(httpx.URL(self.url))):
                raise FetchError(f"it redirects to another server, {urls.redact(url)[:100]}")
            found = ssrf.resolve(host) if host else []
            named = url == str(httpx.URL(self.url))
            check = self._ssrf_check(target.scheme, public, named)
            check(found)
            self._wait_for_rate_limit(where)
            own = {"Accept": accept, **(self._credentials if where == self._origin else {})}
            with self._client(url).stream(
                "GET",
                target,
                headers=[(name.encode(), x) for name, x in (conditions | _as_bytes(own)).items()],
                extensions={"trace": _peer_check(host, check)},
            ) as response:
                public = public or not found or any(map(ssrf.is_public, found))
                self._count_refusal(where, response.status_code, named)
                if response.has_redirect_location:
                    url = urljoin(url, response.headers["Location"])
                    continue
                etag, modified = (_validator(response, x) for x in (b"etag", b"last-modified"))
                reply = HttpResponse(url, public, etag, modified)
                terms = next((item for item in TERMS if item.covers(url)), _NO_TERMS)
                _read_headers(reply, response, terms)
                if response.status_code != 304 or not conditions:
                    self._check_status(response, where, terms)
                    reply.body = self._read(response, most_bytes)
                return reply
        raise FetchError(f"more than {_MOST_REDIRECTS} redirects, perhaps in a loop")

    def _count_refusal(self, host: object, status: int, is_source: bool) -> None:
        with self._lock:
            more = _MOST_REFUSALS if is_source else 1
            self._refusals[host] = self._refusals[host] + more if status == 403 else 0

    def _wait_for_rate_limit(self, host: object) -> None:
        if self._refusals[host] >= _MOST_REFUSALS:
            raise NotTriedError("not tried until the next poll, as the server answers HTTP 403")
        if not self._hosts.retry_after_left(host) and self._stop.wait(self._hosts.reserve(host)):
            raise FetchError("capstore is stopping")
        if left := self._hosts.retry_after_left(host):
            raise FetchError("the server asked for a pause", retry_after=left)

    def _ssrf_check(self, scheme: str, public: bool, named: bool) -> Callable[[list[str]], None]:
        def check(found: list[str]) -> None:
            allowed = named or self._options.allow_private
            if why := ssrf.refusal(scheme, found, from_public=public, allow_private=allowed):
                raise FetchError(f"not followed: {why}")

        return check

    def _check_status(self, response: httpx.Response, where: Any, terms: Terms) -> None:
        code = response.status_code
        if code in (200, 203, 204):
            return
        refused = code in (403, 429) or code >= 500
        wait = retry_after(response.headers.get("Retry-After", "")) if refused else 0
        hint = "; it may want a contact or credentials" if code in (401, 403) else ""
        hint += f"; it asks for a pause of {wait:.0f} s" if wait else ""
        wait = max(wait, terms.pause_after_429 if code == 429 else 0)
        if wait > _LONGEST_PAUSE:
            self._hosts.set_retry_after(where, wait)
        reason = f"HTTP {code} {one_line(response.reason_phrase)[:60]}{hint}"
        raise FetchError(reason, status=code, retry_after=wait)

    def _read(self, response: httpx.Response, most_bytes: int) -> IO[bytes]:
        if response.status_code == 204:
            return io.BytesIO(_NO_ALERTS)
        body = bodies.spool()
        deadline = time.monotonic() + self._options.timeout
        try:
            # httpx would inflate each chunk whole, however large it turned out.
            for chunk in response.iter_raw():
                body.write(chunk)
                bodies.check_size(body, most_bytes)
                if time.monotonic() > deadline + body.tell() / _SLOWEST_BYTES_PER_SECOND:
                    raise FetchError("the reply came too slowly")
                if self._stop.is_set():
                    raise FetchError("capstore is stopping")
            codings = response.headers.get_list("Content-Encoding", split_commas=True)
            body = bodies.decompressed(body, codings, most_bytes)
            return bodies.in_utf8(body, response.charset_encoding if self._recodes else None)
        except BaseException:
            body.close()
            raise


def _read_headers(reply: HttpResponse, response: httpx.Response, terms: Terms) -> None:
    if date := _http_date(response.headers.get("Date", "")):
        # A cache repeats the origin's Date, and says how long ago that was.
        age = re.fullmatch(r"[0-9]{1,8}", response.headers.get("Age", ""))
        reply.server_time = date + timedelta(seconds=int(age[0]) if age else 0)
    if terms.heeds_expires and (expires := _http_date(response.headers.get("Expires", ""))):
        left = (expires - (reply.server_time or datetime.now(UTC))).total_seconds()
        reply.fresh_seconds = min(max(left, 0), _LONGEST_FRESH_SECONDS)
    if response.status_code == 203:
        reply.caution = terms.meaning_of_203


def _http_date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, TypeError, OverflowError):
        return None
    # The oldest of the three forms names no zone, and means UTC.
    return date.replace(tzinfo=date.tzinfo or UTC) if 1 < date.year < 9990 else None


def _as_bytes(headers: Mapping[str, str]) -> dict[str, bytes]:
    return {name: value.encode() for name, value in headers.items()}


def _validator(response: httpx.Response, name: bytes) -> str | None:
    """As Latin-1, in which any bytes go back to the server as they came."""
    value = next((value for key, value in response.headers.raw if key.lower() == name), b"")
    return value.decode("latin-1") if re.fullmatch(rb"[^\x00-\x1f\x7f]{1,1000}", value) else None


def _peer_check(host: str, check: Callable[[list[str]], None]) -> Callable[[str, Any], None]:
    """Against DNS rebinding: check the IP address really reached, before anything is sent."""
    direct = False

    def trace(event: str, info: Any) -> None:
        nonlocal direct
        if event == "connection.connect_tcp.started":
            direct = info["host"] == host
        elif event == "connection.connect_tcp.complete" and direct:
            try:
                check([info["return_value"].get_extra_info("server_addr")[0]])
            except FetchError:
                info["return_value"].close()
                raise

    return trace


def retry_after(text: str) -> float:
    """Seconds to wait, from a number of them or a date."""
    if text.strip().isdecimal():
        seconds = float(text)
    else:
        due = _http_date(text)
        seconds = (due - datetime.now(UTC)).total_seconds() if due else 0
    return min(max(seconds, 0), _LONGEST_RETRY_AFTER)
