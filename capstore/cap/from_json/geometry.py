"""GeoJSON's shapes as the polygons, circles and holes of a CAP area."""

import json
from dataclasses import dataclass, field
from typing import Any

import shapely

from capstore.cap.from_json.builder import Builder, add_pair
from capstore.cap.from_json.records import Record, listed, members
from capstore.common import limits


@dataclass(slots=True)
class AreaShapes:
    """As CAP's text."""

    polygons: list[str] = field(default_factory=list)
    holes: list[str] = field(default_factory=list)
    circles: list[str] = field(default_factory=list)

    def add_to(self, area: Record) -> None:
        for key, texts in ("polygon", self.polygons), ("circle", self.circles):
            area[key] = listed(area.get(key)) + texts
        if self.holes:
            # CAP has no holes. This is how the German weather service writes them.
            add_pair(area, "geocode", "EXCLUDE_POLYGON", self.holes)


def draw(geometry: Any, builder: Builder) -> AreaShapes:
    """From a GeoJSON geometry, or from well-known text."""
    drawing = AreaShapes()
    try:
        if isinstance(geometry, str):
            geometry = _from_wkt(geometry)
        sound = geometry is None or _draw(members(geometry), drawing)
    except (ValueError, RecursionError, shapely.errors.ShapelyError):
        sound = False
    if not sound:
        builder.note("coordinate-syntax", "a shape that is no sound polygon or point was left out")
    return drawing


def _from_wkt(text: str) -> Any:
    # GEOS recurses into each collection, and would overflow the stack.
    if text.upper().count("COLLECTION") > limits.DEPTH:
        raise ValueError
    return json.loads(shapely.to_geojson(shapely.from_wkt(text)), parse_float=str, parse_int=str)


def _draw(geometry: Record, drawing: AreaShapes) -> bool:
    """Says whether every part could be drawn. One that can't costs no other."""
    kind, coordinates = str(geometry.get("type")).strip().lower(), geometry.get("coordinates")
    if kind == "geometrycollection":
        drawn = [_draw(members(inner), drawing) for inner in listed(geometry.get("geometries"))]
        return all(drawn)
    sound = kind in ("polygon", "multipolygon", "point", "multipoint")
    for part in listed(coordinates) if kind.startswith("multi") else [coordinates]:
        try:
            if kind.endswith("polygon"):
                for position, ring in enumerate(listed(part) or [None]):
                    group = drawing.holes if position else drawing.polygons
                    group.append(" ".join(map(_position, ring)))
            elif kind.endswith("point"):
                drawing.circles.append(f"{_position(part)} 0")
        except (ValueError, TypeError):
            sound = False
    return sound


def _position(position: Any) -> str:
    lon, lat, *_ = position
    if not (isinstance(position, list) and isinstance(lon, str) and isinstance(lat, str)):
        raise TypeError
    return f"{lat},{lon}"
