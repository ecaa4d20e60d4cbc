"""Deciding what becomes of each message in a batch, and writing it whole or not at all."""

import psycopg
from psycopg import errors

from capstore.cap import examine, forms
from capstore.cap.compare import same_but_for_expires, same_content
from capstore.common.retry import retry
from capstore.common.text import quoted
from capstore.db.connection import Connection, prefer_indexes
from capstore.derive.features import deriving
from capstore.ingest import documents, unstored
from capstore.ingest.documents import Stored
from capstore.ingest.origin import Origin
from capstore.ingest.report import Outcome
from capstore.ingest.rows import Identity, PreparedAlert
from capstore.ingest.signatures import TrustChecker
from capstore.ingest.tables import Numbered, Tables
from capstore.sources.items import Refusal

# Another ingest stored the same alert first, or a prune removed a shared row. Both pass.
_RACES = (errors.UniqueViolation, errors.ForeignKeyViolation, errors.DeadlockDetected)
_TRIES = 5
# SQLSTATE classes that blame a row: data, integrity, limits, triggers, and PostGIS's own errors.
_ROW_FAULTS = ("22", "23", "27", "54", "P0", "XX000")

_KNOWN = """
SELECT n.place, a.cap_alert_id
FROM unnest(%s::uuid[], %b::timestamptz[]) WITH ORDINALITY AS n (message_key, sent, place)
JOIN cap.cap_alert a USING (message_key, sent)
"""
_CONFLICT = (
    "an alert with this sender, identifier and sent is stored with other content{}. "
    "The first stays, and this one is kept: see capstore rejected"
)


