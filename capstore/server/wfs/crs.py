"""The two CRSs, and the order of axes that each spelling of them has."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import quoted
from capstore.geo.globe import parts, valid_surface
from capstore.server.wfs.exceptions import invalid

WGS84, MERCATOR = "urn:ogc:def:crs:EPSG::4326", "urn:ogc:def:crs:EPSG::3857"
_RADIUS = 6378137
_EDGE = math.pi * _RADIUS
# Web Mercator's square ends here. The poles themselves are infinitely far.
_LAST_LATITUDE = math.degrees(math.atan(math.sinh(math.pi)))
# A straight edge in one CRS is curved in the other, so a long one gets a vertex this often.
_STEP_DEGREES, _STEP_METRES = 0.25, 50_000
# By custom, the spellings from before WFS 1.1 have longitude first, and the rest follow EPSG.
_OLD = r"epsg:|https?://www\.opengis\.net/gml/srs/epsg\.xml#"
_NEW = r"urn:(?:x-)?ogc:def:crs:epsg:(?:[\d.]*:)?|https?://www\.opengis\.net/def/crs/epsg/[\d.]+/"
_CRS84 = (
    r"crs:84|(?:ogc:|urn:ogc:def:crs:ogc:[\d.]*:|https?://www\.opengis\.net/def/crs/ogc/[\d.]+/)"
    r"crs84"
)


class Crs(NamedTuple):
    # As the client spelt it.
    name: str
    is_mercator: bool = False
    y_first: bool = False

    def project(self, geometry: Geometry) -> Geometry | None:
        """From longitude and latitude to x and y. None if all of it lies beyond the map."""
        if not self.is_mercator:
            return geometry
        _, south, _, north = geometry.bounds
        dimension, inside = int(shapely.get_dimensions(geometry)), geometry
        if max(north, -south) > _LAST_LATITUDE:
            inside = geometry & shapely.box(-180, -_LAST_LATITUDE, 180, _LAST_LATITUDE)
        projected = shapely.transform(shapely.segmentize(inside, _STEP_DEGREES), _to_metres)
        # Edges that nearly touched may now cross.
        kept = parts(valid_surface(projected) if dimension == 2 else projected, dimension)
        if not kept or geometry.geom_type == "Point":
            return kept[0] if kept else None
        # GEOS turns a collection of one into its member, and a layer has one type.
        return type(geometry)(list(shapely.orient_polygons(kept)))  # type: ignore[call-arg]

    def to_degrees(self, geometry: Geometry) -> Geometry:
        """From this CRS's own axes to longitude and latitude, which stay near the globe."""
        if self.y_first:
            geometry = flipped(geometry)
        limits = np.array([3 * _EDGE, _EDGE] if self.is_mercator else [540, 90])
        geometry = shapely.transform(geometry, lambda points: points.clip(-limits, limits))
        if not self.is_mercator:
            return geometry
        if geometry.length and not geometry.equals(geometry.envelope):
            step = max(_STEP_METRES, geometry.length / 10_000)
            geometry = shapely.segmentize(geometry, step)
        return shapely.transform(geometry, _to_degrees)


DEFAULT = Crs(WGS84, y_first=True)


def crs_named(name: str, locator: str) -> Crs:
    lower = name.strip().lower()
    if re.fullmatch(_CRS84, lower):
        return Crs(name.strip())
    if match := re.fullmatch(rf"(?:{_OLD}|({_NEW}))(4326|3857|900913|102100)", lower, re.ASCII):
        is_mercator = match[2] != "4326"
        return Crs(name.strip(), is_mercator, bool(match[1]) and not is_mercator)
    raise invalid(locator, f"The CRS {quoted(name)} is not offered. Use {WGS84} or {MERCATOR}.")


def flipped(geometry: Geometry) -> Geometry:
    return shapely.transform(geometry, lambda points: points[:, ::-1])


def _to_metres(points: Any) -> Any:
    x, y = np.radians(points).T
    # To the centimetre.
    return (_RADIUS * np.column_stack([x, np.arcsinh(np.tan(y))])).round(2)


def _to_degrees(points: Any) -> Any:
    x, y = points.T / _RADIUS
    # What reaches the map's edge takes in the pole.
    latitudes = np.where(abs(y) > math.pi - 1e-8, np.sign(y) * math.pi / 2, np.arctan(np.sinh(y)))
    return np.degrees(np.column_stack([x, latitudes]))
