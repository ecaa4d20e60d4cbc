"""Working out which alerts a complete list holds, and reading such lists from files."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from email.utils import parsedate_to_datetime
from urllib.parse import unquote, urlsplit

from capstore.cap.values import read_time
from capstore.derive import lists
from capstore.derive.lists import Listed
from capstore.ingest.intake import Intake
from capstore.ingest.report import Outcome
from capstore.sources.items import Contents, Entry, Item

# A rejection with one of these codes may hide alerts. With another, the alert is merely unusable.
_DAMAGE = ("not-xml", "not-cap", "encoding", "limit", "internal")
# Lists are noted after this many files, so that memory stays flat.
_FILES_PER_STEP = 200

# Gives the alerts that links are known to have led to.
LinkMemory = Callable[[Sequence[str]], Mapping[str, Sequence[Listed]]]


@dataclass
class ListReading:
    """What has been read of one list."""

    alerts: set[Listed] = field(default_factory=set)
    embedding_ids: set[str] = field(default_factory=set)
    # Those that don't embed their alert.
    entries: list[Entry] = field(default_factory=list)
    is_whole: bool = True

    def add_page(self, entries: Iterable[Entry], embedding_ids: Iterable[str]) -> None:
        self.entries += entries
        self.embedding_ids.update(embedding_ids)

    def add_outcome(self, outcome: Outcome) -> None:
        if alert := alert_of(outcome):
            self.alerts.add(alert)
        self.is_whole &= outcome.code not in _DAMAGE

    def listed(self, memory: LinkMemory) -> set[Listed]:
        linked = memory([entry.links[0] for entry in self.entries if entry.links])
        found = self.alerts | _by_id(self.embedding_ids, self.alerts)
        for entry in self.entries:
            alerts = linked.get(entry.links[0], ()) if entry.links else ()
            files = [] if alerts else [_file_stem(link) for link in entry.links[:1]]
            found |= {*alerts, *_by_id([*entry.ids, *files], alerts)}
        return found


def alert_of(outcome: Outcome) -> Listed | None:
    return Listed(outcome.identifier, outcome.sender, outcome.sent) if outcome.identifier else None


def file_of(outcome: Outcome) -> str:
    """The source without the position of the alert in it."""
    return re.sub(r"(:\d+)?#\d+$", "", outcome.source)


def is_from(outcome: Outcome, name: str) -> bool:
    """Whether it is about this file, or something inside it."""
    return name in (outcome.source, file_of(outcome)) or outcome.source.startswith(f"{name}!")


def _by_id(ids: Iterable[str], alerts: Iterable[Listed]) -> set[Listed]:
    """Where the sender is known an id names only its alerts, as others may use the same ids."""
    senders = {alert.sender for alert in alerts} or {None}
    names = {name for text in ids for name in (text, *_last_segments(text)) if name.isprintable()}
    return {Listed(name, sender) for name in names if name for sender in senders}


def _last_segments(text: str) -> tuple[str, ...]:
    last = text.rstrip("/").rpartition("/")[2]
    return last, unquote(last)


def _file_stem(link: str) -> str:
    """A link that was never fetched may still name its alert, as in .../IDENTIFIER.cap."""
    match = re.search(r"([^/]+)\.(?:xml|cap|json)$", unquote(urlsplit(link).path), re.IGNORECASE)
    return match[1] if match else ""


def note(intake: Intake, source: str, at: datetime, listed: Iterable[Listed]) -> None:
    with intake.database.connect() as connection:
        lists.record(connection, source, at, listed, intake.origin.senders)
    intake.report.lists += 1


def ingest_as_one(
    intake: Intake, items: Iterable[Item], source: str, at: datetime, memory: LinkMemory
) -> None:
    """Ingest files that together are the source's list at one time."""
    reading, pages = ListReading(), []

    def passed() -> Iterator[Item]:
        for item in items:
            if isinstance(item, Contents):
                reading.add_page(item.entries, item.embedding_ids)
                pages.append(item.continued)
            yield item

    intake.ingest(passed(), reading.add_outcome)
    if not reading.is_whole:
        _no_list(intake, source, "a part of it is damaged")
    elif pages and all(pages):
        _no_list(intake, source, "its last page is missing")
    else:
        note(intake, source, at, reading.listed(memory))


def ingest_each(intake: Intake, items: Iterable[Item], source: str, memory: LinkMemory) -> None:
    """Ingest files of which each feed is the source's list at the time that it gives itself."""
    rest, feeds = iter(items), 0
    following: list[Item] = []
    while True:
        step = _Step(intake)
        intake.ingest(step.take(following, rest), step.add_outcome)
        step.note(source, memory)
        feeds += len(step.files)
        if not (following := step.following):
            break
    if not feeds:
        _no_list(intake, source, "no file is a feed with a time of its own. Give --as-of")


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
                    reading.add_page(item.entries, item.embedding_ids)
                    self._pages.append((item, reading))
                yield item

    def add_outcome(self, outcome: Outcome) -> None:
        if reading := self.files.get(outcome.source) or self.files.get(file_of(outcome)):
            reading.add_outcome(outcome)

    def note(self, source: str, memory: LinkMemory) -> None:
        intake = self._intake
        by_time: dict[datetime, list[tuple[Contents, ListReading]]] = {}
        for contents, reading in self._pages:
            if at := own_time(contents.updated, intake.origin.zone):
                by_time.setdefault(at, []).append((contents, reading))
            else:
                _no_list(intake, contents.source, "it gives no time of its own. Give --as-of")
        with intake.database.connect() as connection:
            for at, pages in sorted(by_time.items()):
                if not all(reading.is_whole for _, reading in pages):
                    _no_list(intake, pages[0][0].source, "it is damaged")
                elif all(contents.continued for contents, _ in pages):
                    _no_list(intake, pages[0][0].source, "its last page is missing")
                else:
                    listed = (item for _, page in pages for item in page.listed(memory))
                    lists.record(connection, source, at, listed, intake.origin.senders)
                    intake.report.lists += 1


def own_time(text: str | None, zone: tzinfo) -> datetime | None:
    """A feed's time, in Atom's spelling or RSS's."""
    if read := read_time(text or "", "1.1", zone):
        instant = read.time.instant
    else:
        try:
            instant = parsedate_to_datetime(text or "")
        except (ValueError, OverflowError):
            return None
        # Python gives no offset for -0000, which means UTC.
        if instant.tzinfo is None:
            instant = instant.replace(tzinfo=UTC if "-0000" in (text or "") else zone)
    return instant if 1 < instant.year < 9999 else None


def _no_list(intake: Intake, source: str, why: str) -> None:
    intake.record(Outcome("failed", source, f"not counted as a complete list: {why}.", "no-list"))
