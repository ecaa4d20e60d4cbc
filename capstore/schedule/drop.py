"""One poll of a drop folder. Files are read where they lie, and never moved or deleted."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from capstore.cap import examine
from capstore.cap.findings import UnusableError
from capstore.derive.lists import Listed
from capstore.errors import InputError
from capstore.ingest.complete import Reading, alert_of, is_from
from capstore.ingest.intake import Intake
from capstore.ingest.report import Outcome
from capstore.schedule.memory import Memory, key_of
from capstore.sources.files import read_file, walk
from capstore.sources.items import Document, Entry, Item, Refusal

# A file that changed more recently than this, and looks cut off, is taken to be still growing.
SETTLE_SECONDS = 30


class Polled(NamedTuple):
    # Files that are not yet complete.
    growing: int
    # What a complete source's folder holds, if all of it could be read.
    listed: set[Listed] | None


def poll_folder(intake: Intake, folder: Path, *, complete: bool = False) -> Polled:
    """Ingest the files that are new or changed."""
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

    entries = {key: Entry(key, [ascii(path)]) for key, (path, _) in files.items()}
    reading = Reading(entries=list(entries.values()), is_whole=not unreadable)
    alerts: dict[str, set[Listed]] = {}

    def items(keys: list[str]) -> Iterator[Item]:
        yield from unreadable
        for key in keys:
            path, changed = files[key]
            young = abs(time.time() - changed) < SETTLE_SECONDS
            alerts[path] = set()
            for item in read_file(path, named=False):
                if (young and _cut_off(item)) or (isinstance(item, Refusal) and _gone(path)):
                    growing.add(key)
                else:
                    yield item

    def heard(outcome: Outcome) -> None:
        if alert := alert_of(outcome):
            # Outcomes follow close behind the reading, so the search starts at the latest file.
            alerts[next(path for path in reversed(alerts) if is_from(outcome, path))].add(alert)

    with intake.database.connect() as connection:
        memory = Memory(connection, str(folder))
        memory.note_listed(entries.values(), complete=complete)
        owed = {entry.key for entry in memory.owed()}
        if owed or unreadable:
            intake.ingest(items([key for key in files if key in owed]), heard if complete else None)
            done = (
                (entries[key], alerts[files[key][0]]) if key in files else (Entry(key, []), set())
                for key in owed - growing
            )
            memory.settle(done, noted=complete)
        is_list = complete and reading.is_whole and not growing
        return Polled(len(growing), reading.listed(memory.linked) if is_list else None)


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
