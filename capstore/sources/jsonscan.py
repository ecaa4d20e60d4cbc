"""Following the structure of JSON of any size, while keeping the bytes of its objects.

This stands in for `json.load`, which needs the whole text in memory and gives nothing if it is cut
off, and for a streaming parser such as ijson, which gives values and not the bytes that held them.
Here each record keeps its own bytes, and those before any damage are still read.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from capstore.common import limits
from capstore.sources.items import LimitError
from capstore.sources.streams import PeekableStream
from capstore.sources.window import OversizeError, Window

# Escaping can triple the XML in a string.
STRING_BYTES = 3 * limits.MESSAGE_BYTES
# Bounds the names that are remembered of one object. A record has a few dozen.
_MOST_KEYS = 200
_PLAIN = rb"[\s,:0-9eE.+-]"
# What lies between strings and brackets. An array of numbers is passed over whole, for speed.
_FILLER = re.compile(
    rb"(?:%b++|true|false|null|NaN|Infinity|\[\s*+[0-9-]%b*+\]){0,1000}" % (_PLAIN, _PLAIN)
)
_STRING_PART = re.compile(rb'(?:[^"\\]++|\\.){0,1000}', re.DOTALL)
_COLON = re.compile(rb"\s*:")


class DamageError(Exception):
    """The JSON is not well-formed."""


@dataclass(slots=True)
class Node:
    """An object or array."""

    is_object: bool
    # Its place in the stream, and the name that it has in the nearest object above it.
    start: int
    name: str
    parent: "Node | None"
    line: int
    # Of an object, in lower case; and the one whose value is being read.
    keys: set[str] = field(default_factory=set)
    key: str = ""
    # How many strings, objects and arrays it holds.
    size: int = 0
    # For the reader: the alerts below it, whether its properties are a record, and its objects
    # that gave no alert, with the bytes of the first.
    alerts: int = 0
    is_feature: bool = False
    barren: int = 0
    first_barren: bytes = b""


class JsonScanner(Window):
    def __init__(self, stream: PeekableStream) -> None:
        super().__init__(stream, STRING_BYTES + limits.MESSAGE_BYTES)
        self.open: list[Node] = []
        # Places in the stream: of `data`, of the scan, and up to which lines are counted.
        self.base = self.at = self.counted = 0
        self.line_reached = 1

    def values(self) -> Iterator[Node | bytes]:
        """Each string that is a value, in its quotes, and each object or array as it closes."""
        try:
            while token := self.next_token():
                parent = self.open[-1] if self.open else None
                if token == b'"':
                    text = self.string()
                    if parent and parent.is_object and self.is_key():
                        parent.key = _key(text)
                        if len(parent.keys) < _MOST_KEYS:
                            parent.keys.add(parent.key)
                        continue
                    yield text
                elif token in b"{[":
                    name = (parent.key if parent.is_object else parent.name) if parent else ""
                    self.open.append(Node(token == b"{", self.at, name, parent, self.line_now()))
                    self.at += 1
                    if len(self.open) > limits.DEPTH:
                        raise LimitError(f"JSON is nested past the limit of {limits.DEPTH}")
                elif parent and token == (b"}" if parent.is_object else b"]"):
                    self.at += 1
                    yield self.open.pop()
                    continue
                else:
                    raise DamageError(f"line {self.line_now()} has {repr(token)[1:]} out of place")
                if parent:
                    parent.size += 1
        except OversizeError:
            size = STRING_BYTES // limits.MB
            raise LimitError(f"one string is larger than the limit of {size} MB") from None
        if self.open:
            raise DamageError("it ends early")

    def content(self, node: Node) -> bytes | None:
        """The bytes of the node that has just closed, unless it is larger than a message may be."""
        if node.start < self.base or self.at - node.start > limits.MESSAGE_BYTES:
            return None
        return bytes(self.data[node.start - self.base : self.at - self.base])

    def line_now(self) -> int:
        self.line_reached += self.data.count(b"\n", self.counted - self.base, self.at - self.base)
        self.counted = self.at
        return self.line_reached

    def read_on(self) -> bool:
        """Let go of what no record can need, and read more."""
        recent = self.at - limits.MESSAGE_BYTES
        starts = (node.start for node in self.open if node.is_object and node.start >= recent)
        keep = max(self.base, next(starts, self.at))
        self.line_now()
        del self.data[: keep - self.base]
        self.base = keep
        return self.more()

    def next_token(self) -> bytes:
        """Move to the next quote, bracket or fault, and give that byte."""
        while True:
            at = self.at - self.base
            match = _FILLER.match(self.data, at)
            assert match is not None
            self.at += match.end() - at
            token = bytes(self.data[match.end() : match.end() + 1])
            if token and token in b'"{}]':
                return token
            # A word such as null may be cut in two by the end of what has been read.
            if len(self.data) - match.end() < len("Infinity") and self.read_on():
                continue
            if match.end() == at:
                return token

    def string(self) -> bytes:
        size = 1
        while True:
            start = self.at - self.base
            match = _STRING_PART.match(self.data, start + size)
            assert match is not None
            size = match.end() - start
            if self.data.startswith(b'"', match.end()):
                self.at += size + 1
                return bytes(self.data[start : match.end() + 1])
            if size > STRING_BYTES:
                raise OversizeError
            if not match[0] and not self.read_on():
                raise DamageError("it ends inside a string")

    def is_key(self) -> bool:
        while not _COLON.match(self.data, self.at - self.base):
            rest = self.data[self.at - self.base : self.at - self.base + 1024]
            if rest.strip() or len(rest) == 1024 or not self.read_on():
                return False
        return True


def _key(quoted: bytes) -> str:
    if b"\\" not in quoted:
        return quoted[1:-1][:100].decode(errors="replace").lower()
    return text_of(quoted.decode(errors="replace").encode())[:100].lower()


def text_of(quoted: bytes) -> str:
    """A string's value. Raises UnicodeDecodeError if it is not UTF-8."""
    try:
        return str(json.loads(quoted.decode(), strict=False))
    except json.JSONDecodeError as error:
        raise DamageError(f"a string can't be read: {error.msg}") from None
