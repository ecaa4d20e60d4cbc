"""Reading one link whole, from any thread, under a source's options and the SSRF guard."""

import io
import threading
from dataclasses import replace

from capstore.common.limits import MESSAGE_BYTES
from capstore.net import ssrf
from capstore.net.http import Fetcher, FetchOptions
from capstore.net.rate_limit import HostRateLimiter
from capstore.net.urls import is_url, origin


class LinkReader:
    def __init__(
        self, source_url: str, options: FetchOptions, stop: threading.Event, hosts: HostRateLimiter
    ) -> None:
        self._url = source_url
        # A stream's timeout is for its silence, and far too long for one request.
        longest = options.timeout if is_url(source_url) else FetchOptions.timeout
        self._options = replace(options, timeout=min(options.timeout, longest))
        self._stop = stop
        self._hosts = hosts

    def read(self, url: str, accept: str = "*/*", *, as_sent: bool = False, via: str = "") -> bytes:
        """Raises `FetchError`. `via` is the URL of the document that held the link, if any.

        `as_sent` leaves the bytes in their own charset, for a digest.
        """
        fetcher = Fetcher(self._url, self._options, self._stop, self._hosts, recodes=not as_sent)
        try:
            public = fetcher.source_is_public() or (is_url(via) and _is_public(via))
            reply = fetcher.get(url, MESSAGE_BYTES, public=public, accept=accept)
            with reply.body or io.BytesIO() as body:
                return body.read()
        finally:
            fetcher.close()


def _is_public(url: str) -> bool:
    try:
        found = ssrf.resolve(origin(url)[1] or "")
    except ValueError:
        return True
    return not found or any(map(ssrf.is_public, found))
