"""What a message is whose identity is stored: a duplicate, a revision, a conflict or a variant."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import count

from capstore.cap import compare, examine, forms
from capstore.cap.model import Alert
from capstore.db.connection import Connection
from capstore.derive import sources
from capstore.derive.features import deriving
from capstore.derive.lists import Listed
from capstore.ingest import documents, variants
from capstore.ingest.documents import Stored
from capstore.ingest.origin import Origin
from capstore.ingest.reads import Read, may_restore
from capstore.ingest.report import Outcome
from capstore.ingest.rows import Identity, PreparedAlert
from capstore.ingest.storing import Storer

_CONFLICT = (
    "an alert with this sender, identifier and sent is stored with other content{}. "
    "The first stays, and this one is kept: see capstore rejected"
)


class _Pair:
    """A message beside one stored alert with its identity."""

    def __init__(self, message: PreparedAlert, stored: Stored, origin: Origin) -> None:
        self.message, self.stored, self._zone = message, stored, origin.zone
        # Above 0 if the message is the fuller copy, which replaces the other without being asked.
        content = message.document.content
        self.lead = forms.rank(content) - forms.rank(stored.content or content)

    @cached_property
    def alerts(self) -> tuple[Alert, Alert] | None:
        """Both are read afresh, so that a change in the reader can't make a false conflict."""
        old = self.stored.read()
        return (old, examine.message_in(self.message.document.content, self._zone)) if old else None

    @property
    def is_same(self) -> bool:
        return not self.lead and self.alerts is not None and compare.same_content(*self.alerts)

    @property
    def is_plainly_different(self) -> bool:
        return self.alerts is not None and compare.plainly_different(*self.alerts)

    def likeness(self) -> tuple[int, ...]:
        return compare.likeness(*self.alerts) if self.alerts else ()

    @property
    def listed(self) -> Listed:
        sender, identifier = self.message.name
        return Listed(identifier, sender, self.message.identity[1], self.stored.variant)


class KnownIdentities:
    def __init__(
        self, connection: Connection, origin: Origin, read: Read | None, storer: Storer
    ) -> None:
        self._connection = connection
        self._origin = origin
        self._read = read
        self._storer = storer
        # While a read is being finished: each of its parts, with each stored alert that it has.
        self._held: set[tuple[str, Listed]] | None = None

    def settle(self, message: PreparedAlert) -> Outcome | None:
        """None if that must wait for the end of the read."""
        pairs = self._pairs(message)
        may_write = self._origin.revise or self._held is not None or not pairs
        if not may_write and all(pair.lead <= 0 for pair in pairs):
            return self._decide(message, pairs)
        # Two revisions of one alert must each see what the other left.
        with deriving(self._connection):
            outcome = self._decide(message, self._pairs(message))
        if outcome and self._read and self._held is not None:
            sender, identifier = message.name
            alert = Listed(identifier, sender, outcome.sent, outcome.variant)
            self._held.add((self._read.part(outcome.source), alert))
        return outcome

    @contextmanager
    def finishing(self, others: Iterable[Listed]) -> Iterator[list[PreparedAlert]]:
        """Gives the deferred messages to settle, the likeliest edit of each identity first."""
        assert self._read
        groups: dict[tuple[str, Identity], list[PreparedAlert]] = defaultdict(list)
        for message in self._read.deferred:
            groups[self._read.part(message.document.source), message.identity].append(message)
        self._read.deferred.clear()
        wanted = (
            (part, pair.listed)
            for (part, _), some in groups.items()
            for pair in self._pairs(some[0])
        )
        self._held = self._read.held_among(wanted) | {("", alert) for alert in others}
        for some in groups.values():
            if len(some) > 1:
                some.sort(key=self._best_likeness, reverse=True)
        try:
            yield [message for some in groups.values() for message in some]
        finally:
            self._held = None

    def _pairs(self, message: PreparedAlert) -> list[_Pair]:
        found = documents.with_identity(self._connection, message)
        return [_Pair(message, stored, self._origin) for stored in found]

    def _unclaimed(self, message: PreparedAlert, pairs: list[_Pair]) -> list[_Pair]:
        """The stored alerts that the read doesn't have, and that the message may stand in for."""
        if self._read is None or self._held is None:
            return pairs
        part = self._read.part(message.document.source)
        return [pair for pair in pairs if (part, pair.listed) not in self._held]

    def _best_likeness(self, message: PreparedAlert) -> tuple[int, ...]:
        return max(map(_Pair.likeness, self._unclaimed(message, self._pairs(message))), default=())

    def _decide(self, message: PreparedAlert, pairs: list[_Pair]) -> Outcome | None:
        read, restores = self._read, may_restore(self._origin, self._read)
        for pair in pairs:
            if pair.stored.is_same or (pair.stored.was_replaced and not restores) or pair.is_same:
                return self._storer.duplicate(message, pair.stored)
        for pair in pairs if len(pairs) == 1 else sorted(pairs, key=_Pair.likeness)[-1:]:
            if pair.lead and not pair.is_plainly_different:
                return self._replace_or_keep(pair)
        may_share = read and (not read.is_loose or all(x.is_plainly_different for x in pairs))
        if read and may_share and pairs and self._held is None:
            read.deferred.append(message)
            return None
        if unclaimed := self._unclaimed(message, pairs):
            return self._replace_or_keep(max(unclaimed, key=_Pair.likeness))
        variant = next(n for n in count() if all(pair.stored.variant != n for pair in pairs))
        return self._storer.insert([variants.as_variant(message, variant)])[0]

    def _replace_or_keep(self, pair: _Pair) -> Outcome:
        message, stored, origin = pair.message, pair.stored, self._origin
        if pair.lead > 0:
            return self._storer.revise(message, stored, only_expires=False)
        if pair.lead < 0:
            return self._storer.duplicate(message, stored)
        if self._read and self._read.is_stale:
            return message.outcome("skipped")
        if origin.overrule or (origin.revise and self._may_revise(stored)):
            only_expires = bool(pair.alerts and compare.same_but_for_expires(*pair.alerts))
            return self._storer.revise(message, stored, only_expires=only_expires)
        if stored.was_replaced:
            return self._storer.duplicate(message, stored)
        whose = ", from another source" if origin.revise else ""
        return self._storer.keep(message, _CONFLICT.format(whose), "conflict", stored)

    def _may_revise(self, stored: Stored) -> bool:
        """A source takes over what it lists from a retired source, or from an unnamed ingest."""
        if stored.content is None:
            return False
        if stored.source_name == self._origin.name:
            return True
        if self._read is None or self._origin.name is None:
            return False
        return stored.source_name is None or sources.is_retired(
            self._connection, stored.source_name
        )
