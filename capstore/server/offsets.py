"""Paging by position that skips nothing while warnings come and go.

A client that asks for "3,000 from number 3,000" has no cursor. If a warning on its first page has
ended, all later ones move up, and one that is still in force falls between the pages. Nor can we
tell one client from another, and some ask for their pages all at once.

So while any read of a selection is unfinished, its features keep their positions. A new one goes
last. The gap that an ended one leaves is filled from the end, as clients take a short page for the
last, and the filler also stays where it was for some minutes. Nothing is skipped and nothing ended
is served, but a feature may come twice.
"""

import hashlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from capstore.errors import UsageError
from capstore.query.features import LayerFeature
from capstore.query.offset_paging import FeatureRef, OffsetPager
from capstore.query.paging import Key

# How long a client may take between two pages, and over all of them.
_PAUSE_SECONDS, _READ_SECONDS = 120, 300
# Clients ask for one feature to see what a layer is like, and seldom go on.
_PAUSE_AFTER_ONE_SECONDS = 15
# Beyond these, the selection that was read longest ago is forgotten. A position takes 400 bytes.
_MOST_ORDERS, _MOST_POSITIONS = 2000, 500_000


class Picked(NamedTuple):
    refs: list[FeatureRef]
    # How far a client must read. None if that would take a long count.
    matched: int | None
    more: bool


class StableOrder:
    """The positions of one selection's features. `live` is always what it selects now, in order."""

    def __init__(self) -> None:
        self.slots: list[FeatureRef | None] = []
        # When the feature at a position was also given an earlier one.
        self._copied: dict[int, float] = {}
        # Pages that ended at a position less those that began there, and until when that counts.
        # All are zero once each read is finished, in whatever order its pages came.
        self._open: dict[int, tuple[int, float]] = {}
        # Until then, someone may hold a part of the features.
        self._paged_until = -math.inf

    def count(self, live: list[FeatureRef], now: float) -> int:
        """A count begins a read: the client works out its pages from it."""
        self._follow(live, now)
        self._tally(0, 1, now)
        return self._reach()

    def page(self, live: list[FeatureRef], start: int, size: int, now: float) -> Picked:
        self._follow(live, now)
        if start < len(self.slots) and (start or 0 in self._open):
            self._tally(start, -1, now)
        if not start and len(live) <= size:
            return Picked(live, len(live), False)
        rest = [ref for ref in dict.fromkeys(self.slots[start:]) if ref]
        if more := len(rest) > size:
            self._tally(start + size, 1, now)
        return Picked(rest[:size], len(self.slots) if start else self._reach(), more)

    def first_page(self, live: list[FeatureRef], size: int, now: float) -> Picked:
        """The true first features, for a client that may go on by key, and reads in order."""
        self._follow(live, now)
        if len(live) <= size:
            return Picked(live, len(live), False)
        first, rest = live[:size], self.slots[size:]
        shown, later = set(first), set(rest)
        displaced = [ref for ref in dict.fromkeys(self.slots[:size]) if ref not in shown]
        self.slots = [*first, *rest, *(ref for ref in displaced if ref not in later)]
        self._copied = {
            at: self._copied.get(at, now) for at, ref in enumerate(rest, size) if ref in shown
        }
        self._tally(size, 1, now)
        return Picked(first, len(live), True)

    def is_read(self, now: float) -> bool:
        """Whether any read is unfinished."""
        return any(now < until for _, until in self._open.values())

    def _tally(self, position: int, change: int, now: float) -> None:
        until = now + (_PAUSE_AFTER_ONE_SECONDS if position == 1 else _PAUSE_SECONDS)
        if number := self._open.pop(position, (0, now))[0] + change:
            self._open[position] = number, until
        if position:
            self._paged_until = max(self._paged_until, until)

    def _reach(self) -> int:
        """The fewest positions that hold every feature."""
        first: dict[FeatureRef | None, int] = {}
        for at, ref in enumerate(self.slots, 1):
            first.setdefault(ref, at)
        return max((at for ref, at in first.items() if ref), default=0)

    def _follow(self, live: list[FeatureRef], now: float) -> None:
        self._open = {at: x for at, x in self._open.items() if now < x[1]}
        if not self._open:
            self.slots, self._copied, self._paged_until = list(live), {}, -math.inf
            return
        alive = set(live)
        if now >= self._paged_until:
            # Only counts were given, and those still cover whatever moves up.
            kept = [ref for ref in self.slots if ref in alive]
            self.slots, self._copied = list(dict.fromkeys([*kept, *live])), {}
            return
        freed = {at for at, since in self._copied.items() if now - since >= _READ_SECONDS}
        slots = [x if x in alive and at not in freed else None for at, x in enumerate(self.slots)]
        copied = {at: since for at, since in self._copied.items() if slots[at]}
        known, size = set(slots), len(live)
        # Among the last, so that an Update is read by whoever has not yet met what it replaces.
        free = [at for at in reversed(range(size, len(slots))) if slots[at] is None]
        for new in (ref for ref in live if ref not in known):
            if free:
                slots[free.pop()] = new
            else:
                slots.append(new)
        gaps = [at for at in reversed(range(size)) if slots[at] is None]
        placed = set(slots[:size])
        for at in reversed(range(size, len(slots))):
            if (ref := slots[at]) and ref not in placed and gaps:
                slots[gaps.pop()], copied[at] = ref, now
                placed.add(ref)
        while slots and slots[-1] is None:
            slots.pop()
        self.slots, self._copied = slots, copied


class Offsets:
    """The orders of the selections that are being read. `name` tells selections apart."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._orders: dict[bytes, StableOrder] = {}

    def count(self, name: str, pager: OffsetPager) -> int:
        if (live := pager.listed()) is None:
            return pager.count()
        with self._order(name) as order:
            return order.count(live, self._clock())

    def pick(
        self, name: str, pager: OffsetPager, start: int, size: int, *, true_first: bool = False
    ) -> Picked:
        if (live := pager.listed()) is None:
            # So large a selection is of the archive, which only grows.
            refs = pager.slice(start, size + 1)
            is_last = 0 < len(refs) <= size
            return Picked(refs[:size], start + len(refs) if is_last else None, len(refs) > size)
        with self._order(name) as order:
            if true_first and not start:
                return order.first_page(live, size, self._clock())
            return order.page(live, start, size, self._clock())

    @contextmanager
    def _order(self, name: str) -> Iterator[StableOrder]:
        key = hashlib.sha256(name.encode(errors="replace")).digest()
        with self._lock:
            order = self._orders.pop(key, None) or StableOrder()
            yield order
            now = self._clock()
            every = self._orders | {key: order}
            self._orders = orders = {x: kept for x, kept in every.items() if kept.is_read(now)}
            positions = sum(len(kept.slots) for kept in orders.values())
            while len(orders) > _MOST_ORDERS or (positions > _MOST_POSITIONS and len(orders) > 1):
                positions -= len(orders.pop(next(iter(orders))).slots)


def load_whole(
    pager: OffsetPager, refs: list[FeatureRef], size_name: str
) -> dict[Key, LayerFeature]:
    """A client would take a short page for the last, so one that is too large is refused."""
    if len(features := pager.load(refs)) < len(refs):
        raise UsageError(f"The shapes on this page are too large. Give a smaller {size_name}.")
    return features
