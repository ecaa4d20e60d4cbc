"""Unzipping and parsing a user's file within limits, and without expanding XML entities."""

import gzip
import zipfile
from collections.abc import Sequence
from pathlib import Path

from lxml import etree

from capstore.common import charset, limits
from capstore.common.text import one_line
from capstore.errors import InputError

# A sheet of 10,000 rows and 100 columns has this many.
_MOST_TAGS = 4 * limits.TAGS


def check_expansion(path: Path, archive: zipfile.ZipFile, names: Sequence[str]) -> None:
    if sum(archive.getinfo(name).file_size for name in names) > _most_bytes(path):
        raise _too_large(path)


def unzip(path: Path, archive: zipfile.ZipFile, name: str) -> bytes:
    check_expansion(path, archive, [name])
    try:
        with archive.open(name) as member:
            # With no size, zipfile would inflate all that there is before it looks at the header's.
            return member.read(archive.getinfo(name).file_size + 1)
    except RuntimeError:
        raise InputError(
            f"{path} has a password, or an unusual compression. Save it as a plain zip."
        ) from None


def gunzip(path: Path) -> bytes:
    data, most = bytearray(), _most_bytes(path)
    with gzip.open(path) as file:
        while chunk := file.read(limits.MB):
            data += chunk
            if len(data) > most:
                raise _too_large(path)
    return bytes(data)


def _most_bytes(path: Path) -> int:
    return max(limits.EXPANSION_BYTES, limits.EXPANSION_RATIO * path.stat().st_size)


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} unpacks to over {_most_bytes(path) // limits.MB:,} MB: too much.")


def parse_xml(path: Path, data: bytes) -> etree._Element:
    if data.count(b"<") > _MOST_TAGS:
        raise InputError(f"{path} has more than {_MOST_TAGS:,} XML tags. Split it, or trim it.")
    # Recovery is only for undeclared prefixes, which Google Earth writes. Worse is refused below.
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        huge_tree=True,
        recover=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        root = etree.fromstring(_decode(data).lstrip("\ufeff \t\r\n").encode(), parser)
    except etree.XMLSyntaxError:
        root = None
    faults = parser.error_log.filter_from_fatals()
    if root is None or faults:
        detail = f" at line {faults[0].line}: {one_line(faults[0].message)}" if faults else ""
        raise InputError(f"{path} is cut off or damaged{detail}.")
    if next(root.iter(etree.Entity), None) is not None:
        raise InputError(f"{path} uses XML entities, which are not expanded. Write them out.")
    return root


def _decode(data: bytes) -> str:
    if codec := charset.wide_encoding(data):
        return data.decode(codec, "replace")
    text, is_not_utf8 = charset.decode_leniently(data)
    codec = charset.narrow_codec(charset.declared_encoding(data) or "utf-8")
    return data.decode(codec, "replace") if is_not_utf8 and codec and codec != "utf-8" else text
