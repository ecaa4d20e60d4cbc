"""JSON with CAP's own names."""

from collections.abc import Callable, Sequence, Set
from typing import Any, NamedTuple

from capstore.cap import versions
from capstore.cap.findings import UnusableError
from capstore.cap.from_json.builder import Builder
from capstore.cap.from_json.geometry import draw
from capstore.cap.from_json.records import Record, listed, members

_SIGNS = frozenset({"identifier", "sender", "sent", "status", "msgtype", "scope", "info"})


class NamedAlert(NamedTuple):
    """An alert under CAP's names in lower case, and the blocks inside it."""

    alert: Record
    infos: list[Record]
    areas: list[Record]


class Dialect(NamedTuple):
    """One publisher's departures from CAP. Both steps see every alert, and change only its own."""

    # Rewrites values, before any shape is read.
    adapt: Callable[[NamedAlert], None]
    # Adds what lies outside CAP's elements. It may say what the alert was converted from.
    complete: Callable[[NamedAlert, Builder], str | None]


def recognizes(keys: Set[str]) -> bool:
    """A reference has three of the signs, and many an API's reply has status and info."""
    signs = _SIGNS & keys
    if "msgtype" in signs or "info" in signs:
        return len(signs - {"status"}) >= 2
    return len(signs) >= 4


def convert(record: Record, builder: Builder, dialects: Sequence[Dialect]) -> str:
    alert = _block(record, "alert")
    if not alert["info"] and not alert.keys().isdisjoint({"event", "headline", "severity"}):
        detail = "the JSON has an event or severity but no info, as a row of a table would"
        raise UnusableError("not-cap", detail)
    infos = [info for info in alert["info"] if isinstance(info, dict)]
    areas = [area for info in infos for area in info["area"] if isinstance(area, dict)]
    message = NamedAlert(alert, infos, areas)
    for dialect in dialects:
        dialect.adapt(message)
    for area in areas:
        shapes = listed(area.get("polygon"))
        area["polygon"] = [shape for shape in shapes if not isinstance(shape, dict)]
        for shape in shapes:
            if isinstance(shape, dict):
                draw(shape, builder).add_to(area)
    if geometry := alert.pop("geometry", None):
        drawing = draw(geometry, builder)
        for area in areas:
            if not (area["polygon"] or area.get("circle")):
                drawing.add_to(area)
    descriptions = [dialect.complete(message, builder) for dialect in dialects]
    builder.build(alert)
    return next(filter(None, descriptions), "JSON with CAP's names")


def _block(value: Any, block: str) -> Any:
    """A block under CAP's names in lower case, with a list for each kind of block inside it."""
    if not isinstance(value, dict):
        return value
    record = members(value)
    for element in versions.elements(block, "1.2"):
        key = element.name.lower()
        if element.repeated and f"{key}s" in record:
            record[key] = listed(record.get(key)) + listed(record.pop(f"{key}s"))
        if element.kind in ("info", "area"):
            record[key] = [_block(item, element.kind) for item in listed(record.get(key))]
    return record
