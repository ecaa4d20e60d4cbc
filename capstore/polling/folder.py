"""A drop folder. Files are read where they lie, and never moved or deleted."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from capstore.cap import examine
from capstore.cap.findings import UnusableError
from capstore.common.platform import IS_WINDOWS
from capstore.derive.lists import CompleteList, Listed
from capstore.errors import InputError
from capstore.ingest.complete import database_time
from capstore.ingest.intake import Intake
from capstore.ingest.list_reading import ListReading, alert_of, is_from
from capstore.ingest.reads import Read
from capstore.ingest.report import Outcome
from capstore.polling.source import Polled
from capstore.polling.state import CompletedFetch, PendingFetch, PollState, key_of
from capstore.sources.files import read_file, walk
from capstore.sources.items import Document, Entry, Item, Refusal, Unreadable

# A file that changed more recently than this, and looks cut off, may still be growing.
DEBOUNCE_SECONDS = 30


class FolderSource:
    def __init__(self, path: Path, *, complete: bool = False) -> None:
        self._path = path
        self._complete = complete

    def poll(self, intake: Intake) -> Polled:
        """Ingest the files that are new or changed."""
        return _poll(intake, self._path, self._complete)

    def close(self) -> None:
        """It holds nothing between polls."""


def _poll(intake: Intake, folder: Path, complete: bool) -> Polled:
    now = database_time(intake)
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
                # Not from the folder's listing, which on Windows lags behind the file.
                status = os.stat(entry)
                mark = entry.path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
                files[key_of(ascii(mark))] = entry.path, status.st_mtime
    growing: set[str] = set()

    entries = {key: Entry(key, [ascii(path)]) for key, (path, _) in files.items()}
    reading = ListReading(entries=list(entries.values()))
    alerts: dict[str, set[Listed]] = {}

    def items(keys: list[str]) -> Iterator[Item]:
        yield from unreadable
        for key in keys:
            path, changed = files[key]
            young = abs(time.time() - changed) < DEBOUNCE_SECONDS
            alerts[path] = set()
            for item in read_file(path, named=False):
                if IS_WINDOWS and isinstance(item, Unreadable):
                    # No time on the file changes when it is let go, or its permissions are mended.
                    growing.add(key)
                if (young and _cut_off(item)) or (isinstance(item, Refusal) and _gone(path)):
                    growing.add(key)
                else:
                    yield item

    def heard(outcome: Outcome) -> None:
        if alert := alert_of(outcome):
            # Outcomes follow close behind the reading, so the search starts at the latest file.
            path = next((path for path in reversed(alerts) if is_from(outcome, path)), "")
            alerts.get(path, set()).add(alert)

    state = PollState(intake.database, str(folder))
    state.note_listed(entries.values(), "file", complete=complete)
    pending = {key for item in state.pending() for key in item.keys}
    if pending or unreadable:
        read = Read(is_fresh=True, others=partial(_held_by, state, entries, pending))
        reader = replace(intake, read=read) if complete else intake.for_loose_files()
        reader.ingest(items([key for key in files if key in pending]), heard if complete else None)
        done = [
            CompletedFetch(PendingFetch([key], entries[key].links), alerts[files[key][0]])
            for key in (pending - growing) & files.keys()
        ]
        state.mark_fetched(
            [*done, CompletedFetch(PendingFetch(list(pending - files.keys()), []))], noted=complete
        )
    if not complete:
        return Polled(growing=len(growing))
    if unreadable:
        return Polled(no_list="a file in it can't be read. Check its permissions.")
    if growing:
        return Polled(no_list="a file in it is still being written.", growing=len(growing))
    return Polled(found=CompleteList(now, reading.listed(state.linked)))


def _held_by(state: PollState, entries: dict[str, Entry], pending: set[str]) -> list[Listed]:
    """The alerts in the files that have not changed."""
    unchanged = [entry.links[0] for key, entry in entries.items() if key not in pending]
    return [alert for alerts in state.linked(unchanged).values() for alert in alerts]


def _gone(path: str) -> bool:
    """Renamed since the folder was listed, as uploads are when they finish."""
    return not os.path.exists(path)


def _cut_off(item: Item) -> bool:
    if isinstance(item, Document):
        try:
            examine.message_in(item.content)
        except UnusableError as error:
            return error.finding.code in ("not-xml", "not-cap")
    return isinstance(item, Refusal)
