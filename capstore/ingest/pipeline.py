"""Items from a source to stored alerts: one batch is parsed while others are written."""

import hashlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

from capstore.cap.examine import Examiner
from capstore.cap.findings import Finding, UnusableError
from capstore.db.connection import Connection, Database, scalar
from capstore.ingest import documents, loading
from capstore.ingest.origin import Origin
from capstore.ingest.report import Outcome
from capstore.ingest.rows import Identity, Message, to_rows
from capstore.ingest.writer import Writer
from capstore.limits import MB
from capstore.sources.items import Document, Index, Item, Pause, Refusal, Skipped

# Larger batches spread the cost of a commit further, and take more memory.
_BATCH_BYTES = 4 * MB
_BATCH_ITEMS = 1000
_BATCH_SECONDS = 2
# PostgreSQL has more to do than the parser, so one connection would leave a core half idle.
_WRITERS = 2
# Below this, autovacuum refreshes the statistics soon enough.
_ANALYZE_AFTER = 2000


def ingest(
    database: Database, items: Iterable[Item], origin: Origin, on_outcome: Callable[[Outcome], None]
) -> None:
    """`on_outcome` hears of each item once what became of it is committed."""
    if database.is_pooled:
        _in_turn(database, items, origin, on_outcome)
        return
    stored = 0

    def record(outcomes: list[Outcome]) -> None:
        nonlocal stored
        for outcome in outcomes:
            stored += outcome.kind == "stored"
            on_outcome(outcome)

    with database.connect() as reading, _Writers(database, origin, record) as writers:
        preparer = _Preparer(reading, origin)
        for batch in _batches(items):
            loading.begin(reading, origin.name)
            messages, refusals, settled = preparer.prepare(batch)
            writers.submit(messages, refusals)
            record(settled)
            if isinstance(batch[-1], Pause):
                writers.wait(0)
                loading.end(reading)
        writers.wait(0)
        if stored >= _ANALYZE_AFTER:
            _analyze(reading, stored)


def _in_turn(
    database: Database, items: Iterable[Item], origin: Origin, on_outcome: Callable[[Outcome], None]
) -> None:
    """With one connection at a time, and none while the items are awaited."""
    for batch in _batches(items):
        with database.connect() as connection:
            messages, refusals, settled = _Preparer(connection, origin).prepare(batch)
            settled += Writer(connection, origin).write(messages, refusals)
        for outcome in settled:
            on_outcome(outcome)


class _Writers(ExitStack):
    """Writes batches side by side, each on a connection of its own, and reports them in order."""

    def __init__(self, database: Database, origin: Origin, record: Callable[[list[Outcome]], None]):
        super().__init__()
        self._database = database
        self._origin = origin
        self._record = record
        self._idle: list[tuple[Writer, ThreadPoolExecutor]] = []
        self._busy: deque[_Writing] = deque()

    def submit(self, messages: list[Message], refusals: list[Refusal]) -> None:
        if not messages and not refusals:
            return
        identities = {message.identity for message in messages}
        # Of two messages with one identity, the one that came first must be stored first.
        clash = any(not identities.isdisjoint(other.identities) for other in self._busy)
        self.wait(0 if clash else _WRITERS - 1)
        if not self._idle:
            writer = Writer(self.enter_context(self._database.connect()), self._origin)
            self._idle.append((writer, self.enter_context(ThreadPoolExecutor(1, "capstore-write"))))
        writer, thread = lane = self._idle.pop()
        self._busy.append(
            _Writing(thread.submit(writer.write, messages, refusals), identities, lane)
        )

    def wait(self, most_busy: int) -> None:
        while len(self._busy) > most_busy or (self._busy and self._busy[0].outcomes.done()):
            writing = self._busy.popleft()
            self._record(writing.outcomes.result())
            self._idle.append(writing.lane)


class _Writing(NamedTuple):
    outcomes: Future[list[Outcome]]
    identities: set[Identity]
    lane: tuple[Writer, ThreadPoolExecutor]


def _batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    batch: list[Item] = []
    size, deadline = 0, time.monotonic() + _BATCH_SECONDS
    for item in items:
        batch.append(item)
        if isinstance(item, Document | Refusal):
            size += len(item.content)
        is_full = size >= _BATCH_BYTES or len(batch) >= _BATCH_ITEMS
        if is_full or isinstance(item, Pause) or time.monotonic() > deadline:
            yield batch
            batch, size, deadline = [], 0, time.monotonic() + _BATCH_SECONDS
    if batch:
        yield batch


class _Preparer:
    def __init__(self, connection: Connection, origin: Origin) -> None:
        self._connection = connection
        self._strict = origin.strict
        self._examiner = Examiner(origin.zone)
        connection.execute("SET enable_seqscan = off")

    def prepare(self, batch: list[Item]) -> tuple[list[Message], list[Refusal], list[Outcome]]:
        """The messages and refusals to write, and the outcomes that need no writing."""
        messages: list[Message] = []
        refusals: list[Refusal] = []
        settled: list[Outcome] = []
        hashed = []
        for item in batch:
            if isinstance(item, Document):
                hashed.append((item, hashlib.sha256(item.content).digest()))
            elif isinstance(item, Refusal):
                refusals.append(item)
            elif isinstance(item, Index):
                settled.append(Outcome("index", item.source, entries=item.entries))
            elif isinstance(item, Skipped):
                settled.append(Outcome("skipped", item.source))
        seen = documents.seen(self._connection, [sha256 for _, sha256 in hashed]) if hashed else {}
        for document, sha256 in hashed:
            if identity := seen.get(sha256):
                settled.append(Outcome("duplicate", document.source, "", "", (), 0, *identity))
            elif isinstance(result := self._read(document, sha256), Refusal):
                refusals.append(result)
            else:
                messages.append(result)
        return messages, refusals, settled

    def _read(self, document: Document, sha256: bytes) -> Message | Refusal:
        try:
            examined = self._examiner.examine(document.content, document.line)
        except UnusableError as error:
            return _refusal(document, error.findings[-1], "")
        if self._strict:
            for finding in examined.findings:
                if finding.level == "error":
                    return _refusal(document, finding, f"--strict: {finding.path}, ")
        return to_rows(examined, document, sha256, self._examiner.zone)


def _refusal(document: Document, finding: Finding, prefix: str) -> Refusal:
    reason = f"{prefix}line {finding.line}: {finding.message}"
    return Refusal(document.source, document.content, reason, finding.code)


def _analyze(connection: Connection, stored: int) -> None:
    """Refresh the planner's statistics if this load changed them much."""
    known = scalar(connection, "SELECT reltuples FROM pg_class WHERE oid = 'cap.feature'::regclass")
    if stored > known / 20:
        tables = scalar(
            connection,
            "SELECT string_agg(format('cap.%I', tablename), ', ') FROM pg_tables "
            "WHERE schemaname = 'cap' AND tablename NOT LIKE '%document'",
        )
        # A small sample is enough to be going on with; autovacuum takes a full one later.
        connection.execute("SET default_statistics_target = 10")
        connection.execute(f"ANALYZE (SKIP_LOCKED) {tables}")
