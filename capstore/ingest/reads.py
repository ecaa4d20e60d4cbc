"""One read of a source, in which different messages with one identity are all alerts."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from capstore.derive.lists import Listed
from capstore.ingest.list_reading import alert_of, file_of
from capstore.ingest.origin import Origin
from capstore.ingest.report import Outcome
from capstore.ingest.rows import PreparedAlert


@dataclass
class Read:
    # Whether it is what the source says now, and not a replay.
    is_fresh: bool = False
    # Whether the source has said something later already, so that this changes no stored alert.
    is_stale: bool = False
    # Loose files may be snapshots of one warning, so only plainly different ones are both alerts.
    is_loose: bool = False
    # Whether each file is a read of its own.
    by_file: bool = False
    # Gives the alerts that it has beyond those being ingested, such as by links fetched earlier.
    others: Callable[[], Iterable[Listed]] = tuple
    # Messages that differ from what is stored. What they are depends on what else the read has.
    deferred: list[PreparedAlert] = field(default_factory=list)
    # Hashes of the stored alerts that it has, at eight bytes each, as an archive may have millions.
    _held: "array[int]" = field(default_factory=lambda: array("q"))

    def part(self, source: str) -> str:
        return file_of(source) if self.by_file else ""

    def hear(self, outcome: Outcome) -> None:
        if outcome.kind in ("stored", "revised", "duplicate") and (alert := alert_of(outcome)):
            self._held.append(hash((self.part(outcome.source), alert)))

    def held_among(self, wanted: Iterable[tuple[str, Listed]]) -> set[tuple[str, Listed]]:
        """Those of these pairs of part and alert that it has, in one pass."""
        by_hash = {hash(pair): pair for pair in wanted}
        return {by_hash[found] for found in self._held if found in by_hash}


def may_restore(origin: Origin, read: Read | None) -> bool:
    """Whether bytes that a revision replaced become current again when they come back."""
    return origin.revise and read is not None and read.is_fresh and not read.is_stale
