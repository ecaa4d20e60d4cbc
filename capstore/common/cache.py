"""A cache bounded by size, since one ring can outweigh ten thousand others."""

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
