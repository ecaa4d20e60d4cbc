"""Writing the assets and each alert's page and CAP file, which are half of a site's work.

For a large site a second process does it.
"""

from collections import deque
from collections.abc import Callable
from datetime import datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from capstore.common.limits import MB
from capstore.common.process_pool import PendingResult, ProcessPool
from capstore.common.workers import cores
from capstore.export.options import Options
from capstore.export.site.folder import put_file
from capstore.query.matches import MatchedAlert
from capstore.web import bundle, maps
from capstore.web.pages import History, Pages, cap_file

# With fewer alerts, starting Python again takes longer than it saves.
WORTH_A_PROCESS = 600
# When this much is waiting for the worker, this process writes pages too.
_MOST_WAITING = 32 * MB


class Setup(NamedTuple):
    root: Path
    options: Options
    zone: tzinfo
    at: datetime
    fixed: bool

    def pages(self) -> Pages:
        return Pages(self.options, self.zone, fixed=self.fixed)


def files_of(stem: str) -> tuple[str, str]:
    return f"cap/{stem}.xml", f"alerts/{stem}.html"


class _AlertPage(NamedTuple):
    selected: MatchedAlert
    data: maps.Entry
    history: History


class _FileWriter:
    """It can be sent to a worker process."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @cached_property
    def _pages(self) -> Pages:
        return self._setup.pages()

    def __call__(self, item: _AlertPage | None) -> None:
        """None stands for the assets."""
        root = self._setup.root
        if item is None:
            for name in bundle.names():
                put_file(f"{root}/assets/{name}", bundle.content(name))
            return
        selected, data, history = item
        cap = cap_file(selected)
        page = self._pages.alert(selected, data, history, self._setup.at)
        for name, content in zip(files_of(data["alerts"][0]["stem"]), (cap, page), strict=True):
            put_file(f"{root}/{name}", content)


class PageWriter:
    """`on_progress` hears how many alerts have their files, and of how many."""

    def __init__(
        self, setup: Setup, alerts: int, on_progress: Callable[[int, int], None] | None = None
    ) -> None:
        self._alerts = alerts
        self._on_progress = on_progress
        self._written = self._waiting_bytes = 0
        self._waiting: deque[PendingResult[_AlertPage | None, None]] = deque()
        self._write = _FileWriter(setup)
        self._has_worker = alerts >= WORTH_A_PROCESS and cores() > 1
        self._pool = ProcessPool(self._write, int(self._has_worker))

    def __enter__(self) -> Self:
        # First, so that the worker starts while the alerts are read.
        self._assets = self._pool.submit(None)
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    def add(self, selected: MatchedAlert, data: maps.Entry, history: History) -> None:
        page = _AlertPage(selected, data, history)
        if self._has_worker and self._waiting_bytes < _MOST_WAITING:
            self._waiting.append(self._pool.submit(page))
            self._waiting_bytes += self._waiting[-1].size
        else:
            self._write(page)
            self._written += 1
        self.catch_up()

    def catch_up(self, *, wait: bool = False) -> None:
        while self._waiting and (wait or self._waiting[0].done()):
            pending = self._waiting.popleft()
            pending.result()
            self._waiting_bytes -= pending.size
            self._written += 1
            self._tell()
        self._tell()

    def finish(self) -> None:
        self._assets.result()
        self.catch_up(wait=True)

    def _tell(self) -> None:
        if self._on_progress:
            self._on_progress(self._written, self._alerts)
