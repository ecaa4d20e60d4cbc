"""Outlines that cross so often that cutting them up would take quadratic time and memory."""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.geo.coordinates import Points

# A repair takes some 3 kB for each crossing. A ring may have this many, and one more for each edge.
_CROSSINGS = 1000
_MOST_CROSSINGS = 20_000
# The same for all the polygons of an area, which need only be united.
_AREA_CROSSINGS = 200_000
# Pairs of edges that are compared in one step of counting.
_PAIRS_AT_ONCE = 200_000


def is_tangled(points: Points) -> bool:
    """Of one path with itself."""
    if len(points) < 50:
        return False
    edges = np.stack([points[:-1], points[1:]], axis=1)
    return _cross(edges, min(_CROSSINGS + len(edges), _MOST_CROSSINGS), _PAIRS_AT_ONCE)


def are_tangled(surfaces: Sequence[Geometry]) -> bool:
    """Of valid surfaces with each other."""
    if shapely.get_num_coordinates(surfaces).sum() ** 2 <= 2 * _AREA_CROSSINGS:
        return False
    rings = shapely.get_rings(shapely.get_parts(list(dict.fromkeys(surfaces))))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    edges = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    if min(_overlapping(edges[:, :, axis]) for axis in (0, 1)) <= _AREA_CROSSINGS:
        return False
    return _cross(edges, _AREA_CROSSINGS, 50 * _AREA_CROSSINGS)


def _overlapping(spans: Points) -> int:
    """Pairs of spans that overlap. Only such edges can cross, and this is far quicker to count."""
    starts = np.sort(spans.min(axis=1))
    return int((np.searchsorted(starts, spans.max(axis=1), "right") - np.arange(len(starts))).sum())


def _cross(ends: Points, most_crossings: int, most_pairs: int) -> bool:
    """Whether edges cross more often than this, or lie so close that counting is too much work."""
    edges = np.asarray(shapely.linestrings(ends))
    tree = shapely.STRtree(edges)
    # Each pair is met twice.
    crossings, pairs = 2 * most_crossings, most_pairs + 30 * len(edges)
    step = max(1, _PAIRS_AT_ONCE // len(edges))
    for at in range(0, len(edges), step):
        ours, theirs = tree.query(edges[at : at + step])
        pairs -= len(ours)
        # An edge meets itself and its neighbours, which is no crossing.
        apart = np.abs(ours + at - theirs) > 1
        if apart.any():
            crossings -= int(shapely.crosses(edges[ours[apart] + at], edges[theirs[apart]]).sum())
        if crossings < 0 or pairs < 0:
            return True
    return False
