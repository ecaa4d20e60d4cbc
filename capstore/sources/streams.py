"""Byte streams that can look ahead, and that count what archives expand to."""

import codecs
import io
from collections.abc import Callable
from typing import Any

from capstore.common import limits
from capstore.common.limits import CHUNK
from capstore.sources.items import LimitError

Read = Callable[[int], bytes]


class PeekableStream(io.BufferedIOBase):
    """Reads forwards only. Whatever arrived before a fault is delivered before the fault."""

    def __init__(self, read: Read) -> None:
        self._read = read
        self._ahead = bytearray()
        self._ended = False
        self._fault: Exception | None = None

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        while len(self._ahead) < size and not self._ended:
            try:
                chunk = self._read(CHUNK)
            except Exception as error:
                self._fault, chunk = error, b""
            self._ahead += chunk
            self._ended = not chunk
        if self._fault and not self._ahead:
            raise self._fault
        with memoryview(self._ahead) as view:
            return bytes(view[:size])

    def read(self, size: int | None = -1) -> bytes:
        data = self.peek(CHUNK if size is None or size < 0 else size)
        del self._ahead[: len(data)]
        return data

    def read1(self, size: int = -1) -> bytes:
        """Whatever has come, without waiting for more."""
        self.peek(1)
        return self.read(len(self._ahead) if size < 0 else min(size, len(self._ahead)))

    def readline(self, size: int | None = -1) -> bytes:
        while (end := self._ahead.find(b"\n")) < 0 and not self._ended:
            if size and 0 < size <= len(self._ahead):
                break
            self.peek(len(self._ahead) + CHUNK)
        return self.read(end + 1 if end >= 0 else len(self._ahead) or 1)

    def readable(self) -> bool:
        return True

    def finish(self) -> None:
        """Raise the fault, if there was one, that ended what has been peeked."""
        if self._fault:
            raise self._fault


def stream_of(data: bytes) -> PeekableStream:
    return PeekableStream(io.BytesIO(data).read)


def as_utf8(stream: PeekableStream, codec: str) -> PeekableStream:
    decoder = codecs.getincrementaldecoder(codec)("replace")

    def read(size: int) -> bytes:
        # Part of a character gives no text, which would be taken for the end.
        while True:
            chunk = stream.read(size)
            if (text := decoder.decode(chunk, final=not chunk)) or not chunk:
                return text.encode(errors="replace")

    return PeekableStream(read)


class Expansion:
    """Stops a decompression bomb: an input that expands to a great deal, and not to alerts."""

    # A tar header and padding, or a feed entry around an alert.
    _WRAPPING = 8192
    _LARGEST_CREDIT = 2 * limits.MB

    def __init__(self) -> None:
        self._allowed = limits.EXPANSION_BYTES
        self._expanded: dict[int, int] = {}

    def allow(self, compressed: int) -> None:
        self._allowed += compressed * limits.EXPANSION_RATIO

    def credit_alert(self, size: int) -> None:
        self._allowed += min(size, self._LARGEST_CREDIT) + self._WRAPPING

    def stream(self, file: Any, depth: int) -> PeekableStream:
        """Each level of nesting has its own total, as the same bytes pass through them all."""
        read_some = getattr(file, "read1", file.read)

        def read(size: int) -> bytes:
            chunk: bytes = read_some(size)
            if depth == 0:
                self.allow(len(chunk))
            total = self._expanded[depth] = self._expanded.get(depth, 0) + len(chunk)
            if total > self._allowed:
                raise LimitError(
                    f"it expands past the limit of {limits.EXPANSION_BYTES // limits.MB} MB plus "
                    f"{limits.EXPANSION_RATIO} times its size, not counting alerts"
                )
            return chunk

        return PeekableStream(read)
