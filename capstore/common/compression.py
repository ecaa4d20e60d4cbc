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
