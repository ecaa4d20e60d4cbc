"""Showing how far a long job has come."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Self

# Without a terminal, a line is printed this often.
_SECONDS_PER_LINE = 10
_QUIET_SECONDS = 0.7


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Takes the number of alerts done, and of all. Nothing shows until it first hears."""
    with stages(label, quiet_seconds=0) as tell:
        yield partial(tell, "alerts")


@contextmanager
def stages(
    label: str, quiet_seconds: float = _QUIET_SECONDS
) -> Iterator[Callable[[str, int, int], None]]:
    """For work that goes through one kind of thing after another. Takes their name first."""
    last = time.monotonic()
    move: Callable[[str, int, int], None] | None = None

    def tell(unit: str, done: int, total: int) -> None:
        nonlocal last, move
        waited = time.monotonic() - last
        if sys.stderr.isatty():
            if waited >= quiet_seconds:
                move = move or stack.enter_context(_bar(label))
                move(unit, done, total)
        elif waited > _SECONDS_PER_LINE:
            last = time.monotonic()
            print(f"{label}: {done:,} of {total:,} {unit}.", file=sys.stderr)

    with ExitStack() as stack:
        yield tell


@contextmanager
def _bar(label: str) -> Iterator[Callable[[str, int, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeRemainingColumn

    count = "{task.completed:,} of {task.total:,} {task.description}"
    columns = label, BarColumn(), count, TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda unit, done, total: bar.update(
            task, description=unit, completed=done, total=total
        )


class Activity:
    """A moving bar on a terminal, for work of unknown size. Quick work shows none."""

    def __init__(self, label: str, unit: str = "", *, beside_output: bool = False) -> None:
        self._label = label
        self._unit = unit
        self._beside_output = beside_output
        self._shown = ExitStack()
        self._timer = threading.Timer(_QUIET_SECONDS, self._show)
        self.done = 0

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._timer.cancel()
        if self._timer.is_alive():
            self._timer.join()
        self._shown.close()

    def _show(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TimeElapsedColumn

        count = ["{task.fields[activity].done:,} " + self._unit] if self._unit else []
        bar = Progress(
            self._label,
            BarColumn(),
            *count,
            TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            # Lines that are printed meanwhile go above the bar.
            redirect_stdout=self._beside_output and sys.stdout.isatty(),
        )
        self._shown.enter_context(bar).add_task("", total=None, activity=self)
