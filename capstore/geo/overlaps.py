"""Telling quickly which regions a shape clearly overlaps by a given share, and which it may.

The rule itself is cap_internal.overlap, in SQL. An overlay in GEOS costs far too much for the
millions of pairs in an archive, so this bounds each share with array arithmetic, first against a
simplified outline and then against the real one. Only the close cases are left for the rule.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.cache import SizedCache
from capstore.common.limits import MB
from capstore.geo import globe

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]

# The rows of a table of edges. The sign is 1 for an edge with the surface below it, or else -1.
_LEFT, _RIGHT, _LEFT_Y, _SLOPE, _SIGN, _BOTTOM, _TOP = range(7)
# More edges make the first pass slower, and leave fewer pairs for the second.
_SKETCH_EDGES = 48
# Areas here are on a sphere, and the rule's on the ellipsoid. Shares differ by up to 1.4%.
_SLACK = 1.02
# In percent, as the rule rounds.
_ROUNDING = 0.001
# Bounds the size of the arrays, and so the memory.
_MOST_PAIRS = 4_000_000


class OverlapScreen:
    def __init__(self, outlines: Sequence[Geometry], percent: float) -> None:
        self._tree = shapely.STRtree(outlines)
        self._outlines = self._tree.geometries
        self._percent = percent
        self._bounds = shapely.bounds(self._outlines).T.copy()
        kinds = shapely.get_type_id(self._outlines)
        self._is_surface = np.isin(kinds, (3, 6)) & (percent > 0)
        # For these it is enough to meet.
        self._any_will_do = np.isin(kinds, (0, 4)) | (percent == 0)
        count = len(outlines)
        # Made when they are first needed. An area of 0 marks those that are not yet.
        self._areas = np.zeros(count)
        self._sketches = np.zeros((_SIGN + 1, count, _SKETCH_EDGES))
        # What each sketch adds to its outline and what it lacks, in square degrees.
        self._errors = np.zeros((2, count))
        self._edges: SizedCache[int, Floats] = SizedCache(64 * MB)

    def meeting(self, shape: Geometry) -> Indexes:
        return self._tree.query(shape, "intersects")

    def sort(self, surfaces: Sequence[Geometry]) -> Iterator[tuple[Indexes, Indexes]]:
        """For each surface, the regions that it surely counts for, and those that it may."""
        table, ends, areas = _edges_of(surfaces)
        for surface, edges, area in zip(surfaces, np.split(table, ends, 1), areas, strict=False):
            near = self._tree.query(surface)
            shapely.prepare(surface)
            is_bounded = self._is_surface[near] & (edges.shape[1] * _SKETCH_EDGES <= _MOST_PAIRS)
            sure, doubtful = self._by_predicates(surface, near[~is_bounded])
            near, step = near[is_bounded], _MOST_PAIRS // _SKETCH_EDGES // edges.shape[1] or 1
            for start in range(0, len(near), step):
                more, close = self._by_bounds(surface, edges, area, near[start : start + step])
                sure, doubtful = np.concatenate([sure, more]), np.concatenate([doubtful, close])
            shapely.destroy_prepared(surface)
            yield sure, doubtful

    def _by_predicates(self, surface: Geometry, near: Indexes) -> tuple[Indexes, Indexes]:
        if not len(near):
            return near, near
        near = near[shapely.intersects(surface, self._outlines[near])]
        is_sure = self._any_will_do[near]
        is_sure[~is_sure] = shapely.covers(surface, self._outlines[near[~is_sure]])
        return near[is_sure], near[~is_sure]

    def _by_bounds(
        self, surface: Geometry, edges: Floats, area: float, near: Indexes
    ) -> tuple[Indexes, Indexes]:
        west, south, east, north = self._bounds[:, near, None]
        # An edge that is beside a region, or below it, adds nothing to their common area.
        matters = (edges[_LEFT] <= east) & (edges[_RIGHT] >= west) & (edges[_TOP] >= south)
        is_crossed = (matters & (edges[_BOTTOM] <= north)).any(axis=1)
        # With no edge in its box, a region is wholly inside or wholly outside.
        whole = near[~is_crossed]
        inside = whole[shapely.contains_xy(surface, *self._bounds[:2, whole])]
        near, matters = near[is_crossed], matters[is_crossed]
        for region in near[self._areas[near] == 0]:
            self._sketch(region)

        # A square degree shrinks with the latitude, between these two factors.
        south = np.maximum(self._bounds[1, near], edges[_BOTTOM].min())
        north = np.minimum(self._bounds[3, near], edges[_TOP].max())
        least = np.cos(np.radians(np.maximum(np.abs(south), np.abs(north)))) / _SLACK
        most = np.cos(np.radians(np.minimum(np.maximum(south, 0), north))) * _SLACK
        smaller = np.minimum(self._areas[near], area) / 100
        enough, too_little = smaller * self._percent, smaller * (self._percent - _ROUNDING)

        which, edge = np.divmod(np.flatnonzero(matters), edges.shape[1])
        parts = _areas_below(edges[: _SIGN + 1].take(edge, axis=1), self._sketches, near[which])
        common = np.bincount(which, parts, len(near))
        added, lacking = self._errors[:, near]
        is_sure = (common - added) * least >= enough
        is_open = ~is_sure & ((common + lacking) * most >= too_little)
        for at in np.flatnonzero(is_open & (added + lacking > 0)):
            if (exact := self._common_area(edges[:, matters[at]], near[at])) is not None:
                is_sure[at] = exact * least[at] >= enough[at]
                is_open[at] = not is_sure[at] and exact * most[at] >= too_little[at]
        return np.concatenate([inside, near[is_sure]]), near[is_open]

    def _common_area(self, edges: Floats, region: int) -> float | None:
        """In square degrees. None if both are so intricate that an overlay does better."""
        if (own := self._edges.get(region)) is None:
            own = _edges_of([self._outlines[region]])[0][: _SIGN + 1].copy()
            self._edges.put(region, own, own.nbytes)
        own = own[:, (own[_LEFT] < edges[_RIGHT].max()) & (own[_RIGHT] > edges[_LEFT].min())]
        if own.shape[1] * edges.shape[1] > _MOST_PAIRS // 4:
            return None
        return float(_areas_below(edges, own[:, None], np.zeros(edges.shape[1], np.intp)).sum())

    def _sketch(self, region: int) -> None:
        sketch = outline = self._outlines[region]
        tolerance = np.sqrt(outline.area) / 200
        while shapely.get_num_coordinates(sketch) > _SKETCH_EDGES:
            sketch = globe.valid_surface(sketch.simplify(tolerance, preserve_topology=False))
            tolerance = tolerance * 1.3 + 1e-12
        table, (end, _), (self._areas[region], _) = _edges_of([outline, sketch])
        self._sketches[:, region, : table.shape[1] - end] = table[: _SIGN + 1, end:]
        if sketch is not outline:
            common = shapely.intersection(sketch, outline).area
            self._errors[:, region] = max(sketch.area - common, 0), max(outline.area - common, 0)


def _edges_of(surfaces: Sequence[Geometry]) -> tuple[Floats, Indexes, Floats]:
    """A column for each edge; where each surface's end; and each surface's area on the sphere."""
    oriented: Any = shapely.orient_polygons(np.array(surfaces, dtype=object))
    polygons, surface_of = shapely.get_parts(oriented, return_index=True)
    rings, polygon_of = shapely.get_rings(polygons, return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring_of[1:] == ring_of[:-1])
    (x, y), (next_x, next_y) = points[first].T, points[first + 1].T
    run, rise = next_x - x, next_y - y
    table = np.array(
        [
            np.minimum(x, next_x),
            np.maximum(x, next_x),
            np.where(run > 0, y, next_y),
            np.divide(rise, run, out=np.zeros(len(run)), where=np.abs(run) > 1e-100),
            -np.sign(run),
            np.minimum(y, next_y),
            np.maximum(y, next_y),
        ]
    )
    owner = surface_of[polygon_of[ring_of[first]]]
    # The integral of the sine of the latitude along each edge.
    strips = -run * np.degrees(np.sin(np.radians(y + rise / 2))) * np.sinc(rise / 360)
    areas: Any = np.bincount(owner, strips, len(surfaces))
    return table, np.cumsum(np.bincount(owner, minlength=len(surfaces))), areas


def _areas_below(edges: Floats, regions: Floats, which: Indexes) -> Floats:
    """For each edge, the area of its region that lies below it, with the edge's sign.

    Over all the edges of a surface these add up to the area that it has in common with the
    region. That takes no topology, so a shared border needs no care.
    """
    left, right = regions[_LEFT].take(which, axis=0), regions[_RIGHT].take(which, axis=0)
    pairs = np.flatnonzero((left < edges[_RIGHT, :, None]) & (right > edges[_LEFT, :, None]))
    row, column = np.divmod(pairs, regions.shape[2])
    ours = edges[: _SIGN + 1].take(row, axis=1)
    theirs = regions.reshape(_SIGN + 1, -1).take(which[row] * regions.shape[2] + column, axis=1)
    start = np.maximum(ours[_LEFT], theirs[_LEFT])
    width = np.minimum(ours[_RIGHT], theirs[_RIGHT]) - start
    # How far our edge is above theirs, at each end of the stretch that they share.
    first = ours[_LEFT_Y] - theirs[_LEFT_Y]
    first += ours[_SLOPE] * (start - ours[_LEFT]) - theirs[_SLOPE] * (start - theirs[_LEFT])
    last = first + (ours[_SLOPE] - theirs[_SLOPE]) * width
    above = np.maximum(first, 0) + np.maximum(last, 0)
    mean = above * above / (2 * (np.abs(first) + np.abs(last)) + 1e-300)
    areas: Floats = -edges[_SIGN] * np.bincount(row, theirs[_SIGN] * width * mean, edges.shape[1])
    return areas
