"""Keeping the verdict on each signature, and the certificates and keys that are trusted."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from capstore.cap import signatures, trust
from capstore.cap.signatures import Signature
from capstore.db import statements
from capstore.db.connection import Connection, array
from capstore.derive import features
from capstore.derive.senders import fits, sender_pattern
from capstore.errors import UsageError

_SQL = statements.load(__file__)


@dataclass(frozen=True)
class TrustedKey:
    """A certificate or key, and the senders that it may sign for."""

    id: int
    sender: str
    # Its SHA-256.
    fingerprint: str
    # None for a bare key.
    subject: str | None


class TrustChecker:
    """Holds intact signatures against the trust store as it is when first asked."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._known: dict[tuple[str, tuple[bytes, ...], tuple[bytes, ...]], bool] = {}

    @cached_property
    def _anchors(self) -> list[tuple[str, bytes]]:
        return [(row[1], row[4]) for row in self._connection.execute(_SQL["anchors"], binary=True)]

    def verdict(self, sender: str, signature: Signature | None) -> str:
        if signature is None or signature.verdict != "intact":
            return signature.verdict if signature else "none"
        key = sender, signature.signers, signature.intermediates
        if key not in self._known:
            anchors = [der for pattern, der in self._anchors if fits(sender, pattern)]
            self._known[key] = trust.is_trusted(signature.signers, anchors, signature.intermediates)
        return "trusted" if self._known[key] else "intact"


def record(connection: Connection, alerts: Sequence[tuple[int, str, Signature | None]]) -> None:
    """Store the verdicts of alerts that have none, by id and sender.

    The lock must be held, so that a change to the trust store sees these alerts or they see it.
    """
    if not (signed := [(alert_id, sender, found) for alert_id, sender, found in alerts if found]):
        return
    judge = TrustChecker(connection)
    signers = {_digest(found): found for _, _, found in signed if found.signers}
    with connection.cursor() as cursor:
        cursor.executemany(
            _SQL["add_signer"],
            [(key, list(item.signers), list(item.intermediates)) for key, item in signers.items()],
        )
        cursor.executemany(
            _SQL["add"],
            [
                (alert_id, judge.verdict(sender, found), found.detail, _digest(found))
                for alert_id, sender, found in signed
            ],
        )


def _digest(signature: Signature) -> str | None:
    content = b"".join([*signature.signers, b"\0", *signature.intermediates])
    return hashlib.sha256(content).hexdigest()[:32] if signature.signers else None


def mark_unchecked(connection: Connection, ids: Sequence[int]) -> None:
    connection.execute(_SQL["mark_unchecked"], {"ids": array(ids)})


def check_unchecked(connection: Connection, ids: Sequence[int]) -> None:
    """Checking is slow, so it is done before the lock is taken."""
    checked = []
    for (alert_id,) in connection.execute(_SQL["unchecked"], {"ids": array(ids)}).fetchall():
        for sender, content in connection.execute(_SQL["document"], [alert_id], binary=True):
            checked.append((alert_id, sender, signatures.check(content)))
    if checked:
        with features.deriving(connection):
            # One that was revised or deleted meanwhile is no longer unchecked.
            still = {row[0] for row in connection.execute(_SQL["unchecked"], {"ids": array(ids)})}
            checked = [item for item in checked if item[0] in still]
            connection.execute(_SQL["forget"], {"ids": array([item[0] for item in checked])})
            record(connection, checked)


def trusted(connection: Connection) -> list[TrustedKey]:
    return [TrustedKey(*row[:4]) for row in connection.execute(_SQL["anchors"])]


def add_trust(
    connection: Connection, path: str | os.PathLike[str], sender: str
) -> list[TrustedKey]:
    pattern = sender_pattern(sender)
    try:
        anchors = trust.read_anchors(Path(path).read_bytes(), str(path))
    except OSError as error:
        raise UsageError(f"{path} can't be read: {error.strerror}. Check the path.") from None
    with features.deriving(connection):
        for anchor in anchors:
            connection.execute(
                _SQL["trust"], [pattern, anchor.fingerprint, anchor.subject, anchor.der]
            )
        _judge_again(connection)
    added = {(pattern, anchor.fingerprint) for anchor in anchors}
    return [item for item in trusted(connection) if (item.sender, item.fingerprint) in added]


def remove_trust(connection: Connection, ids: Sequence[int]) -> None:
    with features.deriving(connection):
        removed = {row[0] for row in connection.execute(_SQL["distrust"], [list(ids)])}
        if unknown := set(ids) - removed:
            raise UsageError(f"Nothing trusted has the id {min(unknown)}. See: capstore trust")
        _judge_again(connection)


def _judge_again(connection: Connection) -> None:
    judge = TrustChecker(connection)
    rows = connection.execute(_SQL["signers"], binary=True).fetchall()
    verdicts = [
        judge.verdict(sender, Signature("intact", "", tuple(keys), tuple(others)))
        for sender, _, keys, others in rows
    ]
    connection.execute(_SQL["set_verdicts"], [[x[0] for x in rows], [x[1] for x in rows], verdicts])
