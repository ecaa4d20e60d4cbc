"""Where a project's map opens, and the projection that shows that place in one piece."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from capstore.db import statements
from capstore.db.connection import Connection
from capstore.export.qgis.style import Element, add
from capstore.geo.boxes import Box, around

_SQL = statements.load(__file__)
WEB_MERCATOR = 3857
# Its edge is in the Atlantic, where Web Mercator's is the antimeridian.
PACIFIC_MERCATOR, PACIFIC_EDGE = 3832, -30
# A window is wider than the view, so a view this near the antimeridian would show the cut.
_NEAR_DEGREES = 20
_LEAST_DEGREES = 1.0
# Of the boxes that only say where alerts tend to be, this share on each side may be far off.
_OUTLIERS = 0.02

# Mercator has no poles.
_WORLD: Box = (-180.0, -57.0, 180.0, 76.0)


class View(NamedTuple):
    epsg: int
    # In the metres of that CRS.
    xmin: float
    ymin: float
    xmax: float
    ymax: float

    @property
    def edges(self) -> dict[str, str]:
        return {name: f"{getattr(self, name):.0f}" for name in self._fields[1:]}

    def with_shape(self, width: float, height: float) -> "View":
        """Grown about its centre to these proportions."""
        scale = max((self.xmax - self.xmin) / width, (self.ymax - self.ymin) / height) / 2
        x, y = (self.xmin + self.xmax) / 2, (self.ymin + self.ymax) / 2
        dx, dy = width * scale, height * scale
        return View(self.epsg, x - dx, y - dy, x + dx, y + dy)


def boxes_of_rows(connection: Connection, rows: str) -> list[Box]:
    """`rows` is a query with the column geom."""
    return connection.execute(_SQL["boxes"].format(rows=rows)).fetchall()


def boxes_of_shapes(shapes: Any) -> list[Box]:
    return list(map(tuple, shapely.bounds(shapely.get_parts(shapes)).tolist()))


def without_outliers(boxes: Sequence[Box]) -> list[Box]:
    """One warning for Guam last year should not make a map of the US show half the globe."""
    if not boxes:
        return []
    edges = np.array(boxes)
    centres = (edges[:, :2] + edges[:, 2:]) / 2
    centres[:, 0] = (centres[:, 0] - around(boxes)[0]) % 360
    low = np.quantile(centres, _OUTLIERS, axis=0, method="lower")
    high = np.quantile(centres, 1 - _OUTLIERS, axis=0, method="higher")
    reach = max((high - low).max() / 2, _LEAST_DEGREES)
    inside = ((low - reach <= centres) & (centres <= high + reach)).all(axis=1)
    return [box for box, is_kept in zip(boxes, inside, strict=True) if is_kept]


def view_of(boxes: Sequence[Box]) -> View:
    """With a margin. The world if there are none."""
    west, south, east, north = around(boxes) if boxes else _WORLD
    if west < PACIFIC_EDGE and east <= 180:
        west, east = west + 360, east + 360
    is_near = west < 180 + _NEAR_DEGREES and east > 180 - _NEAR_DEGREES
    if is_near and west > PACIFIC_EDGE and east < PACIFIC_EDGE + 360:
        epsg, first = PACIFIC_MERCATOR, PACIFIC_EDGE
    else:
        epsg, first = WEB_MERCATOR, -180
        if west >= 180:
            west, east = west - 360, east - 360
        elif east > 180:
            west, east = -180, 180
    margin = min(max(east - west, north - south) / 20, 3)
    dx, dy = (max(margin, (_LEAST_DEGREES - span) / 2) for span in (east - west, north - south))
    xs, ys = pyproj.Transformer.from_crs(4326, epsg, always_xy=True).transform(
        # Just inside the edges, where the projection could take either side.
        [max(west - dx, first + 1e-6), min(east + dx, first + 360 - 1e-6)],
        [min(max(south - dy, -85), 84), max(min(north + dy, 85), -84)],
    )
    return View(epsg, xs[0], ys[0], xs[1], ys[1])


def add_view(root: Element, view: View) -> None:
    add_crs(add(root, "projectCrs"), view.epsg)
    canvas = add(root, "mapcanvas", name="theMapCanvas")
    extent = add(canvas, "extent")
    for name, value in view.edges.items():
        add(extent, name, value)
    add_crs(add(canvas, "destinationsrs"), view.epsg)
    add_crs(add(add(root, "ProjectViewSettings"), "DefaultViewExtent", **view.edges), view.epsg)


def add_crs(parent: Element, epsg: int) -> None:
    crs = add(parent, "spatialrefsys")
    add(crs, "wkt", pyproj.CRS.from_epsg(epsg).to_wkt())
    add(crs, "authid", f"EPSG:{epsg}")
