"""Caches bounded by size, since one ring can outweigh ten thousand others."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")

_ENTRY_OVERHEAD = 500


class SizedCache(Generic[K, V]):
    """Keeps two generations, and drops the older when the newer fills half of `capacity`."""

    def __init__(self, capacity: int) -> None:
        self._half = capacity // 2
        self._size = 0
        self._new: dict[K, tuple[V, int]] = {}
        self._old: dict[K, tuple[V, int]] = {}

    def get(self, key: K) -> V | None:
        if entry := self._new.get(key):
            return entry[0]
        if entry := self._old.get(key):
            return self.put(key, *entry)
        return None

    def put(self, key: K, value: V, size: int) -> V:
        if self._size > self._half:
            self._old, self._new, self._size = self._new, {}, 0
        self._new[key] = value, size
        self._size += size + _ENTRY_OVERHEAD
        return value

    def age(self) -> None:
        """Drop all that has not been used since the last call."""
        self._old, self._new, self._size = self._new, {}, 0


class RenderCache(Generic[K, V]):
    """Keeps the parts of a long output, so that the next has to make only those that differ.

    A key must name all that its value is made from. Threads may share one.
    """

    def __init__(self, capacity: int, size: Callable[[V], int | None]) -> None:
        """A value whose size is None is not kept."""
        self._cache: SizedCache[K, V] = SizedCache(capacity)
        self._size = size
        self._lock = threading.Lock()

    def reusing(self, keys: Sequence[K], make: Callable[[list[K]], Iterator[V]]) -> Iterator[V]:
        """Each key's value. `make` gives those of the missing keys, in their order."""
        with self._lock:
            found = list(map(self._cache.get, keys))
        missing = [key for key, value in zip(keys, found, strict=True) if value is None]
        made = zip(missing, make(missing) if missing else (), strict=True)
        for value in found:
            if value is None:
                key, value = next(made)
                if (size := self._size(value)) is not None:
                    with self._lock:
                        self._cache.put(key, value, size)
            yield value
        # This lets `make` finish, and fails if it had more to give.
        next(made, None)

    def age(self) -> None:
        with self._lock:
            self._cache.age()
