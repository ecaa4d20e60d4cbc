"""Joining alerts with the sidecar files that hold their shapes."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import IO

from capstore.cap.publishers import SIDECARS
from capstore.errors import InputError
from capstore.sources.items import Document, Item, Refusal, Shapes


def alert_name(name: str) -> str | None:
    """The name of the alert's file, if this could be the name of a sidecar."""
    return next(filter(None, (sidecar.alert_name(name) for sidecar in SIDECARS)), None)


def partner(item: Item) -> str | None:
    """The name of the other file, if this item could be half of a pair."""
    if isinstance(item, Shapes):
        return alert_name(item.source)
    if isinstance(item, Document) and item.content.startswith(b"{"):
        names = (sidecar.file_name(item.source, item.content) for sidecar in SIDECARS)
        return next(filter(None, names), None)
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
    sidecar = next(item for item in SIDECARS if item.alert_name(shapes.source))
    try:
        yield replace(warning, content=sidecar.join(warning.content, shapes.content))
    except InputError as error:
        yield warning
        yield Refusal(shapes.source, shapes.content, str(error))
