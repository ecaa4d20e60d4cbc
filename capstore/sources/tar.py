"""The files in a tar stream.

This stands in for the standard library's `tarfile.open`, which takes a damaged header for the end
of the archive, reads long names of any size, and remembers every member. Only its parser of single
headers is used.
"""

import re
import tarfile
from collections.abc import Iterator
from typing import NamedTuple

from capstore.common import limits
from capstore.common.limits import CHUNK
from capstore.sources.items import LimitError
from capstore.sources.streams import PeekableStream

_BLOCK = 512
_EMPTY = bytes(_BLOCK)
# Pax headers, Solaris's among them, and GNU's long names. They describe the member that follows.
_PAX = (b"x", b"X")
_EXTENSIONS = (*_PAX, b"g", tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK)
_PAX_RECORD = re.compile(rb"(\d{1,8}) ([^=]*)=")


class Member:
    """One file. It can be read until the next is asked for."""

    def __init__(self, stream: PeekableStream, name: str, size: int) -> None:
        self.name = name
        self._stream = stream
        self._left = size

    def read(self, size: int) -> bytes:
        if not self._left:
            return b""
        data = self._stream.read(min(size, self._left))
        if not data:
            raise EOFError("the tar ends inside a file")
        self._left -= len(data)
        return data


class Damage(NamedTuple):
    """Blocks that were passed over on the way to the next sound header."""

    content: bytes
    cause: str = "a tar header is cut off or damaged"


def members(stream: PeekableStream) -> Iterator[Member | Damage]:
    extended: dict[bytes, bytes] = {}
    passed = bytearray()
    ended = False
    # Reading on past the end mark finds joined archives, and a compressed file's checksum.
    while block := stream.read(_BLOCK):
        if not block.strip(b"\0"):
            ended = ended or block == _EMPTY
            continue
        ended = False
        if (header := _header(block)) is None:
            passed += block[: max(0, limits.MB - len(passed))]
            extended = {}
            continue
        if passed:
            yield Damage(bytes(passed))
            passed.clear()
        if header.type in _EXTENSIONS:
            extended |= _extension(stream, header)
        else:
            yield from _member(stream, block, header, extended)
            extended = {}
    if passed:
        yield Damage(bytes(passed))
    elif not ended:
        raise EOFError("the tar has no end mark")


def _header(block: bytes) -> tarfile.TarInfo | None:
    try:
        header = tarfile.TarInfo.frombuf(block, "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return None
    return header if header.size >= 0 else None


def _extension(stream: PeekableStream, header: tarfile.TarInfo) -> dict[bytes, bytes]:
    if header.size > limits.MB:
        raise LimitError("a tar header is larger than the limit of 1 MB")
    data = stream.read(header.size + -header.size % _BLOCK)[: header.size]
    if header.type == tarfile.GNUTYPE_LONGNAME:
        return {b"path": data.partition(b"\0")[0]}
    found, at = {}, 0
    while header.type in _PAX and (record := _PAX_RECORD.match(data, at)) and int(record[1]):
        at += int(record[1])
        if record[2] in (b"path", b"size"):
            found[record[2]] = data[record.end() : at - 1]
    return found


def _member(
    stream: PeekableStream, block: bytes, header: tarfile.TarInfo, extended: dict[bytes, bytes]
) -> Iterator[Member]:
    if header.isdir() or header.issym() or header.islnk() or header.isdev():
        return
    # A sparse file's map may go on in further blocks, each with a flag for the next.
    goes_on = header.type == tarfile.GNUTYPE_SPARSE and block[482]
    while goes_on:
        goes_on = any(stream.read(_BLOCK)[504:505])
    size = int(extended[b"size"]) if extended.get(b"size", b"").isdigit() else header.size
    name = extended.get(b"path", b"").decode(errors="surrogateescape") or header.name
    member = Member(stream, name, size)
    if header.isfile():
        yield member
    while member.read(CHUNK):
        pass
    stream.read(-size % _BLOCK)
