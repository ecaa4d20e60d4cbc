"""Showing how far a long job has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

# Without a terminal, a line is printed this often.
_SECONDS_PER_LINE = 10


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Takes the number of alerts done, and of all. Nothing shows until it first hears."""
    last = time.monotonic()
    move: Callable[[int, int], None] | None = None

    def tell(done: int, total: int) -> None:
        nonlocal last, move
        if sys.stderr.isatty():
            move = move or stack.enter_context(_bar(label))
            move(done, total)
        elif time.monotonic() - last > _SECONDS_PER_LINE:
            last = time.monotonic()
            print(f"{label}: {done:,} of {total:,} alerts.", file=sys.stderr)

    with ExitStack() as stack:
        yield tell


@contextmanager
def _bar(label: str) -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeRemainingColumn

    columns = label, BarColumn(), "{task.completed:,} of {task.total:,}", TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda done, total: bar.update(task, completed=done, total=total)
