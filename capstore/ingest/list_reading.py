"""Working out which alerts one complete list holds, or why it is no list."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from email.utils import parsedate_to_datetime
from urllib.parse import unquote, urlsplit

from capstore.cap.values import read_time
from capstore.derive.lists import Listed
from capstore.ingest.report import Outcome
from capstore.sources.items import Entry

_DAMAGE = ("not-xml", "not-cap", "encoding", "limit", "internal")
DAMAGED = "a part of it is damaged. See: capstore rejected"
SAYS_ERROR = "it reports an error. Ask the issuer, if that lasts."

# Gives the alerts that links are known to have led to.
LinkMemory = Callable[[Sequence[str]], Mapping[str, Sequence[Listed]]]


@dataclass
class ListReading:
    """What has been read of one list."""

    alerts: set[Listed] = field(default_factory=set)
    # The ids of the entries that embed their alert, and the identifiers of unusable records.
    embedding_ids: set[str] = field(default_factory=set)
    # Those that don't embed their alert.
    entries: list[Entry] = field(default_factory=list)
    # The first reason why it is no list, with the remedy. It names no address.
    flaw: str | None = None
    # The time that a polled list's first page gives itself.
    dated_at: datetime | None = None
    has_conflict: bool = False

    def refuse(self, flaw: str) -> None:
        self.flaw = self.flaw or flaw

    def add_page(self, entries: Iterable[Entry], embedding_ids: Iterable[str]) -> None:
        self.entries += entries
        self.embedding_ids.update(embedding_ids)

    def add_outcome(self, outcome: Outcome) -> None:
        if alert := alert_of(outcome):
            self.alerts.add(alert)
        elif outcome.record_identifier:
            self.embedding_ids.add(outcome.record_identifier)
        self.has_conflict |= outcome.kind == "conflict"
        if hides_alerts(outcome.code, outcome.is_whole_record):
            self.refuse(DAMAGED)

    def listed(self, memory: LinkMemory) -> set[Listed]:
        linked = memory([entry.links[0] for entry in self.entries if entry.links])
        found = self.alerts | _by_id(self.embedding_ids, self.alerts)
        for entry in self.entries:
            alerts = linked.get(entry.links[0], ()) if entry.links else ()
            files = [] if alerts else [_file_stem(link) for link in entry.links[:1]]
            found |= {*alerts, *_by_id([*entry.ids, *files], alerts)}
        return found


def hides_alerts(code: str, is_whole_record: bool) -> bool:
    """Whether what was rejected with this code may hold alerts that can't be told."""
    return code in _DAMAGE and not is_whole_record


def alert_of(outcome: Outcome) -> Listed | None:
    if not outcome.identifier:
        return None
    return Listed(outcome.identifier, outcome.sender, outcome.sent, outcome.variant)


def file_of(source: str) -> str:
    """The source without the position of the alert in it."""
    return re.sub(r"(:\d+)?#\d+$", "", source)


def is_from(outcome: Outcome, name: str) -> bool:
    """Whether it is about this file, or something inside it."""
    source = outcome.source
    return name in (source, file_of(source)) or source.startswith(f"{name}!")


def _by_id(ids: Iterable[str], alerts: Iterable[Listed]) -> set[Listed]:
    """Where the sender is known an id names only its alerts, as others may use the same ids.

    The identifier of a known alert names that message, and no other that has it.
    """
    senders = {alert.sender for alert in alerts} or {None}
    names = {name for text in ids for name in (text, *_last_segments(text)) if name.isprintable()}
    names -= {alert.identifier for alert in alerts}
    return {Listed(name, sender) for name in names if name for sender in senders}


def _last_segments(text: str) -> tuple[str, ...]:
    last = text.rstrip("/").rpartition("/")[2]
    return last, unquote(last)


def _file_stem(link: str) -> str:
    """A link that was never fetched may still name its alert, as in .../IDENTIFIER.cap."""
    match = re.search(r"([^/]+)\.(?:xml|cap|json)$", unquote(urlsplit(link).path), re.IGNORECASE)
    return match[1] if match else ""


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
