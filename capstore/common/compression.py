"""The bytes that archives and compressed files start with."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from typing import Any

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
ARCHIVE_MARKS = (*ZIP_MARKS, *COMPRESSED)


def is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar" and b"\0" in head[:257] or head == bytes(10240)


def is_archive(head: bytes) -> bool:
    """Whether a file that starts so is a zip or a tar, or is compressed."""
    return head.startswith((*ZIP_MARKS, *COMPRESSED)) or is_tar(head)
