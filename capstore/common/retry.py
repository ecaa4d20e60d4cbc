"""Exponential backoff, and a bounded retry.

This stands in for tenacity, because most pauses here are not slept in a loop: they are stored
in the database, or become the time of a job's next turn.
"""

import random
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Backoff(NamedTuple):
    """Pauses in seconds, which grow from `first` to `longest`."""

    first: float
    longest: float
    factor: float = 2

    def pause(self, failures: int) -> float:
        """After this many failures in a row. With none, there is no pause."""
        if failures < 1:
            return 0
        # The cap on the power keeps a year of failures from overflowing.
        return min(self.first * self.factor ** min(failures - 1, 64), self.longest)


# For a race between two transactions, which is over in moments.
_BRIEF = Backoff(0.01, 1)


def retry(
    work: Callable[[], T],
    on: type[Exception] | tuple[type[Exception], ...],
    *,
    tries: int = 10,
    backoff: Backoff = _BRIEF,
) -> T:
    """Call `work` until it raises none of `on`. The last try's error is raised."""
    for failures in range(1, tries):
        try:
            return work()
        except on:
            # Jitter, or two that collided would collide again.
            time.sleep(backoff.pause(failures) * random.uniform(0.5, 1))
    return work()
