"""Fewer vertices for the same shape."""

from collections.abc import Callable
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

# No degree of latitude or longitude is longer than this, so the distance holds everywhere.
_METRES_PER_DEGREE = 111_700
_TRIES = 4
_COLLECT: dict[str, Callable[[Any], Any]] = {
    "MultiPolygon": shapely.multipolygons,
    "MultiLineString": shapely.multilinestrings,
}


def thinned(geometry: Geometry, metres: float) -> Geometry:
    """A valid shape of the same type, with every part and hole, at most `metres` from the old."""
    limit = tolerance = metres / _METRES_PER_DEGREE
    if not limit or not shapely.get_dimensions(geometry):
        return geometry
    for _ in range(_TRIES):
        thin = shapely.simplify(geometry, tolerance)
        # GEOS can let one part swallow another, and go past the tolerance where a ring starts.
        if thin.is_valid and _stays_near(geometry, thin, limit):
            # It also unwraps a collection of one.
            collect = _COLLECT.get(geometry.geom_type)
            return collect(shapely.get_parts(thin)) if collect else thin
        tolerance /= 2
    return geometry


def _stays_near(old: Geometry, new: Geometry, limit: float) -> bool:
    edges = new.boundary if shapely.get_dimensions(new) == 2 else new
    shapely.prepare(edges)
    return bool(shapely.dwithin(edges, shapely.points(shapely.get_coordinates(old)), limit).all())
