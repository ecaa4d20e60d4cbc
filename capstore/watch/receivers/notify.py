"""Delivery in words, by apprise: e-mail, chat and many other services."""

import inspect
import json
import logging
import os
import re
from concurrent.futures import Future, wait
from datetime import tzinfo
from typing import Any

from capstore.common.background import in_background
from capstore.common.words import WordCatalogue
from capstore.errors import UsageError
from capstore.watch import notice
from capstore.watch.receivers.base import DeliveryError, Receiver

# A call that hangs is waited for over this many tries, before another is made beside it.
_MOST_WAITS = 3


def services_in(
    variable: str, timeout: float, zone: tzinfo | None, words: WordCatalogue
) -> list["Apprise"]:
    """One for each URL in an environment variable."""
    try:
        import apprise
    except ImportError:
        raise UsageError("notify needs apprise. Run: pip install apprise") from None
    # Its home moved in 1.9, but the module that uses it has it in every version.
    parse_urls = inspect.getmodule(apprise.Apprise).parse_urls  # type: ignore[union-attr]
    # With these, apprise stays out of its shared thread pool, which one dead service could fill.
    options: dict[str, Any] = {"async_mode": False}
    if "service_timeout" in inspect.signature(apprise.AppriseAsset).parameters:
        options["service_timeout"] = 0
    # The name is not repeated, in case a URL was given in its place.
    advice = "notify must name an environment variable that holds apprise URLs."
    found = []
    for number, url in enumerate(parse_urls(os.environ.get(variable, "")), 1):
        sender = apprise.Apprise(asset=apprise.AppriseAsset(**options))
        if not sender.add(url):
            raise UsageError(f"{advice} URL {number} in {variable} is not one.")
        found.append(Apprise(url, sender, timeout, zone, words))
    if not found:
        raise UsageError(advice)
    return found


class Apprise(Receiver):
    """One apprise URL."""

    kind = "notify"
    skips_unchanged = True
    # A notice has its own limit, and a person wants one for a warning, however many the places.
    sends_json = False

    def __init__(
        self, url: str, sender: Any, timeout: float, zone: tzinfo | None, words: WordCatalogue
    ) -> None:
        super().__init__(url, str(sender[0].service_name))
        self._sender, self._timeout = sender, timeout
        self._zone, self._words = zone, words
        self._call: tuple[str, Future[None]] | None = None
        self._waits = 0

    def send(self, message_id: str, body: str) -> None:
        # A call can't be stopped. So the next try takes up one that ran out of time, and a slow
        # service does not get the message again and again.
        if not self._call or self._call[0] != message_id or self._is_lost(self._call[1]):
            self._call = message_id, in_background(lambda: self._notify(json.loads(body)))
            self._waits = 0
        self._waits += 1
        if not wait([call := self._call[1]], self._timeout).done:
            raise DeliveryError(f"the service gave no answer within {self._timeout:g} s")
        self._call = None
        call.result()

    def _is_lost(self, call: Future[None]) -> bool:
        return bool(call.exception()) if call.done() else self._waits >= _MOST_WAITS

    def _notify(self, message: dict[str, Any]) -> None:
        title, text, kind = notice.write(message, self._zone, self._words)
        log = self._sender[0].logger = _ServiceLog()
        # Said to be text, so that apprise escapes it for services that take HTML.
        if self._sender.notify(title=title, body=text, notify_type=kind, body_format="text"):
            return
        if log.status:
            raise DeliveryError(f"the service answered HTTP {log.status}", status=log.status)
        cause = "can't be reached" if log.is_unreachable else "did not take it"
        raise DeliveryError(f"the service {cause}")


class _ServiceLog(logging.Logger):
    """apprise gives a failure's cause only in its log. That names addresses, so it is not kept."""

    def __init__(self) -> None:
        super().__init__("apprise", logging.WARNING)
        self.status: int | None = None
        self.is_unreachable = False

    def handle(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if match := re.search(r"\berror=([1-5]\d\d)\b", text):
            self.status = int(match[1])
        self.is_unreachable |= "connection error" in text.lower()
