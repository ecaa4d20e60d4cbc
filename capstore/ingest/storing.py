"""The things that can be done with a message, each giving its outcome."""

from dataclasses import replace

from capstore.db.connection import Connection
from capstore.ingest import documents, unstored
from capstore.ingest.documents import Stored
from capstore.ingest.origin import Origin
from capstore.ingest.report import Outcome
from capstore.ingest.rows import PreparedAlert
from capstore.ingest.tables import Numbered, Tables
from capstore.sources.items import Refusal


class Storer:
    def __init__(self, connection: Connection, origin: Origin) -> None:
        self._connection = connection
        self._origin = origin
        self._tables = Tables(connection)

    def insert(self, messages: list[PreparedAlert]) -> list[Outcome]:
        self._tables.insert(messages, self._add_documents)
        return [message.outcome("stored") for message in messages]

    def revise(self, message: PreparedAlert, stored: Stored, *, only_expires: bool) -> Outcome:
        """Within `features.deriving`."""
        numbered = [(stored.alert_id, message)]
        documents.set_aside(self._connection, stored.alert_id, message.sha256, self._origin)
        self._add_documents(numbered, only_expires=only_expires)
        self._tables.replace(numbered)
        return replace(message.outcome("revised"), variant=stored.variant)

    def duplicate(self, message: PreparedAlert, stored: Stored) -> Outcome:
        unstored.release(self._connection, [message.sha256])
        documents.note_duplicates(self._connection, [stored.alert_id], self._origin)
        return replace(message.outcome("duplicate"), variant=stored.variant)

    def keep(
        self, message: PreparedAlert, reason: str, code: str, conflict: Stored | None = None
    ) -> Outcome:
        """As rejected, or as in conflict with a stored alert."""
        refusal = Refusal(message.document.source, message.document.content, reason, code)
        alert_id, variant = conflict[:2] if conflict else (None, 0)
        kept = unstored.keep(self._connection, refusal, self._origin, alert_id)
        return replace(message.outcome(kept.kind, kept.reason, kept.code), variant=variant)

    def _add_documents(self, numbered: Numbered, *, only_expires: bool = False) -> None:
        documents.add(self._connection, numbered, self._origin, only_expires=only_expires)
        unstored.release(self._connection, [message.sha256 for _, message in numbered])
