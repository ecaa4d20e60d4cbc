"""Items in batches that are bounded by bytes, by number and by time."""

import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from capstore.common.limits import MB
from capstore.sources.items import Document, Item, Pause, Refusal

# Larger batches spread the cost of a commit further, and take more memory.
_BYTES = 4 * MB
_ITEMS = 1000
_SECONDS = 2


class Batch(NamedTuple):
    items: list[Item]
    # Otherwise the input is slow or over, and the next batch should not be waited for.
    is_full: bool


def batches(items: Iterable[Item], first: int | None = None) -> Iterator[Batch]:
    """With `first`, they start at that many items and double, so that results begin at once."""
    batch: list[Item] = []
    most = first or _ITEMS
    size, deadline = 0, time.monotonic() + _SECONDS
    for item in items:
        batch.append(item)
        if isinstance(item, Document | Refusal):
            size += len(item.content)
        is_full = size >= _BYTES or len(batch) >= most
        if is_full or isinstance(item, Pause) or time.monotonic() > deadline:
            yield Batch(batch, is_full and not isinstance(item, Pause))
            batch, size, deadline = [], 0, time.monotonic() + _SECONDS
            most = min(2 * most, _ITEMS)
    if batch:
        yield Batch(batch, False)
