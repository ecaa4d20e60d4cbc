"""The monitor's queue for each receiver. It is in memory, as the database may be the trouble."""

import json
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from capstore.common.background import in_background
from capstore.common.retry import Backoff
from capstore.monitor.spells import Message
from capstore.query.troubles import Trouble
from capstore.watch.outbox import MOST_REFUSALS
from capstore.watch.receivers.base import DeliveryError, Receiver

log = logging.getLogger("capstore")

BACKOFF = Backoff(5, 300)
# A receiver that was away gets a summary in place of more than this.
_LONGEST_BACKLOG = 10


class MonitorQueue:
    def __init__(self, receiver: Receiver) -> None:
        self.receiver = receiver
        self._lock = threading.Lock()
        self._waiting: list[Message] = []
        self._error: str | None = None
        self._failures = self._refusals = 0
        self._not_before = 0.0
        self._sending: Future[None] | None = None

    def as_json(self) -> dict[str, Any]:
        with self._lock:
            return {"waiting": list(self._waiting), "error": self._error}

    def restore(self, saved: dict[str, Any]) -> None:
        """What an earlier run left goes first."""
        with self._lock:
            self._waiting = list({x["id"]: x for x in saved["waiting"] + self._waiting}.values())
            self._error = self._error or saved["error"]

    def post(self, messages: list[Message], summary: Callable[[], Message]) -> None:
        with self._lock:
            self._waiting += messages
            if self._error and messages and len(self._waiting) > _LONGEST_BACKLOG:
                self._waiting = [summary()]

    def trouble(self) -> Trouble | None:
        if not (error := self._error):
            return None
        text = f"The monitor can't pass on its messages: {error}. Check the receiver in [monitor]."
        return Trouble("monitor", f"monitor {self.receiver.label}", text)

    def flush(self) -> Future[None] | None:
        """In a thread of its own, so that a dead receiver holds up nothing else."""
        is_idle = not self._sending or self._sending.done()
        if is_idle and self._waiting and time.monotonic() >= self._not_before:
            self._sending = in_background(self._drain)
        return self._sending

    def _drain(self) -> None:
        while head := next(iter(self._waiting), None):
            try:
                self.receiver.deliver(head["id"], json.dumps(head))
            except DeliveryError as error:
                self._refusals += error.is_refusal
                # The last one stays, as only a try can show that the receiver works again.
                if self._refusals < MOST_REFUSALS or len(self._waiting) == 1:
                    self._pause(error)
                    return
                log.error("monitor: %s: a message is dropped: %s", self.receiver.label, error)
            else:
                self._error = None
            self._failures = self._refusals = 0
            with self._lock:
                self._waiting = [item for item in self._waiting if item is not head]

    def _pause(self, error: DeliveryError) -> None:
        if not self._failures:
            log.error("monitor: %s: %s", self.receiver.label, error)
        self._error, self._failures = str(error), self._failures + 1
        self._not_before = time.monotonic() + max(error.wait, BACKOFF.pause(self._failures))
