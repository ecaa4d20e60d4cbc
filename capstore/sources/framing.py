"""Cutting an endless stream of documents at the points where one has ended."""

import io
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from capstore.common import limits, platform
from capstore.common.limits import CHUNK
from capstore.sources.items import Document, Item, Pause
from capstore.sources.streams import PeekableStream
from capstore.sources.unpack import unpack

# What has come is stored once it has waited this long, or is this much.
_PATIENCE_SECONDS = 0.5
_PART_BYTES = 4 * limits.MB
_ROOT = re.compile(rb"(?>\xef\xbb\xbf|\s++|<[?!][^>]*+>)*<(?:[\w.-]+:)?([\w.-]+)[\s>]")
_JSON_LINE = re.compile(rb'\{"[^\n]*\}\r?\n')


def end_of_documents(data: bytes | bytearray, root: bytes = b"alert") -> int:
    """Where the last whole XML document with this root ends; 0 if none does."""
    closers = re.finditer(rb"</(?:[\w.-]+:)?" + re.escape(root) + rb"\s*>\s*", data)
    for end in reversed([match.end() for match in closers]):
        if data.startswith(b"<?xml", end):
            return end
        quoted = any(
            data.rfind(opener, 0, end) > data.rfind(closer, 0, end)
            for opener, closer in ((b"<![CDATA[", b"]]>"), (b"<!--", b"-->"))
        )
        if not quoted and not data.startswith(b"</", end):
            return end
    return 0


def _end_of_part(data: bytearray) -> int:
    if root := _ROOT.match(data):
        return end_of_documents(data, bytes(root[1]))
    return data.rfind(b"\n") + 1 if _JSON_LINE.match(data) else 0


def is_pipe(file: IO[bytes]) -> bool:
    try:
        return platform.is_pipe(file) and file.fileno() >= 0 and hasattr(file, "read1")
    except (OSError, AttributeError):
        return False


def read_pipe(file: Any, source: str, *, contents: bool) -> Iterator[Item]:
    """As `unpack`, but XML documents and JSON Lines are passed on without waiting for the end."""
    data, since = bytearray(), time.monotonic()
    alerts, lines, limit = 0, 0, _PART_BYTES

    def items(stream: Any) -> Iterator[Item]:
        nonlocal alerts
        for item in unpack(stream, source, contents=contents):
            if isinstance(item, Document):
                alerts += 1
                if lines:
                    item = replace(item, source=f"{source}#{alerts}", line=item.line + lines)
            yield item

    # Past this, it is an archive or one large wrapper, which is streamed as a file is.
    while len(data) <= 2 * limits.MESSAGE_BYTES:
        if is_ready := not data or platform.is_readable_within(file, _PATIENCE_SECONDS):
            if not (chunk := file.read1(CHUNK)):
                break
            since = time.monotonic() if not data else since
            data += chunk
        is_due = len(data) >= limit or time.monotonic() - since >= _PATIENCE_SECONDS
        if is_due and (end := _end_of_part(data)):
            yield from items(io.BytesIO(data[:end]))
            lines += max(1, data.count(b"\n", 0, end))
            del data[:end]
            if not is_ready or end < _PART_BYTES / 2:
                yield Pause()
        if is_due:
            since, limit = time.monotonic(), len(data) + _PART_BYTES
    if data.strip() or not lines:
        start = io.BytesIO(data)
        yield from items(PeekableStream(lambda size: start.read(size) or file.read1(size)))
