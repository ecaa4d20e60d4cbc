"""Rows as the text that COPY reads, made in a few bulk steps instead of value by value."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Row = tuple[Any, ...]

# XML can't carry these four characters, so they can mark the structure until the text is escaped.
_TABLE, _NULL, _ROW, _FIELD = "\x1c\x1d\x1e\x1f"
_ESCAPES = (b"\\", b"\\\\"), (b"\t", b"\\t"), (b"\n", b"\\n"), (b"\r", b"\\r"), (b"\x1d", b"\\N")
_DELIMITERS = bytes.maketrans(b"\x1e\x1f", b"\n\t")


def encode(tables: Mapping[str, Sequence[Row]]) -> dict[str, bytes]:
    """The lines of each table that has rows, with no newline after the last."""
    filled = {name: rows for name, rows in tables.items() if rows}
    layout = _TABLE.join(
        [_ROW.join([f"{_FIELD}%s" * len(rows[0])] * len(rows)) for rows in filled.values()]
    )
    values = [
        _NULL if value is None else value
        for rows in filled.values()
        for row in rows
        for value in row
    ]
    text = (layout % tuple(values)).encode()
    for plain, escaped in _ESCAPES:
        text = text.replace(plain, escaped)
    return dict(zip(filled, text.translate(_DELIMITERS).split(_TABLE.encode()), strict=True))


def keyed(lines: bytes, first: int, last: Iterable[int] | None = None) -> bytes:
    """Put an id before every line, and perhaps one of its own after each."""
    start = b"%d" % first
    if last is None:
        return b"%b%b\n" % (start, lines.replace(b"\n", b"\n" + start))
    layout = (start + lines + b"\n").replace(b"%", b"%%").replace(b"\n", b"\t%d\n" + start)
    return layout.removesuffix(start) % tuple(last)


def values_of(line: bytes) -> list[str | None]:
    """The values of one line from `encode`."""
    plain = {escaped.decode(): text.decode() for text, escaped in _ESCAPES}
    return [
        None if field == "\\N" else re.sub(r"\\.", lambda match: plain[match[0]], field)
        for field in line.decode().split("\t")[1:]
    ]