class BatchWriter:
    def __init__(self, connection: Connection, origin: Origin) -> None:
        self._connection = connection
        self._origin = origin
        self._tables = Tables(connection)
        prefer_indexes(connection)

    def write(self, messages: list[PreparedAlert], refusals: list[Refusal]) -> list[Outcome]:
        outcomes = [unstored.keep(self._connection, item, self._origin) for item in refusals]
        judge, admitted = TrustChecker(self._connection), []
        for message in messages:
            if objection := self._objection(message, judge):
                outcomes.append(self._keep(message, *objection))
            else:
                admitted.append(message)
        return outcomes + (self._write(admitted) if admitted else [])

    def _objection(self, message: PreparedAlert, judge: TrustChecker) -> tuple[str, str] | None:
        """Why the source's own settings keep this message out, and the code for that."""
        origin, sender = self._origin, message.name[0]
        if not origin.may_speak_for(sender):
            reason = f"its source may not speak for the sender {quoted(sender)}. See its senders."
            return reason, "sender-not-allowed"
        if needed := origin.required_signature:
            verdict = judge.verdict(sender, message.signature)
            if verdict not in (needed, "trusted"):
                detail = f" ({message.signature.detail})" if message.signature else ""
                reason = f"its signature is {verdict}{detail}, and its source requires {needed}."
                return reason, "signature-required"
        return None

    def _write(self, messages: list[PreparedAlert]) -> list[Outcome]:
        """The new alerts go in together, and then the others are dealt with in their order."""
        outcomes: dict[int, Outcome] = {}
        try:
            retry(lambda: self._attempt(messages, outcomes), _RACES, tries=_TRIES)
        except psycopg.Error as error:
            if not isinstance(error, _RACES) and not _blames_row(error):
                raise
            rest = [at for at in range(len(messages)) if at not in outcomes]
            found = self._isolate([messages[at] for at in rest], error)
            outcomes.update(zip(rest, found, strict=True))
        return [outcomes[at] for at in range(len(messages))]

    def _isolate(self, messages: list[PreparedAlert], error: psycopg.Error) -> list[Outcome]:
        """Halving finds the one message at fault, at little cost to the others."""
        if (half := len(messages) // 2) > 0:
            return self._write(messages[:half]) + self._write(messages[half:])
        cause = error.diag.message_primary or str(error)
        reason = f"the database refused it: {cause}. Mend that, then run: capstore rejected retry"
        return [self._keep(messages[0], reason, "database")]

    def _attempt(self, messages: list[PreparedAlert], outcomes: dict[int, Outcome]) -> None:
        """Adds to `outcomes` as each is committed, so that a further attempt repeats nothing."""
        waiting = {at: message for at, message in enumerate(messages) if at not in outcomes}
        ids = self._known(list(waiting.values()))
        fresh: dict[Identity, int] = {}
        for at, message in waiting.items():
            if message.identity not in ids:
                fresh.setdefault(message.identity, at)
        if fresh:
            new = [messages[at] for at in fresh.values()]
            numbered = self._tables.insert(new, self._add_documents)
            ids |= {message.identity: alert_id for alert_id, message in numbered}
            outcomes |= {at: messages[at].outcome("stored") for at in fresh.values()}
        for at, message in waiting.items():
            if at not in outcomes:
                outcomes[at] = self._settle(message, ids[message.identity])

    def _known(self, messages: list[PreparedAlert]) -> dict[Identity, int]:
        keys, times = zip(*(message.identity for message in messages), strict=True)
        rows = self._connection.execute(_KNOWN, [f"{{{','.join(keys)}}}", list(times)])
        return {messages[place - 1].identity: alert_id for place, alert_id in rows}

    def _add_documents(self, numbered: Numbered, *, only_expires: bool = False) -> None:
        documents.add(self._connection, numbered, self._origin, only_expires=only_expires)
        unstored.release(self._connection, [message.sha256 for _, message in numbered])

    def _settle(self, message: PreparedAlert, alert_id: int) -> Outcome:
        """A message whose identity is known."""
        stored = documents.stored(self._connection, alert_id, message.sha256)
        if not self._origin.revise and _fidelity_over_stored(message, stored) <= 0:
            return self._compare(message, alert_id, stored)
        # Two revisions of one alert must each see what the other left.
        with deriving(self._connection):
            stored = documents.stored(self._connection, alert_id, message.sha256)
            return self._compare(message, alert_id, stored)

    def _compare(self, message: PreparedAlert, alert_id: int, stored: Stored | None) -> Outcome:
        origin, lead = self._origin, _fidelity_over_stored(message, stored)
        if lead < 0 or (stored and stored.has_seen):
            return self._duplicate(message)
        if lead > 0:
            return self._revise(message, alert_id, only_expires=False)
        # Both are read afresh, so that a change in the reader can't make a false conflict.
        old, new = (
            stored and stored.read(),
            examine.message_in(message.document.content, origin.zone),
        )
        if old and same_content(old, new):
            return self._duplicate(message)
        is_own = stored is not None and stored.source_name == origin.name
        if origin.overrule or (origin.revise and is_own):
            only_expires = bool(old and same_but_for_expires(old, new))
            return self._revise(message, alert_id, only_expires=only_expires)
        whose = ", from another source" if origin.revise else ""
        return self._keep(message, _CONFLICT.format(whose), "conflict", alert_id)

    def _revise(self, message: PreparedAlert, alert_id: int, *, only_expires: bool) -> Outcome:
        documents.set_aside(self._connection, alert_id)
        self._add_documents([(alert_id, message)], only_expires=only_expires)
        self._tables.replace([(alert_id, message)])
        return message.outcome("revised")

    def _duplicate(self, message: PreparedAlert) -> Outcome:
        unstored.release(self._connection, [message.sha256])
        return message.outcome("duplicate")

    def _keep(
        self, message: PreparedAlert, reason: str, code: str, alert_id: int | None = None
    ) -> Outcome:
        refusal = Refusal(message.document.source, message.document.content, reason, code)
        kept = unstored.keep(self._connection, refusal, self._origin, alert_id)
        return message.outcome(kept.kind, kept.reason, kept.code)


def _fidelity_over_stored(message: PreparedAlert, stored: Stored | None) -> int:
    """Above 0 if this is the fuller copy, which replaces the stored one without being asked."""
    return forms.rank(message.document.content) - forms.rank(stored.content) if stored else 0


def _blames_row(error: psycopg.Error) -> bool:
    return isinstance(error, psycopg.DataError) or (error.sqlstate or "").startswith(_ROW_FAULTS)
