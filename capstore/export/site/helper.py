"""Writing the assets and each alert's page and CAP file, which are half of a site's work.

For a large site a second process does it. That is a plain child on a pipe: multiprocessing would
either fork a process that has threads, or run the caller's main module again.
"""

import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, tzinfo
from io import BufferedReader
from pathlib import Path
from typing import IO, NamedTuple, Self, cast

from capstore.common.garbage import collect_seldom
from capstore.common.limits import MB
from capstore.export.options import Options
from capstore.export.site.folder import put_file
from capstore.query.matches import MatchedAlert
from capstore.web import bundle, maps
from capstore.web.pages import History, Pages, cap_file

# With fewer alerts, starting Python again takes longer than it saves.
WORTH_A_PROCESS = 600
# When this much is waiting for the child, this process writes pages too.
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


def _write(
    setup: Setup, pages: Pages, selected: MatchedAlert, data: maps.Entry, history: History
) -> None:
    cap = cap_file(selected)
    page = pages.alert(selected, cap, data, history, setup.at)
    for name, content in zip(files_of(data["alerts"][0]["stem"]), (cap, page), strict=True):
        put_file(f"{setup.root}/{name}", content)


def _write_assets(setup: Setup) -> None:
    for name in bundle.names():
        put_file(f"{setup.root}/assets/{name}", bundle.content(name))


class PageWriter:
    """`on_progress` hears how many alerts have their files, and of how many."""

    def __init__(
        self, setup: Setup, alerts: int, on_progress: Callable[[int, int], None] | None = None
    ) -> None:
        self._setup = setup
        self._pages = setup.pages()
        self._alerts = alerts
        self._on_progress = on_progress
        self._written = self._waiting_bytes = 0
        self._waiting: deque[Future[int]] = deque()
        self._thread = ThreadPoolExecutor(1, "capstore-pages")
        self._child: subprocess.Popen[bytes] | None = None
        # In a program that embeds Python, sys.executable is that program.
        is_python = Path(sys.executable or "").name.startswith("python")
        self._wants_child = is_python and alerts >= WORTH_A_PROCESS and (os.cpu_count() or 1) > 1

    def __enter__(self) -> Self:
        if self._wants_child:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__} as helper; helper.main()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
            self._thread.submit(self._pipe, pickle.dumps(self._setup))
        else:
            _write_assets(self._setup)
        return self

    def __exit__(self, *_: object) -> None:
        if self._child:
            self._child.kill()
            self._thread.shutdown(cancel_futures=True)
            with suppress(BrokenPipeError), self._child:
                pass

    def add(self, selected: MatchedAlert, data: maps.Entry, history: History) -> None:
        if self._child and self._waiting_bytes < _MOST_WAITING:
            work = pickle.dumps((selected, data, history))
            self._waiting_bytes += len(work)
            self._waiting.append(self._thread.submit(self._pipe, work))
        else:
            _write(self._setup, self._pages, selected, data, history)
            self._written += 1
        self.catch_up()

    def catch_up(self, *, wait: bool = False) -> None:
        while self._waiting and (wait or self._waiting[0].done()):
            try:
                self._waiting_bytes -= self._waiting.popleft().result()
            except BrokenPipeError:
                self._end_child()
            self._written += 1
            self._tell()
        self._tell()

    def finish(self) -> None:
        self.catch_up(wait=True)
        self._end_child()

    def _tell(self) -> None:
        if self._on_progress:
            self._on_progress(self._written, self._alerts)

    def _pipe(self, work: bytes) -> int:
        return cast(IO[bytes], self._child and self._child.stdin).write(work)

    def _end_child(self) -> None:
        if self._child is None:
            return
        self._thread.shutdown(cancel_futures=True)
        if error := self._child.communicate()[0]:
            raise pickle.loads(error)
        if self._child.returncode:
            raise ChildProcessError(f"the pages' process ended with {self._child.returncode}")


def main() -> None:
    collect_seldom()
    source = cast(BufferedReader, sys.stdin.buffer)
    try:
        setup = pickle.load(source)
        pages = setup.pages()
        _write_assets(setup)
        while source.peek(1):
            _write(setup, pages, *pickle.load(source))
    except Exception as error:
        pickle.dump(error, sys.stdout.buffer)
