"""Deciding what becomes of each message in a batch, and writing it whole or not at all."""

from collections.abc import Iterable

import psycopg
from psycopg import errors

from capstore.common.retry import retry
from capstore.common.text import quoted
from capstore.db.connection import Connection, prefer_indexes
from capstore.derive.lists import Listed
from capstore.ingest import unstored
from capstore.ingest.known import KnownIdentities
from capstore.ingest.origin import Origin
from capstore.ingest.reads import Read
from capstore.ingest.report import Outcome
from capstore.ingest.rows import Identity, PreparedAlert
from capstore.ingest.signatures import TrustChecker
from capstore.ingest.storing import Storer
from capstore.sources.items import Refusal

# Another ingest stored the same alert first, or a prune removed a shared row. Both pass.
_RACES = (errors.UniqueViolation, errors.ForeignKeyViolation, errors.DeadlockDetected)
_TRIES = 5
# SQLSTATE classes that blame a row: data, integrity, limits, triggers, and PostGIS's own errors.
_ROW_FAULTS = ("22", "23", "27", "54", "P0", "XX000")

_KNOWN = """
SELECT n.place
FROM unnest(%s::uuid[], %b::timestamptz[]) WITH ORDINALITY AS n (message_key, sent, place)
CROSS JOIN LATERAL (SELECT FROM cap_internal.with_identity(n.message_key, n.sent) LIMIT 1) a
"""


class BatchWriter:
    def __init__(self, connection: Connection, origin: Origin, read: Read | None = None) -> None:
        self._connection = connection
        self._origin = origin
        self._storer = Storer(connection, origin)
        self._known = KnownIdentities(connection, origin, read, self._storer)
        prefer_indexes(connection)

    def write(self, messages: list[PreparedAlert], refusals: list[Refusal]) -> list[Outcome]:
        outcomes = unstored.keep_all(self._connection, refusals, self._origin)
        judge, admitted = TrustChecker(self._connection), []
        for message in messages:
            if objection := self._objection(message, judge):
                outcomes.append(self._storer.keep(message, *objection))
            else:
                admitted.append(message)
        return outcomes + (self._write(admitted) if admitted else [])

    def write_deferred(self, others: Iterable[Listed]) -> list[Outcome]:
        """At the end of a read. `others` are the alerts that it has beyond those ingested."""
        with self._known.finishing(others) as messages:
            return [outcome for message in messages for outcome in self._write([message])]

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
        # None for one that is deferred.
        outcomes: dict[int, Outcome | None] = {}
        isolated = []
        try:
            retry(lambda: self._attempt(messages, outcomes), _RACES, tries=_TRIES)
        except psycopg.Error as error:
            if not isinstance(error, _RACES) and not _blames_row(error):
                raise
            rest = [message for at, message in enumerate(messages) if at not in outcomes]
            isolated = self._isolate(rest, error)
        return [outcome for _, outcome in sorted(outcomes.items()) if outcome] + isolated

    def _isolate(self, messages: list[PreparedAlert], error: psycopg.Error) -> list[Outcome]:
        """Halving finds the one message at fault, at little cost to the others."""
        if (half := len(messages) // 2) > 0:
            return self._write(messages[:half]) + self._write(messages[half:])
        cause = error.diag.message_primary or str(error)
        reason = f"the database refused it: {cause}. Mend that, then run: capstore rejected retry"
        return [self._storer.keep(messages[0], reason, "database")]

    def _attempt(self, messages: list[PreparedAlert], outcomes: dict[int, Outcome | None]) -> None:
        """Adds to `outcomes` as each is committed, so that a further attempt repeats nothing."""
        waiting = {at: message for at, message in enumerate(messages) if at not in outcomes}
        known = self._stored_identities(list(waiting.values()))
        fresh: dict[Identity, int] = {}
        for at, message in waiting.items():
            if message.identity not in known:
                fresh.setdefault(message.identity, at)
        if fresh:
            stored = self._storer.insert([messages[at] for at in fresh.values()])
            outcomes.update(zip(fresh.values(), stored, strict=True))
        for at, message in waiting.items():
            if at not in outcomes:
                outcomes[at] = self._known.settle(message)

    def _stored_identities(self, messages: list[PreparedAlert]) -> set[Identity]:
        keys, times = zip(*(message.identity for message in messages), strict=True)
        rows = self._connection.execute(_KNOWN, [f"{{{','.join(keys)}}}", list(times)])
        return {messages[place - 1].identity for (place,) in rows}


def _blames_row(error: psycopg.Error) -> bool:
    return isinstance(error, psycopg.DataError) or (error.sqlstate or "").startswith(_ROW_FAULTS)
