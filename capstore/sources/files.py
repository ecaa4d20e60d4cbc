"""Files, folders, bytes and standard input as sources."""

import io
import os
import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO

from capstore.common.platform import open_to_read
from capstore.errors import UsageError
from capstore.net.urls import is_url
from capstore.sources import pairing
from capstore.sources.framing import is_pipe, read_pipe
from capstore.sources.items import Item, Pause, Refusal, Skipped, Unreadable
from capstore.sources.unpack import unpack

Source = str | os.PathLike[str] | bytes | IO[bytes]

# A folder is read in name order, in runs of this many so that memory stays flat.
_SORTED_RUN = 50_000


def check_exist(sources: Iterable[Source]) -> None:
    """Catch a mistyped path before anything is read."""
    for source in sources:
        if not isinstance(source, str | os.PathLike) or source == "-" or is_url(source):
            continue
        if not os.path.exists(source):
            raise UsageError(f"{source}: there is no such file or folder. Check the path.")


def read_source(source: Source, *, contents: bool = False) -> Iterator[Item]:
    """`contents` asks also for what each feed or envelope says of itself."""
    if isinstance(source, bytes):
        return unpack(io.BytesIO(source), "<bytes>", contents=contents)
    if source == "-":
        return _stream(sys.stdin.buffer, "<stdin>", contents)
    if not isinstance(source, str | os.PathLike):
        return _stream(source, str(getattr(source, "name", "<stream>")), contents)
    if os.path.isdir(source):
        return _folder(os.fspath(source), contents)
    return read_file(os.fspath(source), named=True, contents=contents)


def _stream(file: IO[bytes], name: str, contents: bool) -> Iterator[Item]:
    return (read_pipe if is_pipe(file) else unpack)(file, name, contents=contents)


def read_file(path: str, *, named: bool, contents: bool = False) -> Iterator[Item]:
    """Either an alert's file or its sidecar gives the alert with its shapes."""
    for item in _read_alone(path, named, contents):
        is_whole_file = not isinstance(item, Pause) and item.source == path
        other = pairing.partner(item) if is_whole_file else None
        if other and os.path.isfile(other):
            halves = (half for half in _read_alone(other, False, False) if pairing.partner(half))
            yield from pairing.paired(chain([item], halves))
        else:
            yield item


def _read_alone(path: str, named: bool, contents: bool) -> Iterator[Item]:
    try:
        with open_to_read(path) as file:
            yield from unpack(file, path, named=named, contents=contents)
    except OSError as error:
        yield _unreadable(path, error)


def _folder(path: str, contents: bool) -> Iterator[Item]:
    for entry in walk(path):
        if isinstance(entry, Refusal):
            yield entry
        elif _is_read_with_its_warning(entry.path):
            continue
        elif entry.is_file() or not os.path.exists(entry):
            yield from read_file(entry.path, named=False, contents=contents)
        else:
            yield Skipped(entry.path)


def _is_read_with_its_warning(path: str) -> bool:
    warning = pairing.alert_name(path)
    if not (warning and os.path.isfile(warning) and os.path.isfile(path)):
        return False
    firsts = (next(_read_alone(name, False, False), None) for name in (path, warning))
    return all(item and pairing.partner(item) for item in firsts)


def walk(path: str, above: frozenset[str] = frozenset()) -> Iterator[os.DirEntry[str] | Refusal]:
    """All that is not a folder below a folder. Links are followed, but never in a circle."""
    real = os.path.realpath(path)
    if real in above:
        return
    try:
        with os.scandir(path) as entries:
            while run := sorted(islice(entries, _SORTED_RUN), key=lambda entry: entry.name):
                run.reverse()
                while run:
                    entry = run.pop()
                    try:
                        is_folder = entry.is_dir()
                    except OSError as error:
                        yield _unreadable(entry.path, error)
                        continue
                    if not is_folder:
                        yield entry
                    elif entry.name != ".git":
                        yield from walk(entry.path, above | {real})
    except OSError as error:
        yield _unreadable(path, error)


def _unreadable(path: str, error: OSError) -> Refusal:
    remedy = "Mend or remove the link" if os.path.islink(path) else "Check its permissions"
    cause = (error.strerror or str(error)).rstrip(".")
    return Unreadable(path, b"", f"it can't be read: {cause}. {remedy}.")
