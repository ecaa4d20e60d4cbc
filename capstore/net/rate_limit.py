"""The rate limit on requests to each host."""

import threading
import time

# Between the starts of two requests to one server, whichever sources they are for.
GAP_SECONDS = 1 / 15


class HostRateLimiter:
    """A rate limit for each host, which also keeps to its Retry-After."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._next: dict[object, float] = {}
        self._retry_at: dict[object, float] = {}

    def reserve(self, host: object) -> float:
        """Take the host's next slot. Gives the seconds to wait for it."""
        with self._lock:
            now = time.monotonic()
            start = max(now, self._next.get(host, 0))
            self._next = {key: due for key, due in self._next.items() if due > now}
            self._next[host] = start + GAP_SECONDS
        return start - now

    def set_retry_after(self, host: object, seconds: float) -> None:
        self._retry_at[host] = time.monotonic() + seconds

    def retry_after_left(self, host: object) -> float:
        """The seconds that are left of a pause that it asked for."""
        if (left := self._retry_at.get(host, 0) - time.monotonic()) <= 0:
            self._retry_at.pop(host, None)
        return max(left, 0)
