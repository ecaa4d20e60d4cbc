"""Writing files so that a reader sees the old one or the new one, and never a part."""

import glob
import os
import secrets
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from capstore.common import platform
from capstore.common.platform import FileInUseError
from capstore.common.retry import Backoff, retry
from capstore.errors import OutputError

Output = str | os.PathLike[str] | IO[bytes]
# Gives the small files that go with an output, once that is written. None removes one.
Companions = Callable[[], Mapping[Path, bytes | None]]

_BUFFER = 1024 * 1024
# About four seconds in all. That outlasts a virus scanner, or a GIS that reads a layer and lets go.
_IN_USE = Backoff(0.05, 1)


def path_of(output: Output) -> Path | None:
    """None for a stream, a pipe or a device, which are written to and never replaced."""
    if not isinstance(output, str | os.PathLike):
        return None
    path = Path(output)
    return None if path.exists() and not path.is_file() and not path.is_dir() else path


@contextmanager
def explained(output: Output) -> Iterator[None]:
    try:
        yield
    except FileInUseError as error:
        raise OutputError(
            f"Can't replace {error.filename}: {error.strerror}, so it is unchanged. Close it "
            "there; or let a GIS read the database or `capstore serve`, which lock no file."
        ) from error
    except OSError as error:
        is_stream = not isinstance(output, str | os.PathLike)
        if isinstance(error, BrokenPipeError) or (is_stream and platform.is_broken_pipe(error)):
            raise
        name = "the output" if is_stream else output
        raise OutputError(
            f"Can't write {name}: {error.strerror or error}. Any earlier file is unchanged; "
            "check the path, its permissions and the free space."
        ) from error


def replace(draft: str | Path | None, path: str | Path) -> None:
    """Or with None, remove it. Waits a little for a program that has it open."""
    retry(lambda: _replace_now(draft, path), FileInUseError, backoff=_IN_USE)


def _replace_now(draft: str | Path | None, path: str | Path) -> None:
    with platform.noticing_use(path):
        if draft is None:
            Path(path).unlink(missing_ok=True)
        else:
            os.replace(draft, path)


def make_folder(path: str | Path) -> None:
    platform.check_name(path)
    os.makedirs(path, exist_ok=True)


@contextmanager
def draft_of(path: Path, suffix: str = ".part", beside: Companions = dict) -> Iterator[Path]:
    """A new file beside `path`, which takes its place if the block succeeds.

    Its companions are written after it and take their places before it: all of them, or none.
    """
    platform.check_name(path)
    path = Path(os.path.realpath(path))
    with _draft_folder(path) as folder:
        draft = folder / f"draft{suffix}"
        yield draft
        _finish(draft, path)
        companions = {Path(os.path.realpath(name)): data for name, data in beside().items()}
        retry(lambda: _replace_set(draft, path, companions), FileInUseError, backoff=_IN_USE)


def _finish(draft: Path, path: Path) -> None:
    platform.flush_to_disk(draft)
    # Windows's only mode is read-only, with which a draft could not be cleared away.
    if not platform.IS_WINDOWS:
        with suppress(FileNotFoundError):
            shutil.copymode(path, draft)


def _replace_set(draft: Path, path: Path, companions: Mapping[Path, bytes | None]) -> None:
    # Asked first, so that readers seldom meet a set that is changed and then changed back.
    if held := next(filter(platform.is_held_open, (path, *companions)), None):
        raise FileInUseError(held)
    with ExitStack() as folders, ExitStack() as undo:
        swaps = []
        for name, content in companions.items():
            folder, new, old = folders.enter_context(_draft_folder(name)), None, None
            if content is not None:
                (new := folder / "new").write_bytes(content)
                _finish(new, name)
            with suppress(FileNotFoundError):
                old = shutil.copy2(name, folder / "old")
            swaps.append((name, new, old))
        for name, new, old in swaps:
            _replace_now(new, name)
            undo.callback(replace, old, name)
        # An interrupt just after this must not put old companions beside the new file.
        undo_all = undo.pop_all()
        try:
            _replace_now(draft, path)
        except OSError:
            undo_all.close()
            raise


@contextmanager
def _draft_folder(path: Path) -> Iterator[Path]:
    """A folder, because GDAL replaces the file it is given, and the lock must outlast that."""
    if path.is_dir():
        raise IsADirectoryError("it is a folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{path.name[:100]}.capstore-"
    _remove_abandoned(path.parent, prefix)
    folder = path.parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        with platform.locked(folder, shared=True):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Clear away what killed exports left. A live one holds a lock, or is still empty."""
    for folder in parent.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 8}"):
        with suppress(OSError):
            if any(folder.iterdir()) and not platform.is_locked(folder):
                shutil.rmtree(folder)


@contextmanager
def writing(output: Output, beside: Companions = dict) -> Iterator[IO[bytes]]:
    if not isinstance(output, str | os.PathLike):
        yield output
        output.flush()
    elif path := path_of(output):
        with draft_of(path, beside=beside) as draft, open(draft, "wb", _BUFFER) as file:
            yield file
    else:
        with open(output, "wb") as file:
            yield file


@contextmanager
def drafted(output: Output, suffix: str, beside: Companions = dict) -> Iterator[Path]:
    """A path for a library to write, whose content becomes the output if the block succeeds."""
    if path := path_of(output):
        with draft_of(path, suffix, beside) as draft:
            yield draft
        return
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"draft{suffix}")
        yield draft
        with open(draft, "rb") as whole, writing(output) as file:
            shutil.copyfileobj(whole, file)


def write_zip(output: Output, files: Iterable[Path]) -> None:
    """Without the files' times, so that equal content gives equal bytes."""
    with drafted(output, ".zip") as draft, zipfile.ZipFile(draft, "w") as archive:
        for path in files:
            entry = zipfile.ZipInfo(path.name)
            entry.compress_type = zipfile.ZIP_DEFLATED
            # Unix, whose permissions these are, on Windows too.
            entry.create_system = 3
            entry.external_attr = 0o100644 << 16
            entry.file_size = path.stat().st_size
            with open(path, "rb") as source, archive.open(entry, "w") as target:
                shutil.copyfileobj(source, target)


def replace_small(folder: str, name: str, content: bytes) -> None:
    """Atomic too, but not flushed to disk: that would cost more than all else for each alert."""
    draft = f"{folder}/.capstore-{secrets.token_hex(8)}.part"
    try:
        with open(draft, "wb", 0) as file:
            view = memoryview(content)
            while view:
                view = view[file.write(view) :]
        replace(draft, f"{folder}/{name}")
    except BaseException:
        with suppress(OSError):
            os.unlink(draft)
        raise
