"""What an ingest did."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from capstore.cap.findings import Finding
from capstore.common.text import counted

# The store keeps them all, so a report need not grow without bound.
_MOST_PROBLEMS = 1000


@dataclass(frozen=True, slots=True)
class Outcome:
    """What became of one alert or file."""

    # stored, revised, duplicate, conflict, rejected, skipped, index, or failed for a fetch.
    kind: str
    source: str
    reason: str = ""
    # A stable name for the reason.
    code: str = ""
    findings: Sequence[Finding] = ()
    # For an index: how many of its entries only link to alerts.
    entries: int = 0
    # Of the alert, if it could be read.
    identifier: str | None = None
    sender: str | None = None
    sent: datetime | None = None
    # Which of the different messages that share that identity, from 0.
    variant: int = 0
    # For a rejection: whether it is of one whole record, and the identifier that it seems to have.
    is_whole_record: bool = False
    record_identifier: str | None = None


@dataclass
class IngestReport:
    """Counts of what became of the input."""

    stored: int = 0
    duplicate: int = 0
    conflict: int = 0
    rejected: int = 0
    # Files in folders and archives that are plainly not input, and pages past a feed's bound.
    skipped: int = 0
    # Entries of feed files that only link to alerts or summarize them.
    index_entries: int = 0
    # Addresses that could not be fetched, and files that could not count as a complete list.
    failed: int = 0
    # The findings of stored alerts, by code.
    findings: Counter[str] = field(default_factory=Counter)
    # The first thousand outcomes that have a reason.
    problems: list[Outcome] = field(default_factory=list)
    # Stored alerts that a later version replaced.
    revised: int = 0
    # Complete lists that were noted.
    lists: int = 0
    # Alerts that the last of them lacks, and whose withdrawal is being held off.
    held_off: int = 0
    # The feeds that `index_entries` are in, and empty ones.
    indexes: int = 0

    def _add(self, outcome: Outcome) -> None:
        if outcome.kind == "index":
            self.indexes += 1
            self.index_entries += outcome.entries
            return
        setattr(self, outcome.kind, getattr(self, outcome.kind) + 1)
        for finding in outcome.findings:
            self.findings[finding.code] += 1
        if outcome.reason and len(self.problems) < _MOST_PROBLEMS:
            self.problems.append(outcome)

    def __str__(self) -> str:
        always = "stored", "duplicate", "conflict", "rejected"
        names = *always, *(name for name in ("revised", "skipped", "failed") if getattr(self, name))
        lists = [counted(self.lists, "list")] if self.lists else []
        lists += [f"{counted(self.held_off, 'withdrawal')} held off"] if self.held_off else []
        return ", ".join([*(f"{getattr(self, name):,} {name}" for name in names), *lists])
