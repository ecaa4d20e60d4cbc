"""The settings that one ingest shares across its sources, and the report that it adds up."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from itertools import takewhile

from capstore.db.connection import Database
from capstore.ingest import loading
from capstore.ingest.origin import Origin
from capstore.ingest.pipeline import ingest
from capstore.ingest.reads import Read
from capstore.ingest.report import IngestReport, Outcome
from capstore.sources.items import Item


class StoppedError(Exception):
    """The run was told to stop, and what it had not reached is still pending."""


@dataclass
class Intake:
    database: Database
    origin: Origin
    on_outcome: Callable[[Outcome], None] | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    report: IngestReport = field(default_factory=IngestReport)
    # The processes that read. With 1, it is this one.
    jobs: int = 1
    # Set if what it ingests is one read of the source.
    read: Read | None = None

    def for_loose_files(self) -> "Intake":
        """With `revise`, of two files with one identity the later is the revision."""
        return replace(self, read=None if self.origin.revise else Read(is_loose=True))

    def record(self, outcome: Outcome) -> None:
        self.report._add(outcome)
        if self.on_outcome:
            self.on_outcome(outcome)

    def ingest(self, items: Iterable[Item], also: Callable[[Outcome], None] | None = None) -> None:
        """`also` hears of each outcome too."""

        def record(outcome: Outcome) -> None:
            self.record(outcome)
            if also:
                also(outcome)

        until_stopped = takewhile(lambda _: not self.stop.is_set(), items)
        ingest(self.database, until_stopped, self.origin, record, self.jobs, self.read)
        if self.stop.is_set():
            raise StoppedError

    @contextmanager
    def as_one_load(self) -> Iterator["Intake"]:
        """A copy with one connection for many small steps, marked as loading throughout."""
        from capstore.db.pool import PooledDatabase

        with closing(PooledDatabase(self.database, 1)) as database:
            with database.connect() as connection:
                loading.begin(connection, self.origin.name)
            yield replace(self, database=database)
