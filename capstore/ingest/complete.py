"""Noting complete lists, and reading them from files."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime

from capstore.db.connection import scalar
from capstore.derive import lists
from capstore.derive.lists import CompleteList
from capstore.ingest.intake import Intake
from capstore.ingest.list_reading import SAYS_ERROR, LinkMemory, ListReading, file_of, own_time
from capstore.ingest.reads import Read
from capstore.ingest.report import Outcome
from capstore.sources.items import Contents, Item

# Lists are noted after this many files, so that memory stays flat.
_FILES_PER_STEP = 200
_LAST_PAGE_MISSING = "its last page is missing."
IN_FUTURE = "it is dated in the future. Check the time zone and the database's clock."


def database_time(intake: Intake) -> datetime:
    """Lists are timed by the clock that decides what is in force."""
    now: datetime = intake.database.do(scalar, "SELECT now()")
    return now


def note(intake: Intake, source: str, found: CompleteList) -> None:
    origin = intake.origin
    with intake.database.connect() as connection:
        held_off = lists.record(connection, source, found, origin.senders, origin.hold_off)
    intake.report.lists += 1
    intake.report.held_off = held_off


def no_list(intake: Intake, source: str, why: str) -> None:
    intake.record(Outcome("failed", source, f"not counted as a complete list: {why}", "no-list"))


def ingest_as_one(
    intake: Intake, items: Iterable[Item], source: str, at: datetime, memory: LinkMemory
) -> None:
    """Ingest files that together are the source's list at one time."""
    reading, pages = ListReading(), []

    def passed() -> Iterator[Item]:
        for item in items:
            if isinstance(item, Contents):
                _add_contents(reading, item)
                pages.append(item.continued)
            yield item

    replace(intake, read=Read()).ingest(passed(), reading.add_outcome)
    if pages and all(pages):
        reading.refuse(_LAST_PAGE_MISSING)
    if reading.flaw:
        no_list(intake, source, reading.flaw)
    else:
        note(intake, source, CompleteList(at, reading.listed(memory)))


def ingest_each(
    intake: Intake, pooled: Intake, items: Iterable[Item], source: str, memory: LinkMemory
) -> None:
    """Ingest files of which each feed is the source's list at the time that it gives itself.

    Lists are many small steps, so they are noted through `pooled`.
    """
    rest, feeds = iter(items), 0
    following: list[Item] = []
    while True:
        step = _Step(pooled)
        replace(intake, read=Read(by_file=True)).ingest(
            step.take(following, rest), step.add_outcome
        )
        step.note(source, memory)
        feeds += len(step.files)
        if not (following := step.following):
            break
    if not feeds:
        no_list(intake, source, "no file is a feed with a time of its own. Give --as-of.")


def _add_contents(reading: ListReading, contents: Contents) -> None:
    reading.add_page(contents.entries, contents.embedding_ids)
    if contents.reports_error:
        reading.refuse(SAYS_ERROR)


class _Step:
    """Some files, and the list that each is."""

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._pages: list[tuple[Contents, ListReading]] = []
        self.files: dict[str, ListReading] = {}
        # The item that starts the next step.
        self.following: list[Item] = []

    def take(self, *streams: Iterable[Item]) -> Iterator[Item]:
        for stream in streams:
            for item in stream:
                if isinstance(item, Contents):
                    # Files that share a name, as streams do, can't be told apart within a step.
                    is_full = (
                        len(self._pages) >= _FILES_PER_STEP and not self._pages[-1][0].continued
                    )
                    if is_full or item.source in self.files:
                        self.following = [item]
                        return
                    reading = self.files[item.source] = ListReading()
                    _add_contents(reading, item)
                    self._pages.append((item, reading))
                yield item

    def add_outcome(self, outcome: Outcome) -> None:
        if reading := self.files.get(outcome.source) or self.files.get(file_of(outcome.source)):
            reading.add_outcome(outcome)

    def note(self, source: str, memory: LinkMemory) -> None:
        intake = self._intake
        by_time: dict[datetime, list[tuple[Contents, ListReading]]] = {}
        for contents, reading in self._pages:
            if at := own_time(contents.updated, intake.origin.zone):
                by_time.setdefault(at, []).append((contents, reading))
            else:
                no_list(intake, contents.source, "it gives no time of its own. Give --as-of.")
        now = database_time(intake)
        for at, pages in sorted(by_time.items()):
            flaw = next((reading.flaw for _, reading in pages if reading.flaw), None)
            if at > now + lists.CLOCK_SKEW:
                flaw = IN_FUTURE
            elif not flaw and all(contents.continued for contents, _ in pages):
                flaw = _LAST_PAGE_MISSING
            if flaw:
                no_list(intake, pages[0][0].source, flaw)
            else:
                listed = {item for _, page in pages for item in page.listed(memory)}
                note(intake, source, CompleteList(min(at, now), listed))
