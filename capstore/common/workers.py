"""Doing the same work on many batches in other processes, with the results in order."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack
from itertools import islice
from typing import TypeVar

from capstore.common.garbage import collect_seldom
from capstore.errors import UsageError

T = TypeVar("T")
R = TypeVar("R")

# A worker takes half a second to start, which a small input would not repay.
_BATCHES_ALONE = 2


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    running: deque[tuple[T, Future[R] | None]] = deque()

    def finish() -> tuple[T, R]:
        batch, future = running.popleft()
        # A worker that was killed, as for want of memory, costs only time.
        if future is None or isinstance(future.exception(), BrokenExecutor):
            return batch, work(batch)
        return batch, future.result()

    with ExitStack() as stack:
        pool: Executor | None = None
        for batch in batches:
            if pool is None:
                pool = _start(jobs)
                stack.callback(pool.shutdown, cancel_futures=True)
            try:
                running.append((batch, pool.submit(work, batch)))
            except BrokenExecutor:
                running.append((batch, None))
            while len(running) > (0 if is_urgent(batch) else 2 * jobs):
                yield finish()
        while running:
            yield finish()


def _start(jobs: int) -> Executor:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    # A forked child would inherit locks that other threads hold, and their connections.
    return ProcessPoolExecutor(jobs, get_context("spawn"), initializer=_become_worker)


def _become_worker() -> None:
    from multiprocessing import parent_process

    def leave_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    # Ctrl-C is the parent's to deal with.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_seldom()
    threading.Thread(target=leave_with_parent, daemon=True).start()
