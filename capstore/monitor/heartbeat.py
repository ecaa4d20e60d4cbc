"""The request that tells an outside service that all is well."""

import logging
from concurrent.futures import Future

import httpx

from capstore.common.background import in_background
from capstore.errors import UsageError
from capstore.monitor.settings import MonitorSettings
from capstore.net import connections, urls

log = logging.getLogger("capstore")

# A little under a minute, so that no minute goes without one although checks come in steps.
_GAP_SECONDS = 55


class HeartbeatSender:
    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self._sent_at = 0.0
        self._failure: str | None = None
        self.sending: Future[None] | None = None

    def send_if_due(self, now: float) -> None:
        is_idle = not self.sending or self.sending.done()
        if (
            (url := self._settings.heartbeat)
            and is_idle
            and abs(now - self._sent_at) >= _GAP_SECONDS
        ):
            self._sent_at, self.sending = now, in_background(lambda: self._send(url))

    def _send(self, url: str) -> None:
        """A failure is only logged: the outside service tells of it, and that is its job."""
        failure = send_heartbeat(url, self._settings.ca_file, self._settings.timeout)
        if failure and not self._failure:
            log.error("monitor: heartbeat: %s", failure)
        elif self._failure and not failure:
            log.info("monitor: heartbeat: works again")
        self._failure = failure


def checked_heartbeat(text: str, ca_file: str | None) -> str:
    try:
        is_usable = urls.is_url(url := text.strip()) and urls.origin(url)[1] and httpx.URL(url)
    except (ValueError, httpx.InvalidURL):
        is_usable = False
    if not is_usable:
        raise UsageError("heartbeat takes an http or https URL.")
    connections.client(url, ca_file).close()
    return url


def send_heartbeat(url: str, ca_file: str | None, timeout: float) -> str | None:
    """Gives why it failed, if it did, in words that name no address."""

    def fetch() -> int:
        with (
            connections.client(url, ca_file, timeout=timeout, follow_redirects=True) as client,
            # Streamed, so that the body is never read.
            client.stream("GET", url, headers={"user-agent": "capstore"}) as reply,
        ):
            return reply.status_code

    try:
        # httpx times each read alone, and a name's lookup not at all.
        code = in_background(fetch).result(timeout)
    except (TimeoutError, httpx.TimeoutException):
        return f"it gave no answer within {timeout:g} s"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError, UsageError) as error:
        cause = connections.explain(error).replace(urls.origin(url)[1] or url, "its host")
        return f"it can't be reached: {cause}"
    return None if 200 <= code < 300 else f"it answered HTTP {code}"
