"""Fetching over HTTP, within limits, from servers that may misbehave."""

import base64
import io
import os
import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import IO, Any
from urllib.parse import unquote, urljoin, urlsplit

import httpx

from capstore.errors import UsageError
from capstore.sources import addresses, bodies
from capstore.text import one_line

ACCEPT = (
    "application/cap+xml, application/atom+xml;q=0.9, application/rss+xml;q=0.8, "
    "application/xml;q=0.7, */*;q=0.1"
)
# What 204 No Content stands for: a valid list with nothing in it.
_NO_ALERTS = b"[]"
_MOST_REDIRECTS = 8
# The pauses before a second and a third try. A longer Retry-After waits for a later poll.
_PAUSES = (0.5, 1.5)
_LONGEST_PAUSE = 5
_LONGEST_RETRY_AFTER = 24 * 3600
# A reply may take the time limit, and a second more for each of these that has arrived.
_SLOWEST_BYTES_PER_SECOND = 10_000


class FetchError(Exception):
    def __init__(self, reason: str, *, busy: bool = False, retry_after: float = 0) -> None:
        super().__init__(reason)
        # The server answered 429 or 5xx.
        self.busy = busy
        self.retry_after = retry_after


@dataclass(frozen=True)
class FetchOptions:
    contact: str | None = None
    # Header names, each with the environment variable that holds its value.
    headers: Mapping[str, str] = field(default_factory=dict)
    allow_private: bool = False
    timeout: float = 30
    max_pages: int = 20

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
class Reply:
    url: str
    # Whether a public server had a say in it, which limits where its links may lead.
    public: bool
    etag: str | None = None
    last_modified: str | None = None
    # None for 304 Not Modified. The caller closes it.
    body: IO[bytes] | None = None


class Fetcher:
    """For one source. Credentials go to its own scheme, host and port, and to no other."""

    def __init__(self, url: str, options: FetchOptions, stop: threading.Event) -> None:
        try:
            parts, self._origin = urlsplit(url), addresses.origin(url)
        except ValueError:
            raise UsageError("A source's address can't be read. Check its host and port.") from None
        self._credentials = options.header_values()
        agent = self._credentials.pop("User-Agent")
        if parts.username:
            pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
            self._credentials["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        self.url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._options = options
        self._stop = stop
        # When each server that sent a long Retry-After may be asked again.
        self._resting: dict[Any, float] = {}
        self._client = httpx.Client(
            headers={"User-Agent": agent, "Accept": ACCEPT, "Accept-Encoding": "gzip, deflate"},
            timeout=options.timeout,
        )

    def close(self) -> None:
        self._client.close()

    def source_is_public(self) -> bool:
        found = addresses.resolve(self._origin[1] or "")
        return not found or any(map(addresses.is_public, found))

    def get(
        self, url: str, most_bytes: int, *, public: bool, headers: Mapping[str, str] | None = None
    ) -> Reply:
        """`public` says whether the address came from a public server."""
        for pause in (*_PAUSES, None):
            try:
                return self._follow(url, most_bytes, public, headers or {})
            except FetchError as error:
                brief = error.busy and error.retry_after <= _LONGEST_PAUSE
                if pause is None or not brief or self._stop.wait(max(pause, error.retry_after)):
                    raise
            except httpx.TimeoutException:
                raise FetchError(f"no answer within {self._options.timeout:g} s") from None
            except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
                raise FetchError(
                    addresses.redact(str(error))[:200] or type(error).__name__
                ) from None
        raise AssertionError("the last try returns or raises")

    def _follow(self, url: str, most_bytes: int, public: bool, headers: Mapping[str, str]) -> Reply:
        for _ in range(_MOST_REDIRECTS + 1):
            # Checked as httpx reads it, so that the two can't disagree about the host.
            target = httpx.URL(url).copy_with(userinfo=b"")
            url, host = str(target), target.raw_host.decode("ascii")
            where = addresses.origin(url)
            found = addresses.resolve(host) if host else []
            named = url == str(httpx.URL(self.url))
            check = self._checker(target.scheme, public, named)
            check(found)
            if (rest := self._resting.get(where, 0) - time.monotonic()) > 0:
                raise FetchError("the server asked for a pause", retry_after=rest)
            with self._client.stream(
                "GET",
                target,
                headers={**headers, **(self._credentials if where == self._origin else {})},
                extensions={"trace": _peer_check(host, check)},
            ) as response:
                public = public or not found or any(map(addresses.is_public, found))
                if response.has_redirect_location:
                    url = urljoin(url, response.headers["Location"])
                    continue
                reply = Reply(url, public, *map(response.headers.get, ("ETag", "Last-Modified")))
                if response.status_code != 304 or not headers:
                    self._check_status(response, where)
                    reply.body = self._read(response, most_bytes)
                return reply
        raise FetchError(f"more than {_MOST_REDIRECTS} redirects, perhaps in a loop")

    def _checker(self, scheme: str, public: bool, named: bool) -> Callable[[list[str]], None]:
        def check(found: list[str]) -> None:
            allowed = named or self._options.allow_private
            if why := addresses.refusal(scheme, found, from_public=public, allow_private=allowed):
                raise FetchError(f"not followed: {why}")

        return check

    def _check_status(self, response: httpx.Response, where: Any) -> None:
        code = response.status_code
        if code in (200, 203, 204):
            return
        busy = code == 429 or code >= 500
        wait = retry_after(response.headers.get("Retry-After", "")) if busy else 0
        if wait > _LONGEST_PAUSE:
            self._resting[where] = time.monotonic() + wait
        hint = "; it may want a contact or credentials" if code in (401, 403) else ""
        hint += f"; it asks for a pause of {wait:.0f} s" if wait else ""
        reason = f"HTTP {code} {one_line(response.reason_phrase)[:60]}{hint}"
        raise FetchError(reason, busy=busy, retry_after=wait)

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
            return bodies.in_utf8(body, response.charset_encoding)
        except BaseException:
            body.close()
            raise


def _peer_check(host: str, check: Callable[[list[str]], None]) -> Callable[[str, Any], None]:
    """Check the address really reached, before anything is sent: a name can change its answer."""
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
    try:
        if text.strip().isdigit():
            seconds = float(text)
        else:
            seconds = (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0
    return min(max(seconds, 0), _LONGEST_RETRY_AFTER)
