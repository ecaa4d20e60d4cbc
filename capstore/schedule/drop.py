"""One poll of a drop folder. Files are read where they lie, and never moved or deleted."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from capstore.cap import examine
from capstore.cap.findings import UnusableError
from capstore.errors import InputError
from capstore.schedule.intake import Intake
from capstore.schedule.memory import Memory, key_of
from capstore.sources.files import read_file, walk
from capstore.sources.items import Document, Entry, Item, Refusal

# A file that changed more recently than this, and looks cut off, is taken to be still growing.
SETTLE_SECONDS = 30


def poll_folder(intake: Intake, folder: Path) -> int:
    """Ingest the files that are new or changed. Counts those that are not yet complete."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Create it, or correct the path.")
    files: dict[str, tuple[str, float]] = {}
    unreadable: list[Item] = []
    for entry in walk(str(folder)):
        if isinstance(entry, Refusal):
            unreadable.append(entry)
        elif entry.is_file():
            with suppress(FileNotFoundError):
                # Taken before the file is read, so that any later write makes it new again.
                status = entry.stat()
                mark = entry.path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
                files[key_of(ascii(mark))] = entry.path, status.st_mtime
    growing: set[str] = set()

    def items(keys: list[str]) -> Iterator[Item]:
        yield from unreadable
        for key in keys:
            path, changed = files[key]
            young = abs(time.time() - changed) < SETTLE_SECONDS
            for item in read_file(path, named=False):
                if (young and _cut_off(item)) or (isinstance(item, Refusal) and _gone(path)):
                    growing.add(key)
                else:
                    yield item

    with intake.database.connect() as connection:
        memory = Memory(connection, str(folder))
        memory.note_listed(Entry(key, []) for key in files)
        owed = {entry.key for entry in memory.owed()}
        if owed or unreadable:
            intake.ingest(items([key for key in files if key in owed]))
            memory.settle(owed - growing)
    return len(growing)


def _gone(path: str) -> bool:
    """Renamed since the folder was listed, as uploads are when they finish."""
    return not os.path.exists(path)


def _cut_off(item: Item) -> bool:
    if isinstance(item, Document):
        try:
            examine.read(item.content)
        except UnusableError as error:
            return error.finding.code in ("not-xml", "not-cap")
    return isinstance(item, Refusal)
