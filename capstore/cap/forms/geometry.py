"""GeoJSON's shapes as the polygons, circles and holes of a CAP area."""

import json
from dataclasses import dataclass, field
from typing import Any

import shapely

from capstore import limits
from capstore.cap.forms.builder import Builder, add_pair
from capstore.cap.forms.records import Record, listed, members


@dataclass(slots=True)
class Drawing:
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


def draw(geometry: Any, builder: Builder) -> Drawing:
    """From a GeoJSON geometry, or from well-known text."""
    drawing = Drawing()
    try:
        if isinstance(geometry, str):
            geometry = _from_wkt(geometry)
        if geometry is not None:
            _draw(members(geometry), drawing)
    except (ValueError, TypeError, RecursionError, shapely.errors.ShapelyError):
        builder.note("coordinate-syntax", "a geometry is not sound polygons or points")
    return drawing


def _from_wkt(text: str) -> Any:
    # GEOS recurses into each collection, and would overflow the stack.
    if text.upper().count("COLLECTION") > limits.DEPTH:
        raise ValueError
    return json.loads(shapely.to_geojson(shapely.from_wkt(text)), parse_float=str, parse_int=str)


def _draw(geometry: Record, drawing: Drawing) -> None:
    kind, coordinates = str(geometry.get("type")).lower(), geometry.get("coordinates")
    parts = listed(coordinates) if kind.startswith("multi") else [coordinates]
    if kind == "geometrycollection":
        # Surfaces first, so that a line, which CAP can't hold, costs none of them.
        inner = map(members, listed(geometry.get("geometries")))
        for member in sorted(inner, key=lambda item: "Line" in str(item.get("type"))):
            _draw(member, drawing)
    elif kind in ("polygon", "multipolygon"):
        for rings in parts:
            texts = [" ".join(map(_position, ring)) for ring in listed(rings)]
            drawing.polygons += texts[:1]
            drawing.holes += texts[1:]
    elif kind in ("point", "multipoint"):
        drawing.circles += [f"{_position(point)} 0" for point in parts]
    else:
        raise ValueError


def _position(position: Any) -> str:
    lon, lat, *_ = position
    if not (isinstance(position, list) and isinstance(lon, str) and isinstance(lat, str)):
        raise TypeError
    return f"{lat},{lon}"
