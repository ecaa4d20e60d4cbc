"""Downloads that run beside other work, so that a slow server holds up only its own."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Generic, TypeVar
from urllib.parse import urlsplit

from capstore.common.background import in_background

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")

_MOST_PER_HOST = 3
_MOST = 24


def host_of(url: str) -> str:
    """With its port. Empty if the URL can't be read."""
    with suppress(ValueError):
        return urlsplit(url).netloc.rpartition("@")[2].lower()
    return ""


class BackgroundFetches(Generic[Key, Result]):
    """For one thread to use. Unlike an executor's threads, these never keep a process alive."""

    def __init__(self, finished: threading.Event) -> None:
        """`finished` is set whenever one ends."""
        self._finished = finished
        self.running: dict[Key, tuple[str, Future[Result]]] = {}

    def busy_hosts(self) -> list[str]:
        counts = Counter(host for host, _ in self.running.values())
        return [host for host, count in counts.items() if count >= _MOST_PER_HOST]

    def start(self, key: Key, host: str, work: Callable[[], Result]) -> bool:
        """Says whether there was room for it."""
        if key in self.running or len(self.running) >= _MOST or host in self.busy_hosts():
            return False
        future = in_background(work)
        self.running[key] = host, future
        future.add_done_callback(lambda _: self._finished.set())
        return True

    def done(self) -> Iterator[tuple[Key, Future[Result]]]:
        """Each is given once."""
        for key in [key for key, (_, future) in self.running.items() if future.done()]:
            yield key, self.running.pop(key)[1]
