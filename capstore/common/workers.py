"""Doing the same work on many batches in other processes, with the results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from capstore.common.platform import cores as cores
from capstore.common.process_pool import PendingResult, ProcessPool
from capstore.errors import UsageError

T = TypeVar("T")
R = TypeVar("R")

# A worker takes half a second to start, which a small input would not repay.
_BATCHES_ALONE = 2


def checked_jobs(jobs: int) -> int:
    if not 1 <= jobs <= 64:
        raise UsageError("--jobs must be from 1 to 64.")
    return jobs


def in_order(
    work: Callable[[T], R], batches: Iterable[T], jobs: int, is_urgent: Callable[[T], bool]
) -> Iterator[tuple[T, R]]:
    """Each batch with its result. An urgent one is finished before the next is waited for."""
    batches = iter(batches)
    for batch in batches if jobs == 1 else islice(batches, _BATCHES_ALONE):
        yield batch, work(batch)
    running: deque[tuple[T, PendingResult[T, R]]] = deque()

    def finish() -> tuple[T, R]:
        batch, pending = running.popleft()
        return batch, pending.result()

    with ProcessPool(work, jobs) as pool:
        for batch in batches:
            running.append((batch, pool.submit(batch)))
            while len(running) > (0 if is_urgent(batch) else 2 * jobs):
                yield finish()
        while running:
            yield finish()
