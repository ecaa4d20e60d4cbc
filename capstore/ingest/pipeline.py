"""Items from a source to stored alerts: one batch is parsed while others are written."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

from capstore.common.workers import in_order
from capstore.db.connection import Connection, Database, scalar
from capstore.ingest import loading
from capstore.ingest.origin import Origin
from capstore.ingest.preparing import BatchParser, Sifted, sift
from capstore.ingest.reads import Read
from capstore.ingest.report import Outcome
from capstore.ingest.rows import Identity, PreparedAlert
from capstore.ingest.writer import BatchWriter
from capstore.sources.batches import batches
from capstore.sources.items import Item, Refusal

# PostgreSQL has more to do than the parser, so one connection would leave a core half idle.
_WRITERS = 2
# Messages that wait for the end of a read are settled early at this many, to bound memory.
_MOST_DEFERRED = 2000
# Below this, autovacuum refreshes the statistics soon enough.
_ANALYZE_AFTER = 2000
# With its columns named, ANALYZE leaves the text indexes, which take longest, to autovacuum.
_TO_ANALYZE = """
SELECT string_agg(listed, ', ') FROM (
    SELECT format('%s (%s)', c.oid::regclass, string_agg(quote_ident(attname), ', ')) AS listed
    FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    WHERE relnamespace = 'cap'::regnamespace AND relkind = 'r'
      AND relname !~ '(document|boundary)$'
    GROUP BY c.oid
) AS tables
"""


def ingest(
    database: Database,
    items: Iterable[Item],
    origin: Origin,
    on_outcome: Callable[[Outcome], None],
    jobs: int = 1,
    read: Read | None = None,
) -> None:
    """`on_outcome` hears of each item once what became of it is committed."""
    stored = 0

    def record(outcomes: list[Outcome]) -> None:
        nonlocal stored
        for outcome in outcomes:
            stored += outcome.kind == "stored"
            if read:
                read.hear(outcome)
            on_outcome(outcome)

    if database.is_pooled:
        _in_turn(database, items, origin, read, record)
        return
    with database.connect() as reading, _Writers(database, origin, read, record) as writers:
        reading.execute("SET enable_seqscan = off")
        sifted = (sift(reading, batch, origin, read) for batch in batches(items))
        reader = BatchParser(origin.zone, origin.strict)
        try:
            for batch, parsed in in_order(reader, sifted, jobs, lambda batch: not batch.is_full):
                loading.begin(reading, origin.name)
                writers.submit(*parsed)
                record(batch.outcomes)
                if _must_finish(batch, read):
                    writers.finish()
                if batch.ends_in_pause:
                    loading.end(reading)
            writers.finish()
        except KeyboardInterrupt:
            # What is being written will be committed, so it is reported too.
            writers.wait(0)
            raise
        if stored >= _ANALYZE_AFTER:
            _analyze(reading, stored)


def _in_turn(
    database: Database,
    items: Iterable[Item],
    origin: Origin,
    read: Read | None,
    record: Callable[[list[Outcome]], None],
) -> None:
    """With one connection at a time, and none while the items are awaited."""
    reader = BatchParser(origin.zone, origin.strict)

    def finish() -> None:
        if read and read.deferred:
            # It may need a connection of its own.
            held = read.others()
            with database.connect() as connection:
                outcomes = BatchWriter(connection, origin, read).write_deferred(held)
            record(outcomes)

    for batch in batches(items):
        with database.connect() as connection:
            writer = BatchWriter(connection, origin, read)
            sifted = sift(connection, batch, origin, read)
            outcomes = sifted.outcomes + writer.write(*reader(sifted))
        record(outcomes)
        if _must_finish(sifted, read):
            finish()
    finish()


def _must_finish(batch: Sifted, read: Read | None) -> bool:
    return batch.ends_in_pause or (read is not None and len(read.deferred) >= _MOST_DEFERRED)


class _Writers(ExitStack):
    """Writes batches side by side, each on a connection of its own, and reports them in order."""

    def __init__(
        self,
        database: Database,
        origin: Origin,
        read: Read | None,
        record: Callable[[list[Outcome]], None],
    ):
        super().__init__()
        self._database = database
        self._origin = origin
        self._read = read
        self._record = record
        self._idle: list[tuple[BatchWriter, ThreadPoolExecutor]] = []
        self._busy: deque[_Writing] = deque()

    def submit(self, messages: list[PreparedAlert], refusals: list[Refusal]) -> None:
        if not messages and not refusals:
            return
        identities = {message.identity for message in messages}
        # Of two messages with one identity, the one that came first must be stored first.
        clash = any(not identities.isdisjoint(other.identities) for other in self._busy)
        self.wait(0 if clash else _WRITERS - 1)
        if not self._idle:
            connection = self.enter_context(self._database.connect())
            writer = BatchWriter(connection, self._origin, self._read)
            self._idle.append((writer, self.enter_context(ThreadPoolExecutor(1, "capstore-write"))))
        writer, thread = lane = self._idle.pop()
        self._busy.append(
            _Writing(thread.submit(writer.write, messages, refusals), identities, lane)
        )

    def finish(self) -> None:
        """Wait for all, and then settle the messages that were deferred."""
        self.wait(0)
        if self._read and self._read.deferred:
            self._record(self._idle[-1][0].write_deferred(self._read.others()))

    def wait(self, most_busy: int) -> None:
        while len(self._busy) > most_busy or (self._busy and self._busy[0].outcomes.done()):
            # It stays listed while it is waited for, in case Ctrl-C comes then.
            outcomes = self._busy[0].outcomes.result()
            self._idle.append(self._busy.popleft().lane)
            self._record(outcomes)


class _Writing(NamedTuple):
    outcomes: Future[list[Outcome]]
    identities: set[Identity]
    lane: tuple[BatchWriter, ThreadPoolExecutor]


def _analyze(connection: Connection, stored: int) -> None:
    """Refresh the planner's statistics if this load changed them much."""
    known = scalar(connection, "SELECT reltuples FROM pg_class WHERE oid = 'cap.feature'::regclass")
    if stored > known / 20:
        tables = scalar(connection, _TO_ANALYZE)
        # A small sample is enough to be going on with; autovacuum takes a full one later.
        connection.execute("SET default_statistics_target = 10")
        connection.execute(f"ANALYZE (SKIP_LOCKED) {tables}")
