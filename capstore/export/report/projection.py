"""The part of the globe that a map shows, and how it lies on the page."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.geo import globe
from capstore.geo.boxes import Box, around, side_by_side

Points = NDArray[np.float64]

KM_PER_DEGREE = 111.2
# Farther from its centre, an azimuthal map is too bent to read, and degrees are drawn as squares.
_AZIMUTHAL_KM = 5500
_SMALLEST_KM = 60
_MARGIN = 1.1
# Width over height. From _WIDE on, the map takes the whole width of the page.
_NARROWEST, _WIDE, _WIDEST = 0.72, 1.4, 2.2
# More squares show finer detail, and take longer to count.
_MOST_SQUARES = 1500
_SIDES = (0.5, 1, 2, 5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200, 250, 300, 400, 500)


class Square(NamedTuple):
    # In degrees, split at the antimeridian.
    outline: Geometry
    lon: float
    lat: float
    # Its left, top and side on the page.
    on_page: tuple[float, float, float]


class Projection:
    """Equal-area and centred on the boxes, which may lie on both sides of the antimeridian."""

    def __init__(self, boxes: Sequence[Box]) -> None:
        self._boxes = np.array(boxes, float)
        west, south, east, north = around(boxes)
        self._lon = (west + east) / 2
        self._proj: pyproj.Proj | None = pyproj.Proj(
            proj="laea", lon_0=self._lon, lat_0=(south + north) / 2, R=6371
        )
        points = self._project(edges := _along_edges(side_by_side(boxes)))
        if not np.hypot(*points.T).max() < _AZIMUTHAL_KM:
            self._proj, points = None, edges
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        size = np.maximum((self._high - self._low) * _MARGIN, _SMALLEST_KM if self._proj else 1)
        size = np.maximum(size, [size[1] * _NARROWEST, size[0] / _WIDEST])
        self.is_wide = bool(size[0] / size[1] >= _WIDE)
        self.width = 680 if self.is_wide else 380
        self._scale = self.width / float(size[0])
        self.height = round(float(size[1]) * self._scale)
        self._corner = (self._low + self._high + size * (-1, 1)) / 2
        self.km_per_unit = (1 if self._proj else KM_PER_DEGREE) / self._scale
        self.window = self._window(size)

    @property
    def has_scale(self) -> bool:
        """Whether a length means about the same all over the map."""
        return self._proj is not None

    def _project(self, points: Points) -> Points:
        return np.column_stack(self._proj(*points.T)) if self._proj else points

    def _unproject(self, points: Points) -> Points:
        if not self._proj:
            return np.column_stack([points[:, 0], points[:, 1].clip(-90, 90)])
        lon, lat = self._proj(points[:, 0], points[:, 1], inverse=True)
        return np.column_stack([self._near(lon), lat])

    def _near(self, lon: Points) -> Points:
        """Within half a turn of the map's centre."""
        with np.errstate(invalid="ignore"):
            return (lon - self._lon + 180) % 360 - 180 + self._lon

    def _window(self, size: Points) -> Box:
        """The degrees that hold the page. Shapes are cut to them, as the far side won't project."""
        steps = np.linspace(-0.05, 1.05, 45)
        lattice = np.stack(np.meshgrid(steps, -steps), axis=-1).reshape(-1, 2)
        seen = self._unproject(self._corner + lattice * size)
        seen = seen[np.isfinite(seen).all(axis=1)]
        (west, south), (east, north) = seen.min(axis=0), seen.max(axis=0)
        if east - west > 330:
            west, east = self._lon - 180, self._lon + 180
            south, north = -90 if south < -80 else south, 90 if north > 80 else north
        return float(west), float(south), float(east), float(north)

    def to_page(self, points: Points) -> Points:
        """Longitudes and latitudes as units of the page, from its top left corner."""
        return self._placed(np.column_stack([self._near(points[:, 0]), points[:, 1]]))

    def _placed(self, points: Points) -> Points:
        placed: Points = (self._project(points) - self._corner) * (self._scale, -self._scale)
        return placed

    def drawn(self, shape: Geometry) -> list[Geometry]:
        """The parts of a shape that are in sight, on the page, with no detail too fine to see."""
        west, south, east, north = self.window
        left, bottom, right, top = shape.bounds
        found: list[Geometry] = []
        for turn in -360, 0, 360, 720:
            if left + turn <= east and right + turn >= west and bottom <= north and top >= south:
                window = shapely.box(west - turn, south, east - turn, north)
                seen = shapely.intersection(shapely.make_valid(shape), window)
                curved = shapely.segmentize(translate(seen, turn), 1)
                placed = shapely.transform(curved, self._placed)
                found += list(shapely.get_parts(shapely.get_parts(placed)))
        thinned = (shapely.simplify(part, 0.25) for part in found)
        return [part for part in thinned if not part.is_empty]

    def grid(self) -> tuple[str, list[Square]]:
        """Squares of a round size over the boxes, and that size in words."""
        extent = np.maximum(self._high - self._low, self.width / self._scale / 4)
        least = math.sqrt(float(extent.prod()) / _MOST_SQUARES)
        side = next((side for side in _SIDES if side >= least), _SIDES[-1])
        boxes = shapely.STRtree(shapely.box(*(self._boxes + (-1e-6, -1e-6, 1e-6, 1e-6)).T))
        squares = [
            item for item in self._squares(side) if boxes.query(item.outline, "intersects").size
        ]
        return f"{side:g} km" if self._proj else f"{side:g}°", squares

    def _squares(self, side: float) -> Iterator[Square]:
        # Half a square aside, so that a lone point is in the middle of one.
        shift = 0.5 if self._proj else 0
        low, high = np.floor(self._low / side + shift), np.floor(self._high / side + shift)
        ring = shapely.get_coordinates(shapely.segmentize(shapely.box(0, 0, 1, 1), 0.25))
        for column in range(int(low[0]), int(high[0]) + 1):
            for row in range(int(low[1]), int(high[1]) + 1):
                origin = np.array([column, row]) - shift
                points = globe.unwrap(self._unproject((ring + origin) * side))
                outline = globe.fold(globe.valid_surface(globe.ring_polygon(points)))
                if not outline.is_empty:
                    lon, lat = self._unproject((origin + [[0.5, 0.5]]) * side)[0]
                    left, top = ((origin + (0, 1)) * side - self._corner) * (1, -1) * self._scale
                    on_page = left, top, side * self._scale
                    yield Square(outline, (lon + 180) % 360 - 180, lat, on_page)


def _along_edges(boxes: Points) -> Points:
    """Parallels bend on the page, so a box may reach beyond its corners."""
    lons = np.linspace(boxes[:, 0], boxes[:, 2], 9).ravel()
    return np.vstack([np.column_stack([lons, np.tile(boxes[:, at], 9)]) for at in (1, 3)])


def path(parts: Sequence[Geometry]) -> str:
    """Polygons and lines on the page, as SVG path data."""
    pieces = []
    for part in parts:
        is_surface = isinstance(part, shapely.Polygon)
        for line in shapely.get_rings(part) if is_surface else [part]:
            points = shapely.get_coordinates(line).round(1).ravel().tolist()
            pieces.append("M" + " ".join(f"{value:g}" for value in points) + "Z" * is_surface)
    return "".join(pieces)
