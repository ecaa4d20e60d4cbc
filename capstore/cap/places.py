"""The geometry of a message: its areas' footprints and its CAPAN event locations."""

import re
from collections.abc import Callable
from typing import NamedTuple

from shapely.geometry.base import BaseGeometry as Geometry

from capstore.cap.findings import Fault, Path
from capstore.cap.holes import HOLES, holes_of
from capstore.cap.model import Area, Info
from capstore.cap.values import split_circle
from capstore.common.cache import SizedCache
from capstore.common.limits import MB
from capstore.common.text import quoted
from capstore.geo import shapes
from capstore.geo.footprint import Footprint, Outline, outline
from capstore.geo.notation import tidy

# CAPAN's own examples have a space inside the name.
_CAPAN = re.compile(r"layer\s*:\s*CAPAN\s*:\s*eventLocation\s*:\s*(.*)", re.IGNORECASE | re.DOTALL)
_EVENT_SHAPES: dict[str, Callable[[str], shapes.Shape]] = {
    "point": shapes.point,
    "line": shapes.line,
    "polygon": shapes.polygon,
    "circle": shapes.circle,
}

ShapeKey = tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]


class EventLocation(NamedTuple):
    parameter_id: int
    kind: str
    geometry: Geometry


def shape_key(area: Area) -> ShapeKey:
    """The texts that decide an area's shapes: polygons, circles and holes."""
    return tuple(area.polygons), tuple(area.circles), holes_of(area)


def swapped(text: str) -> str:
    """Coordinates with the two numbers of each pair the other way round."""
    return re.sub(r"(?<![^ ])([^ ,]+),([^ ,]+)", r"\2,\1", tidy(text.replace("|", "| ")))


class Footprints:
    """Builds footprints. Shapes repeat across languages and updates, so it remembers them."""

    def __init__(self) -> None:
        self._known: SizedCache[ShapeKey, tuple[Footprint | None, list[Fault]]] = SizedCache(8 * MB)

    def of(self, area: Area, path: Path, faults: list[Fault]) -> Footprint | None:
        if not area.polygons and not area.circles:
            return None
        known = self._drawn(shape_key(area))
        for code, (name, position), detail in known[1]:
            if name == "geocode":
                holes = [at for at, pair in enumerate(area.geocodes) if pair.name.upper() in HOLES]
                position = holes[int(position)]
            faults.append(Fault(code, (*path, name, position), detail))
        return known[0]

    def of_shapes(self, key: ShapeKey) -> Footprint | None:
        return self._drawn(key)[0]

    def _drawn(self, key: ShapeKey) -> tuple[Footprint | None, list[Fault]]:
        if (known := self._known.get(key)) is None:
            drawn = outline(*key)
            footprint = drawn.footprint()
            size = sum(len(text) for texts in key for text in texts)
            size += len(footprint.polygons or b"") if footprint else 0
            known = self._known.put(key, (footprint, _faults(drawn)), size)
        return known


def _faults(drawn: Outline) -> list[Fault]:
    groups = ("polygon", drawn.polygons), ("circle", drawn.circles), ("geocode", drawn.holes)
    return [
        Fault(code, (name, position), detail)
        for name, group in groups
        for position, shape in enumerate(group)
        for code, detail in shape.problems
    ]


def event_locations(info: Info, path: Path, faults: list[Fault]) -> list[EventLocation]:
    found = []
    for position, (name, value, _) in enumerate(info.parameters):
        if ":" not in name or not (match := _CAPAN.fullmatch(name)):
            continue
        here, kind = (*path, "parameter", position), match[1].lower()
        if kind not in _EVENT_SHAPES:
            faults.append(Fault("capan-value", here, f"{quoted(kind)} is no kind of location"))
            continue
        # CAPAN's examples break a line after a minus sign, so here that is no fault.
        geometry, problems = _EVENT_SHAPES[kind](re.sub(r"-\s+", "-", value))
        for code, detail in problems:
            faults.append(Fault(code if geometry else "capan-value", here, detail))
        if geometry is not None:
            found.append(EventLocation(position + 1, kind, geometry))
    return found


def stored_circle(centre: str, radius: str | None, written: str | None) -> str:
    """A circle's text from its row: as it was written, while that still matches."""
    if written and split_circle(written) == (centre, radius):
        return written
    return f"{centre} {radius or ''}".strip()
