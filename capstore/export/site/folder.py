"""A site's folder, in which capstore touches only the files that it wrote itself."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from capstore.common.platform import locked
from capstore.errors import OutputError
from capstore.export.output import make_folder, replace, replace_small, writing

_MANIFEST = ".capstore-site"
_TOP = ("index.html", "rss.xml", "atom.xml", "alerts.geojson", "events.geojson")
# Whatever the manifest says, nothing else is ever removed.
_REMOVABLE = re.compile(r"(alerts|cap)/\w[\w.-]*_[0-9a-f]{16}\.(html|xml)")


class SiteFolder:
    def __init__(self, root: Path, journal: IO[str]) -> None:
        self._root = root
        self._journal = journal
        journal.seek(0)
        self._earlier = set(journal.read().splitlines())
        self._written: set[str] = set()
        self._folders: set[str] = set()
        for name in _TOP:
            self._check_ours(name)

    def _check_ours(self, name: str) -> None:
        if name not in self._earlier and (self._root / name).exists():
            raise OutputError(
                f"{self._root / name} was not written by capstore, so it is left alone. "
                "Remove it, or export to another folder."
            )

    def claim(self, name: str) -> str:
        """Noted before it is written, so that a killed export leaves no stray page."""
        path = f"{self._root}/{name}"
        if name not in self._earlier:
            if not _REMOVABLE.fullmatch(name):
                self._check_ours(name)
            print(name, file=self._journal, flush=True)
        if (folder := os.path.dirname(path)) not in self._folders:
            os.makedirs(folder, exist_ok=True)
            self._folders.add(folder)
        self._written.add(name)
        return path

    @contextmanager
    def stream(self, name: str) -> Iterator[IO[bytes]]:
        with writing(self.claim(name)) as file:
            yield file

    def remove_stale(self) -> None:
        stale = set(filter(_REMOVABLE.fullmatch, self._earlier - self._written))
        for name in stale:
            replace(None, self._root / name)
        names = sorted((self._earlier | self._written) - stale)
        replace_small(str(self._root), _MANIFEST, "".join(f"{name}\n" for name in names).encode())


def put_file(path: str, content: bytes) -> None:
    """An unchanged file keeps its time, so that caches and rsync can skip it."""
    with suppress(FileNotFoundError), open(path, "rb") as file:
        if file.read() == content:
            return
    replace_small(*os.path.split(path), content)


@contextmanager
def site_folder(root: Path) -> Iterator[SiteFolder]:
    make_folder(root)
    # Two exports to one folder take turns.
    with locked(root):
        with open(root / _MANIFEST, "a+", encoding="utf-8", newline="\n") as journal:
            folder = SiteFolder(root, journal)
            yield folder
        # Windows won't replace the journal while it is open.
        folder.remove_stale()
