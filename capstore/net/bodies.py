"""Undoing an HTTP reply's compression and charset, a piece at a time.

This stands in for httpx's `iter_bytes` and `text`. The first inflates each chunk whole, however
large it turns out, and takes a cut-off reply for a whole one. The second would overrule the
encoding that XML declares.

Each function takes over the file that it is given, and returns one that is rewound. A reply that
can't be used raises ValueError.
"""

import codecs
import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator
from typing import IO

from capstore.common import charset
from capstore.common.compression import ARCHIVE_MARKS
from capstore.common.limits import CHUNK, MB

_MOST_CODINGS = 4
_TEXT = re.compile(rb"[\x01\s -~]{0,1024}?[<{\[]")


def spool() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(2 * MB)


def check_size(body: IO[bytes], most_bytes: int) -> None:
    if body.tell() > most_bytes:
        raise ValueError(f"the reply is larger than the limit of {most_bytes // MB} MB")


def decompressed(body: IO[bytes], codings: list[str], most_bytes: int) -> IO[bytes]:
    # Other values, such as UTF-8, are a server's mistakes and mean nothing.
    known = [name for name in map(str.lower, codings) if name in ("gzip", "x-gzip", "deflate")]
    if len(known) > _MOST_CODINGS:
        raise ValueError(f"the reply is compressed more than the limit of {_MOST_CODINGS} times")
    for coding in reversed(known):
        pieces = _inflated(body) if coding == "deflate" else _gunzipped(body)
        try:
            body = _rewritten(body, pieces, most_bytes)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"the compressed reply is truncated or damaged ({error})") from None
    body.seek(0)
    return body


def _gunzipped(body: IO[bytes]) -> Iterator[bytes]:
    with gzip.open(body, "rb") as inner:
        while piece := inner.read(CHUNK):
            yield piece


def _inflated(body: IO[bytes]) -> Iterator[bytes]:
    data = body.read(CHUNK)
    # Some servers leave out the zlib header that the standard asks for.
    has_header = data[:1] != b"" and data[0] & 15 == 8 and int.from_bytes(data[:2]) % 31 == 0
    inflater = zlib.decompressobj(15 if has_header else -15)
    while not inflater.eof:
        piece = inflater.decompress(data, CHUNK)
        if not (piece or data or inflater.eof):
            raise EOFError("it ends early")
        yield piece
        data = inflater.unconsumed_tail or body.read(CHUNK)


def in_utf8(body: IO[bytes], name: str | None) -> IO[bytes]:
    """Recode text that names no encoding of its own from the charset of its Content-Type."""
    codec = charset.narrow_codec(name) if name else None
    head = body.read(4096)
    is_text = _TEXT.match(head) and b"\0" not in head and not head.startswith(ARCHIVE_MARKS)
    if (
        codec
        and codec not in ("utf-8", "ascii")
        and is_text
        and not charset.declared_encoding(head)
    ):
        # Many servers call everything Latin-1, and text is hardly ever valid UTF-8 by chance.
        seven_bit = codec.startswith("iso2022")
        if seven_bit or not _is_utf8(body):
            codec = "cp1252" if codec == "iso8859-1" else codec
            texts = codecs.iterdecode(_pieces(body), codec, "replace")
            body = _rewritten(body, (text.encode(errors="replace") for text in texts))
    body.seek(0)
    return body


def _is_utf8(body: IO[bytes]) -> bool:
    body.seek(0)
    try:
        return all(codecs.iterdecode(_pieces(body), "utf-8"))
    except UnicodeDecodeError:
        return False


def _pieces(body: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: body.read(CHUNK), b"")


def _rewritten(old: IO[bytes], pieces: Iterator[bytes], most_bytes: int | None = None) -> IO[bytes]:
    new = spool()
    try:
        with old:
            old.seek(0)
            for piece in pieces:
                new.write(piece)
                if most_bytes is not None:
                    check_size(new, most_bytes)
    except BaseException:
        new.close()
        raise
    return new
