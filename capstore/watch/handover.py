"""Bringing a watch's stored receivers in line with its file, without losing what waits.

A receiver is known by a hash of its URL or command, so a corrected one looks like one that left
and one that came. All receivers of a watch get the same messages, so the newcomer takes over the
queue. A queue that nobody takes over is kept until its receiver is back, or it is dropped.
"""

from collections.abc import Sequence
from typing import NamedTuple

from capstore.common.text import counted
from capstore.db import statements
from capstore.db.connection import Connection
from capstore.watch.receivers.base import Receiver

_SQL = statements.load(__file__)
# The queue that 0.2.0 kept for the whole watch.
_SHARED_KEY = ""


class _StoredReceiver(NamedTuple):
    key: str
    kind: str
    label: str
    is_removed: bool
    messages: int


def set_receivers(connection: Connection, name: str, receivers: Sequence[Receiver]) -> list[str]:
    """Gives what the operator should hear."""
    stored = [_StoredReceiver(*row) for row in connection.execute(_SQL["stored"], {"name": name})]
    keys = [receiver.key for receiver in receivers]
    left = [x for x in stored if x.key not in (*keys, _SHARED_KEY) and not x.is_removed]
    came = [x for x in receivers if x.key not in {item.key for item in stored}]
    news = []
    for old, new in _pairs(left, came):
        connection.execute(_SQL["hand_over"], {"name": name, "old": old.key, "new": new.key})
        if old.messages:
            queued = counted(old.messages, "message")
            news.append(f"{new.label} has changed, and takes over {queued} of the old {old.label}")
    for position, x in enumerate(receivers, 1):
        row = {"name": name, "key": x.key, "kind": x.kind, "label": x.label, "position": position}
        connection.execute(_SQL["upsert"], row)
    params = {"name": name, "keys": keys, "shared": _SHARED_KEY}
    for statement in "share_out", "mark_removed", "forget_empty":
        connection.execute(_SQL[statement], params)
    return news


def _pairs(
    left: list[_StoredReceiver], came: list[Receiver]
) -> list[tuple[_StoredReceiver, Receiver]]:
    """The likeliest first: those with one label, then those of one kind, then any."""
    pairs = []
    candidates = [(old, new) for old in left for new in came]
    candidates.sort(key=lambda x: (x[0].label != x[1].label, x[0].kind != x[1].kind))
    while candidates:
        pairs.append(pair := candidates[0])
        candidates = [x for x in candidates if x[0] is not pair[0] and x[1] is not pair[1]]
    return pairs
