"""The box or GML geometry of a filter, as a shape on the globe."""

import math
import re

import shapely
from lxml import etree
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import quoted
from capstore.geo import globe
from capstore.server.wfs.crs import Crs, crs_named
from capstore.server.wfs.exceptions import invalid, unsupported

Element = etree._Element

# Each kind of collection, and the kind of its members.
_COLLECTIONS = {
    "MultiPoint": "Point",
    "MultiCurve": "LineString",
    "MultiLineString": "LineString",
    "MultiSurface": "Polygon",
    "MultiPolygon": "Polygon",
}
OPERANDS = (
    "Envelope",
    "Point",
    "LineString",
    "Polygon",
    "MultiPoint",
    "MultiCurve",
    "MultiSurface",
)
# Mending a shape takes time by the square of this, and no timeout covers that.
_MOST_VERTICES = 1000


def name_of(node: Element) -> str:
    return str(node.tag).rpartition("}")[2]


def box_parameter(text: str, crs: Crs) -> Geometry:
    """BBOX: two corners, and perhaps their CRS."""
    parts = text.split(",", 4)
    if len(parts) == 5:
        crs = crs_named(parts.pop(), "bbox")
    numbers = _numbers(" ".join(parts), "bbox")
    if len(numbers) != 4:
        raise invalid("bbox", "BBOX takes two corners, and perhaps a CRS.")
    return _box(numbers, crs, "bbox")


def read_geometry(node: Element, crs: Crs) -> Geometry:
    """`crs` holds unless the geometry names its own."""
    name, crs = name_of(node), _own_crs(node, crs)
    if name in ("Envelope", "Box"):
        if len(numbers := [x for child in node for x in _positions(child)]) != 4:
            raise invalid("filter", f"{name} takes two corners.")
        return _box(numbers, crs, "filter")
    members = [node]
    if name in _COLLECTIONS:
        members, name = [part for member in node for part in member], _COLLECTIONS[name]
    shapes = [(_single(member, name), _own_crs(member, crs)) for member in members]
    if not 0 < sum(shapely.get_num_coordinates(shape) for shape, _ in shapes) <= _MOST_VERTICES:
        raise invalid("filter", f"A geometry takes from 1 to {_MOST_VERTICES:,} vertices.")
    try:
        return shapely.union_all([_on_globe(own.to_degrees(shape)) for shape, own in shapes])
    except shapely.errors.GEOSException:
        raise invalid("filter", f"The {name} is too tangled to use.") from None


def _own_crs(node: Element, crs: Crs) -> Crs:
    return crs_named(name, "filter") if (name := node.get("srsName")) else crs


def _single(node: Element, kind: str) -> Geometry:
    if (name := name_of(node)) != kind or kind not in _COLLECTIONS.values():
        offered = ", ".join(OPERANDS)
        raise unsupported(
            name, f"The geometry {quoted(name)} is not supported here. Use {offered}."
        )
    if kind == "Point":
        return shapely.Point(_points(node, 1, 1))
    if kind == "LineString":
        return shapely.LineString(_points(node, 2))
    sides = [name_of(side) in ("exterior", "outerBoundaryIs") for side in node]
    rings = [ring for side in node for ring in side]
    if sides[:1] != [True] or any(sides[1:]) or len(rings) != len(sides):
        raise invalid("filter", "A Polygon takes one exterior ring, and then any interior ones.")
    shell, *holes = (_points(ring, 4) for ring in rings)
    return shapely.Polygon(shell, holes)


def _points(node: Element, least: int, most: float = math.inf) -> list[tuple[float, float]]:
    numbers = [number for child in node for number in _positions(child)]
    if len(numbers) % 2 or not least <= len(numbers) // 2 <= most:
        raise invalid("filter", f"{quoted(name_of(node))} has the wrong number of coordinates.")
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _positions(node: Element) -> list[float]:
    name = name_of(node)
    if name not in ("pos", "posList", "coordinates", "lowerCorner", "upperCorner") or len(node):
        raise unsupported(name, f"{quoted(name)} is not supported in a geometry.")
    if any(x.get("srsDimension", "2") != "2" for x in (node, *node.iterancestors())):
        raise unsupported("srsDimension", "A geometry takes two coordinates for each point.")
    text = node.text or ""
    if name == "coordinates":
        if [node.get("decimal", "."), node.get("cs", ","), node.get("ts", " ")] != [".", ",", " "]:
            raise unsupported(name, "coordinates takes only its usual separators.")
        if re.search(r",[^\s,]*,", text):
            raise unsupported(name, "A geometry takes two coordinates for each point.")
        text = text.replace(",", " ")
    return _numbers(text, "filter")


def _numbers(text: str, locator: str) -> list[float]:
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise invalid(locator, f"{quoted(text)} is not a list of numbers.")
    return numbers


def _box(numbers: list[float], crs: Crs, locator: str) -> Geometry:
    """A map that is zoomed far out asks for more than the globe."""
    corners = shapely.points([numbers[:2], numbers[2:]])
    (west, south), (east, north) = (crs.to_degrees(point).coords[0] for point in corners)
    if south > north:
        raise invalid(locator, f"The box's first corner is north of its second, in {crs.name}.")
    if west > east:
        east += 360 * math.ceil((west - east) / 360)
    if east - west >= 360:
        west, east = -180, 180
    return _on_globe(shapely.MultiPoint([(west, south), (east, north)]).envelope)


def _on_globe(shape: Geometry) -> Geometry:
    if shape.geom_type == "Polygon" and shape.convex_hull.area:
        return globe.on_globe(shape)
    if shape.length:
        return globe.fold(shapely.LineString(shapely.get_coordinates(shape)))
    x, y = shapely.get_coordinates(shape)[0]
    x = x if abs(x) <= 180 else (x + 180) % 360 - 180
    return shapely.MultiPoint([(-180, y), (180, y)] if abs(x) == 180 else [(x, y)])
