"""One polygon, circle, line or point of CAP text to valid geometry."""

from collections.abc import Callable
from functools import wraps
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.geo import globe, tangles
from capstore.geo.coordinates import Points, Problem, ShapeError, read_circle, read_points

# A chord between 72 vertices strays 0.1% from the circle.
_CIRCLE_VERTICES = 72
_CIRCLE_TOLERANCE = 0.002
# Past this the antipode is a few kilometres away, and geodesics no longer reach the edge.
_WHOLE_WORLD_KM = 19_950
# In square degrees, about 1 mm by 1 cm: rounding error around points that are in line.
_NO_AREA = 1e-15


class Shape(NamedTuple):
    geometry: Geometry | None
    problems: list[Problem]


def _shape(build: Callable[[str, list[Problem]], Geometry]) -> Callable[[str], Shape]:
    @wraps(build)
    def read(text: str) -> Shape:
        problems: list[Problem] = []
        try:
            return Shape(build(text, problems), problems)
        except ShapeError as error:
            return Shape(None, [error.problem])

    return read


@_shape
def polygon(text: str, problems: list[Problem]) -> Geometry:
    points = read_points(text, problems)
    if tuple(points[0]) != tuple(points[-1]):
        points = np.vstack([points, points[:1]])
        problems.append(("ring-open", "the ring was open, and has been closed"))
    if len(points) >= 4:
        drawn = _flat_polygon(points, problems)
        surface, tangled = _repaired(drawn)
        if shapely.area(surface) > _NO_AREA:
            if tangled:
                detail = "the ring crosses itself too often to repair; its convex hull was taken"
                problems.append(("ring-tangled", detail))
            elif surface is not drawn:
                problems.append(("ring-self-crossing", "the ring crosses itself, and was repaired"))
            return globe.fold(surface)
    raise ShapeError("ring-degenerate", "the ring is only a point or a line")


def _repaired(drawn: Geometry) -> tuple[Geometry, bool]:
    """A valid surface, and whether it is only the hull, which covers all that the ring does."""
    if shapely.is_valid(drawn):
        return drawn, False
    if tangles.is_tangled(shapely.get_coordinates(drawn)):
        return globe.valid_surface(shapely.convex_hull(drawn)), True
    return globe.valid_surface(drawn), False


def _flat_polygon(points: Points, problems: list[Problem]) -> Geometry:
    literal = shapely.Polygon(points)
    steps = np.abs(np.diff(points[:, 0]))
    if steps.max() <= 180:
        return literal
    unwrapped = globe.unwrap(points)
    # An edge from -180 to 180 is either the whole band, or a step across the seam.
    if (steps[steps > 180] == 360).all():
        across = shapely.area(_repaired(shapely.Polygon(unwrapped))[0]) > _NO_AREA
        if shapely.area(literal) > _NO_AREA and (shapely.is_valid(literal) or not across):
            return literal
    elif (steps[steps > 180] < 270).any():
        problems.append(("ring-antimeridian", "a long edge was taken to cross the antimeridian"))
    return globe.ring_polygon(unwrapped)


@_shape
def circle(text: str, problems: list[Problem]) -> Geometry:
    return disc(*read_circle(text, problems))


def disc(lon: float, lat: float, kilometres: float) -> Geometry:
    """All within a geodesic distance of a point."""
    # Under a decimetre, the vertices would be lost in rounding.
    if kilometres < 1e-4:
        return _point(lon, lat)
    if kilometres >= _WHOLE_WORLD_KM:
        return globe.WORLD
    # pyproj is slow to import, and most runs meet no circle.
    from pyproj import Geod

    geod, metres = Geod(ellps="WGS84"), kilometres * 1000
    bearings = np.linspace(0, 360, _CIRCLE_VERTICES + 1)
    # Near a pole a straight edge in degrees bends on the ground, so such edges are halved.
    for _ in range(16):
        ones = np.ones_like(bearings)
        ring = np.column_stack(geod.fwd(lon * ones, lat * ones, bearings, metres * ones)[:2])
        ring[-1] = ring[0]
        ring = globe.unwrap(ring)
        middles = (ring[1:] + ring[:-1]) / 2
        reach = geod.inv(lon * ones[1:], lat * ones[1:], middles[:, 0], middles[:, 1])[2]
        coarse = np.abs(reach / metres - 1) > _CIRCLE_TOLERANCE
        coarse |= np.abs(np.diff(ring[:, 0])) > 20
        if not coarse.any():
            break
        bearings = np.union1d(bearings, (bearings[1:] + bearings[:-1])[coarse] / 2)
    if globe.winds(ring):
        return globe.fold(globe.valid_surface(globe.round_pole(ring, 90 if lat > 0 else -90)))
    surface = globe.fold(globe.valid_surface(shapely.Polygon(ring)))
    if all(geod.inv(lon, lat, 0, pole)[2] < metres for pole in (90, -90)):
        return globe.valid_surface(shapely.difference(globe.WORLD, surface))
    return surface


@_shape
def point(text: str, problems: list[Problem]) -> Geometry:
    points = read_points(text, problems)
    if len(points) != 1:
        raise ShapeError("coordinate-syntax", "a point needs exactly one lat,lon pair")
    return _point(*points[0])


@_shape
def line(text: str, problems: list[Problem]) -> Geometry:
    points = globe.unwrap(read_points(text, problems))
    if (points == points[0]).all():
        raise ShapeError("coordinate-syntax", "a line needs two different points")
    if np.abs(points[:, 0]).max() > 180 and tangles.is_tangled(points):
        raise ShapeError("ring-tangled", "the line crosses itself too often to be split at 180")
    return globe.fold(shapely.LineString(points))


def _point(lon: float, lat: float) -> Geometry:
    return shapely.Point(lon if abs(lon) <= 180 else (lon + 180) % 360 - 180, lat)
