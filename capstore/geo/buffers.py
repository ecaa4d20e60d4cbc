"""All that lies within a distance of a shape, anywhere on the globe."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.geo import globe, shapes

_BEARINGS = np.arange(0, 360, 5.0)
# Within these a circle's edges are as good as straight in degrees, and it is clear of 180.
_PLAIN_KM, _PLAIN_LAT, _PLAIN_LON = 100, 75, 175


def widen(parts: Sequence[Geometry], kilometres: float) -> list[Geometry]:
    """Each single point, line or polygon, with all that is within a geodesic distance of it."""
    if kilometres < 1e-4:
        return list(parts)
    # pyproj is slow to import.
    from pyproj import Geod

    geod: Any = Geod(ellps="WGS84")
    found = np.array(parts, dtype=object)
    # NaN for what is not a point.
    lon, lat = shapely.get_x(found), shapely.get_y(found)
    plain = (np.abs(lat) <= _PLAIN_LAT) & (np.abs(lon) <= _PLAIN_LON) & (kilometres <= _PLAIN_KM)
    if plain.any():
        # All at once: one at a time, 10,000 circles take five times as long.
        grid = np.broadcast_arrays(lon[plain, None], lat[plain, None], _BEARINGS, kilometres * 1000)
        ring = geod.fwd(*(np.array(each, dtype=float) for each in grid))
        found[plain] = shapely.polygons(np.stack(ring[:2], axis=-1))
    for at in np.flatnonzero(~plain):
        found[at] = _around(geod, found[at], kilometres)
    return list(found)


def _around(geod: Any, part: Geometry, kilometres: float) -> Geometry:
    if isinstance(part, shapely.Point):
        return shapes.disc(part.x, part.y, kilometres)
    # An azimuthal equidistant plane: distances are true near its middle, wherever that is.
    ((lon, lat),) = shapely.get_coordinates(part.centroid)

    def to_plane(points: Any) -> Any:
        ones = np.ones(len(points))
        bearing, _, metres = geod.inv(lon * ones, lat * ones, points[:, 0], points[:, 1])
        turned = metres * np.exp(1j * np.radians(bearing))
        return np.column_stack([turned.imag, turned.real])

    def to_degrees(points: Any) -> Any:
        ones, (east, north) = np.ones(len(points)), points.T
        bearing = np.degrees(np.arctan2(east, north))
        return np.column_stack(geod.fwd(lon * ones, lat * ones, bearing, np.hypot(east, north))[:2])

    flat = shapely.transform(shapely.segmentize(part, 0.1), to_plane)
    grown = shapely.segmentize(flat.buffer(kilometres * 1000, quad_segs=18), 10_000)
    pieces = [*map(globe.on_globe, globe.parts(shapely.transform(grown, to_degrees), 2))]
    if len(pieces) == 1 and pieces[0].covers(part):
        return pieces[0]
    return shapely.union_all([part, *pieces])
