"""Joining NINA's warnings, X.json, with their shapes, X.geojson."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import IO

from capstore.cap.forms.nina import join_shapes
from capstore.errors import InputError
from capstore.sources.items import Document, Item, Refusal, Shapes

_NAME = re.compile(r"(.*\.)(geo)?(json(?:\.(?:gz|bz2|xz))?)", re.IGNORECASE | re.DOTALL)


def warning_name(name: str) -> str | None:
    """X.json for X.geojson."""
    match = _NAME.fullmatch(name)
    return match[1] + match[3] if match and match[2] else None


def partner(item: Item) -> str | None:
    """The name of the other file, if this item could be half of a pair."""
    if isinstance(item, Shapes):
        return warning_name(item.source)
    if isinstance(item, Document) and item.content.startswith(b"{"):
        match = _NAME.fullmatch(item.source)
        if match and not match[2] and not re.search(rb'"(?:geojson|messageType)"', item.content):
            return match[1] + ("GEO" if match[3].isupper() else "geo") + match[3]
    return None


def paired(items: Iterable[Item]) -> Iterator[Item]:
    """An archive may hold the halves in either order and far apart, so they wait on disk."""
    waiting: dict[str, tuple[Document | Refusal, int, int]] = {}
    spool: IO[bytes] | None = None

    def fetch(name: str) -> Document | Refusal:
        item, start, size = waiting.pop(name)
        assert spool is not None
        spool.seek(start)
        return replace(item, content=spool.read(size))

    with ExitStack() as stack:
        for item in items:
            other = partner(item)
            if other is None or not isinstance(item, Document | Shapes):
                yield item
            elif other in waiting:
                yield from _joined(item, fetch(other))
            else:
                if item.source in waiting:
                    yield fetch(item.source)
                spool = spool or stack.enter_context(tempfile.SpooledTemporaryFile(2**21))
                waiting[item.source] = (
                    replace(item, content=b""),
                    spool.seek(0, 2),
                    len(item.content),
                )
                spool.write(item.content)
        yield from map(fetch, list(waiting))


def _joined(one: Document | Refusal, other: Document | Refusal) -> Iterator[Item]:
    warning, shapes = (one, other) if isinstance(one, Document) else (other, one)
    try:
        yield replace(warning, content=join_shapes(warning.content, shapes.content))
    except InputError as error:
        yield warning
        yield Refusal(shapes.source, shapes.content, str(error))
