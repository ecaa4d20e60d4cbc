"""A batch of items to what is to be written. The second step needs no database."""

import hashlib
from datetime import tzinfo
from typing import NamedTuple

from capstore.cap.examine import Examined, Examiner
from capstore.cap.findings import Finding, UnusableError
from capstore.db.connection import Connection
from capstore.ingest import documents
from capstore.ingest.origin import Origin
from capstore.ingest.reads import Read, may_restore
from capstore.ingest.report import Outcome
from capstore.ingest.rows import PreparedAlert, to_rows
from capstore.sources.batches import Batch
from capstore.sources.items import Document, Index, Pause, Refusal, Skipped


class Sifted(NamedTuple):
    # Each with its hash.
    unread: list[tuple[Document, bytes]]
    refusals: list[Refusal]
    # Those that need no writing.
    outcomes: list[Outcome]
    is_full: bool
    ends_in_pause: bool


def sift(connection: Connection, batch: Batch, origin: Origin, read: Read | None) -> Sifted:
    """Bytes that are already stored are duplicates, and are never parsed."""
    found = Sifted([], [], [], batch.is_full, isinstance(batch.items[-1], Pause))
    hashed = []
    for item in batch.items:
        if isinstance(item, Document):
            hashed.append((item, hashlib.sha256(item.content).digest()))
        elif isinstance(item, Refusal):
            found.refusals.append(item)
        elif isinstance(item, Index):
            found.outcomes.append(Outcome("index", item.source, entries=item.entries))
        elif isinstance(item, Skipped):
            found.outcomes.append(Outcome("skipped", item.source))
    hashes, with_replaced = [sha256 for _, sha256 in hashed], not may_restore(origin, read)
    seen = documents.seen(connection, hashes, with_replaced=with_replaced) if hashed else {}
    for document, sha256 in hashed:
        if sha256 in seen:
            identity = seen[sha256][1]
            found.outcomes.append(Outcome("duplicate", document.source, "", "", (), 0, *identity))
        else:
            found.unread.append((document, sha256))
    documents.note_duplicates(connection, [alert_id for alert_id, _ in seen.values()], origin)
    return found


class BatchParser:
    """It can be sent to a worker process."""

    def __init__(self, zone: tzinfo, strict: bool) -> None:
        self._examiner = Examiner(zone)
        self._strict = strict

    def __call__(self, batch: Sifted) -> tuple[list[PreparedAlert], list[Refusal]]:
        # All go through one step before the next, which keeps its code in the processor's cache.
        examined = [self._examine(document) for document, _ in batch.unread]
        messages = [
            to_rows(item, document, sha256, self._examiner.zone)
            for item, (document, sha256) in zip(examined, batch.unread, strict=True)
            if isinstance(item, Examined)
        ]
        return messages, batch.refusals + [item for item in examined if isinstance(item, Refusal)]

    def _examine(self, document: Document) -> Examined | Refusal:
        try:
            examined = self._examiner.examine(document.content, document.line)
        except UnusableError as error:
            return _refusal(document, error.findings[-1], "")
        if self._strict:
            for finding in examined.findings:
                if finding.level == "error":
                    return _refusal(document, finding, f"--strict: {finding.path}, ")
        return examined


def _refusal(document: Document, finding: Finding, prefix: str) -> Refusal:
    reason = f"{prefix}line {finding.line}: {finding.message}"
    return Refusal(document.source, document.content, reason, finding.code)
