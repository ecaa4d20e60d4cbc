"""Finding and applying the character encoding of input."""

import codecs
import re

_DECLARED = re.compile(rb"""<\?xml\s[^>]{0,200}?encoding\s*=\s*["']([^"']{1,40})["']""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASCII_SAMPLE = b"<?xml version='1.0' \\u0041 +-?>"
_ESCAPED_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}


def wide_encoding(head: bytes) -> str | None:
    """The UTF-16 or UTF-32 codec that these first bytes show, with or without a mark."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    if 0 not in head[:2]:
        return None
    for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if re.match(r"\s*[<{\[][ -~\s]", head[:256].decode(codec, "replace"), re.ASCII):
            return codec
    return None


def declared_encoding(head: bytes) -> str | None:
    match = _DECLARED.search(head, 0, 4096)
    return match[1].decode("ascii", "replace") if match else None


def narrow_codec(name: str) -> str | None:
    """Python's codec for a declared name, if it is one that the declaration could be read in."""
    try:
        if _ASCII_SAMPLE.decode(name) == _ASCII_SAMPLE.decode("ascii"):
            return codecs.lookup(name).name
    except (LookupError, ValueError):
        pass
    return None


def decode_leniently(data: bytes) -> tuple[str, bool]:
    """UTF-8, with any other byte taken as Windows-1252. Says whether there was such a byte."""
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_ESCAPED_BYTES), True


def declare_utf8(data: bytes) -> bytes:
    """Correct the declaration of a document that has been recoded to UTF-8."""
    match = _DECLARED.search(data, 0, 4096)
    if match is None or match[1].lower() == b"utf-8":
        return data
    return data[: match.start(1)] + b"UTF-8" + data[match.end(1) :]
