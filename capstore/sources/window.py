"""The part of a stream that a scanner has read and not yet dealt with."""

import re

from capstore.common import limits
from capstore.common.limits import CHUNK
from capstore.sources.streams import PeekableStream

# Longer than any pattern that a read could cut in two.
OVERLAP = 128


class OversizeError(Exception):
    """The window would have to hold more than one message may take."""


class Window:
    def __init__(self, stream: PeekableStream, most_bytes: int = limits.MESSAGE_BYTES) -> None:
        self.stream = stream
        self.most_bytes = most_bytes
        self.data = bytearray()
        # The line of the first byte of `data`.
        self.line = 1

    def more(self, at_least: int = 0) -> bool:
        if len(self.data) > self.most_bytes + CHUNK:
            raise OversizeError
        chunk = self.stream.read(max(CHUNK, at_least))
        self.data += chunk
        return bool(chunk)

    def fill(self, size: int) -> None:
        while len(self.data) < size and self.more():
            pass

    def find(self, needle: bytes, start: int) -> int:
        while (found := self.data.find(needle, start)) < 0:
            start = max(start, len(self.data) - len(needle))
            if not self.more():
                break
        return found

    def search(self, pattern: re.Pattern[bytes], start: int) -> tuple[int, bytes] | None:
        while (match := pattern.search(self.data, start)) is None:
            start = max(start, len(self.data) - OVERLAP)
            if not self.more():
                return None
        return match.start(), bytes(match[0])

    def take(self, size: int) -> bytes:
        taken = bytes(self.data[:size])
        del self.data[:size]
        self.line += taken.count(b"\n")
        return taken
