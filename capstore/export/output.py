"""Writing files so that a reader sees the old one or the new one, and never a part."""

import fcntl
import glob
import os
import secrets
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from capstore.errors import OutputError

Output = str | os.PathLike[str] | IO[bytes]

_BUFFER = 1024 * 1024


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
    except BrokenPipeError:
        raise
    except OSError as error:
        name = output if isinstance(output, str | os.PathLike) else "the output"
        raise OutputError(
            f"Can't write {name}: {error.strerror or error}. Any earlier file is unchanged; "
            "check the path, its permissions and the free space."
        ) from error


@contextmanager
def draft_of(path: Path, suffix: str = ".part") -> Iterator[Path]:
    """A new file beside `path`, which takes its place if the block succeeds."""
    path = Path(os.path.realpath(path))
    if path.is_dir():
        raise IsADirectoryError("it is a folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{path.name[:100]}.capstore-"
    _remove_abandoned(path.parent, prefix)
    # A folder, because GDAL replaces the file it is given, and the lock must outlast that.
    folder = path.parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_SH)
        draft = folder / f"draft{suffix}"
        yield draft
        with open(draft, "rb") as file:
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(handle)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Clear away what killed exports left. A live one holds a lock, or is still empty."""
    for folder in parent.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 8}"):
        with suppress(OSError):
            handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            try:
                if any(folder.iterdir()):
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)
            finally:
                os.close(handle)


@contextmanager
def writing(output: Output) -> Iterator[IO[bytes]]:
    if not isinstance(output, str | os.PathLike):
        yield output
        output.flush()
    elif path := path_of(output):
        with draft_of(path) as draft, open(draft, "wb", _BUFFER) as file:
            yield file
    else:
        with open(output, "wb") as file:
            yield file


@contextmanager
def drafted(output: Output, suffix: str) -> Iterator[Path]:
    """A path for a library to write, whose content becomes the output if the block succeeds."""
    if path := path_of(output):
        with draft_of(path, suffix) as draft:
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
        os.replace(draft, f"{folder}/{name}")
    except BaseException:
        with suppress(OSError):
            os.unlink(draft)
        raise
