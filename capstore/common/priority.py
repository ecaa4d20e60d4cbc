"""Letting the runner's threads go before the server's. Python has one GIL, and no priorities.

A warning waits for the GIL after each of its hundreds of reads and writes, behind every thread that
is answering a request. So those threads pause, at points of their choosing, while it is worked on.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# Bridges the gaps between the steps of one piece of urgent work.
_LINGER_SECONDS = 0.03
_STEP_SECONDS = 0.01

_lock = threading.Lock()
_urgent = 0
_quiet_at = 0.0


class _Patience(threading.local):
    seconds = 0.0


_patience = _Patience()


@contextmanager
def urgent() -> Iterator[None]:
    global _urgent, _quiet_at
    with _lock:
        _urgent += 1
    try:
        yield
    finally:
        with _lock:
            _urgent, _quiet_at = _urgent - 1, time.monotonic() + _LINGER_SECONDS


def be_patient(seconds: float) -> None:
    """From now on, this thread gives way for up to this long in all. Others never do."""
    _patience.seconds = seconds


def give_way() -> None:
    while _patience.seconds > 0 and (_urgent or time.monotonic() < _quiet_at):
        _patience.seconds -= _STEP_SECONDS
        time.sleep(_STEP_SECONDS)
