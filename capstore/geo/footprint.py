"""An area's polygons, circles and holes to one footprint."""

import hashlib
import re
from collections.abc import Sequence
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.geo import globe, shapes, tangles
from capstore.geo.shapes import Shape

_POSITION = re.compile(r"([0-9]{1,9})\s*\|\s*")
_COLLECT = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)


class Footprint(NamedTuple):
    """As EWKB. A point is kept apart from the surface, even where it lies inside."""

    digest: str
    polygons: bytes | None
    points: bytes | None


class Outline(NamedTuple):
    """Each shape of an area. The holes are already cut from the polygons."""

    polygons: list[Shape]
    circles: list[Shape]
    holes: list[Shape]

    def footprint(self) -> Footprint | None:
        drawn = [shape.geometry for shape in self.polygons + self.circles if shape.geometry]
        if not drawn:
            return None
        points = [shape for shape in drawn if isinstance(shape, shapely.Point)]
        surfaces = [shape for shape in drawn if not isinstance(shape, shapely.Point)]
        if len(surfaces) > 1:
            surfaces = [globe.valid_surface(shapely.union_all(surfaces))]
        surface = ewkb(surfaces[0], 2) if surfaces else None
        spots = ewkb(shapely.union_all(points), 0) if points else None
        digest = hashlib.sha256((surface or b"") + (spots or b"")).hexdigest()[:32]
        return Footprint(digest, surface, spots)


def ewkb(geometry: Geometry, dimension: int | None = None) -> bytes:
    """The geometry as a multipoint, multilinestring or multipolygon in SRID 4326."""
    if dimension is None:
        dimension = int(shapely.get_dimensions(geometry))
    multi = _COLLECT[dimension](globe.parts(geometry, dimension))
    return bytes(shapely.to_wkb(shapely.set_srid(multi, 4326), include_srid=True))


def outline(polygons: Sequence[str], circles: Sequence[str], holes: Sequence[str]) -> Outline:
    """A hole may start with its polygon's position, from 0, and a bar."""
    named = [_POSITION.match(text) for text in holes]
    rings = [text[mark.end() :] if mark else text for text, mark in zip(holes, named, strict=True)]
    result = Outline(
        [shapes.polygon(text) for text in polygons],
        [shapes.circle(text) for text in circles],
        [shapes.polygon(text) for text in rings],
    )
    surfaces = [shape.geometry for shape in result.polygons + result.holes if shape.geometry]
    if len(surfaces) > 1 and tangles.are_tangled(surfaces):
        _take_hull(result.polygons)
    elif holes:
        _cut_holes(result, [int(mark[1]) if mark else None for mark in named])
    return result


def _take_hull(polygons: list[Shape]) -> None:
    """The first polygon stands for them all."""
    if drawn := [shape.geometry for shape in polygons if shape.geometry]:
        hull = shapely.convex_hull(shapely.GeometryCollection(drawn))
        detail = "the area's outlines cross too often to unite; their convex hull was taken"
        polygons[0].problems.append(("ring-tangled", detail))
        polygons[:] = [
            Shape(None if at else hull, item.problems) for at, item in enumerate(polygons)
        ]


def _cut_holes(area: Outline, positions: list[int | None]) -> None:
    """Cut each hole from one polygon only, so that an enclave inside the hole survives."""
    surfaces = [shape.geometry or shapely.Polygon() for shape in area.polygons]
    tree = shapely.STRtree(surfaces)
    sizes = [surface.area for surface in surfaces]
    cuts: dict[int, list[Geometry]] = {}
    for (hole, problems), position in zip(area.holes, positions, strict=True):
        if hole is None:
            continue
        size = shapely.area(hole)
        if position is None:
            owners = [at for at in tree.query(hole, "covered_by") if sizes[at] > size]
            nearby = list(tree.query(hole))
        else:
            owners, nearby = [], [position] if position < len(surfaces) else []
        # Rounded coordinates can leave a sliver of the hole outside its polygon.
        owners = owners or [
            at
            for at in nearby
            if sizes[at] > size
            and shapely.area(shapely.intersection(surfaces[at], hole)) > size / 2
        ]
        if owners:
            cuts.setdefault(min(owners, key=lambda at: sizes[at]), []).append(hole)
        else:
            problems.append(("hole-outside", "no polygon contains this hole; it was passed over"))
    for at, owned in cuts.items():
        rest = globe.valid_surface(shapely.difference(surfaces[at], shapely.union_all(owned)))
        area.polygons[at] = area.polygons[at]._replace(geometry=rest or None)
