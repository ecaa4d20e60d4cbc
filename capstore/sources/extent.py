"""Where an alert stops in a stream of XML that may be damaged."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from xml.parsers import expat

from capstore.common import limits
from capstore.sources.markup import ALERT_END, ALERT_NAME, DECLARATION, IDENTIFIER, TAG
from capstore.sources.window import OversizeError, Window

_TOKEN = re.compile(rb"<(?:!--|!\[CDATA\[|\?|/?" + ALERT_NAME + rb"[\s>])")
_CLOSERS = {b"<!--": b"-->", b"<![CDATA[": b"]]>"}
# Only the structure matters here, so encodings and entities are hidden from the parser.
_MASK = bytes.maketrans(bytes(range(128, 256)) + b"&", b"x" * 129)
_STEP = 4096


@dataclass(slots=True)
class Extent:
    end: int
    # False if it was cut off.
    closed: bool = True
    # Whether it is an element of another vocabulary, around messages.
    wrapper: bool = False
    # The start and end of each message inside this one, other than in its signature.
    inner: list[tuple[int, int]] = field(default_factory=list)


def measure(window: Window, start: int) -> Extent:
    """The extent of the element called alert that begins at `start`."""
    window.find(b"<", start + 1)
    if (tag := TAG.match(window.data, start)) and tag[3].endswith(b"/"):
        return Extent(tag.end())
    at, depth, parsed = start + 1, 0, False
    while found := window.search(_TOKEN, at):
        position, token = found
        at = position + len(token)
        if token.startswith(b"</"):
            if depth:
                depth -= 1
                continue
            close = window.find(b">", position)
            return Extent(close + 1) if close >= 0 else Extent(len(window.data), False)
        section_end = _section_end(window, token, at) if token in _CLOSERS else -1
        if section_end >= 0:
            at = section_end
            continue
        # This is either damage or unusual XML, and only a parser can tell which.
        if not parsed and (extent := _Structure(window, start).extent()):
            return extent
        parsed = True
        window.fill(position + _STEP)
        if token == b"<?":
            if DECLARATION.match(window.data, position):
                return Extent(position, False)
        elif token not in _CLOSERS:
            opening = ALERT_END.split(window.data[position : position + _STEP])[0]
            if IDENTIFIER.search(opening):
                return Extent(position, False)
            depth += 1
    return Extent(len(window.data), False)


def _section_end(window: Window, opener: bytes, start: int) -> int:
    """Where a comment or CDATA section closes, or -1 if it seems to have been cut off."""
    try:
        end = window.find(_CLOSERS[opener], start)
    except OversizeError:
        return -1
    # If a new XML declaration and another opener come before the closer, this comment or
    # CDATA was cut off, and the closer belongs to the next message.
    declaration = DECLARATION.search(window.data, start, max(end, 0))
    return -1 if declaration and window.data.find(opener, declaration.end(), end) >= 0 else end


class _StopError(Exception):
    """Ends the parse from inside a handler."""


class _Structure:
    """Follows one element with a strict parser, which gives positions in bytes."""

    def __init__(self, window: Window, start: int) -> None:
        self.window = window
        self.start = start
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self.opened
        self.parser.EndElementHandler = self.closed
        # Each open element's local name and position.
        self.open: list[tuple[str, int]] = []
        # The positions of the alerts that have a msgType, and of those with that or an identifier.
        self.typed: set[int] = set()
        self.named: set[int] = set()
        self.inner: list[tuple[int, int]] = []
        self.end: int | None = None

    def extent(self) -> Extent | None:
        """None unless the element is well-formed."""
        at, data = self.start, self.window.data
        with suppress(_StopError, OversizeError, expat.ExpatError):
            while at < len(data) or self.window.more():
                # The parser rescans an unfinished token at each step, so the steps grow.
                piece = data[at : at + max(_STEP, at - self.start)]
                at += len(piece)
                self.parser.Parse(piece.translate(_MASK))
            self.parser.Parse(b"", True)
        if self.end is None:
            return None
        wrapper = bool(self.inner) and self.start not in self.typed
        return Extent(self.end, True, wrapper, self.inner)

    def opened(self, name: str, _: object) -> None:
        local = name.rpartition(":")[2].lower()
        if local in ("msgtype", "identifier") and self.open[-1][0] == "alert":
            self.named.add(self.open[-1][1])
            if local == "msgtype":
                self.typed.add(self.open[-1][1])
        self.open.append((local, self.start + self.parser.CurrentByteIndex))
        if len(self.open) > limits.DEPTH:
            raise _StopError

    def closed(self, _: str) -> None:
        local, position = self.open.pop()
        if local != "alert":
            return
        end = self.window.data.find(b">", self.start + self.parser.CurrentByteIndex) + 1
        if not self.open:
            self.end = end
            raise _StopError
        signed = self.start in self.typed and any(name == "signature" for name, _ in self.open)
        if position in self.named and not signed:
            self.inner.append((position, end))
