"""Geometry as text, for the XML formats."""

from collections.abc import Callable
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.cache import SizedCache
from capstore.common.limits import MB
from capstore.query.features import LayerFeature

_SWAP = str.maketrans(", ", " ,")


def _pairs(geometry: Geometry) -> str:
    """`x y, x y` for a point, line or ring. GEOS prints numbers far faster than Python."""
    return shapely.to_wkt(geometry, rounding_precision=-1).partition("(")[2][:-1]


def lon_lat(geometry: Geometry) -> str:
    """`x,y x,y`."""
    return _pairs(geometry).translate(_SWAP).replace(" ,", " ")


def lat_lon(geometry: Geometry) -> str:
    """`y x y x`."""
    return _pairs(shapely.transform(geometry, lambda points: points[:, ::-1])).replace(",", "")


def members(geometry: Geometry) -> list[Geometry]:
    """As `shapely.get_parts`, which is slow for one geometry at a time."""
    return list(getattr(geometry, "geoms", [geometry]))


def rings(polygon: Any, outer: str, inner: str, text: Callable[[Geometry], str]) -> str:
    """Each ring's text in its template."""
    holes = (inner.format(text(ring)) for ring in polygon.interiors)
    return outer.format(text(polygon.exterior)) + "".join(holes)


class Rendered:
    """Remembers the text of geometries, which repeat across languages and updates."""

    def __init__(self, render: Callable[[Geometry], str], nothing: str = "") -> None:
        self._render = render
        self._nothing = nothing
        self._cache: SizedCache[Any, str] = SizedCache(8 * MB)

    def __call__(self, feature: LayerFeature) -> str:
        if feature.geometry is None:
            return self._nothing
        if (text := self._cache.get(feature.geometry_key)) is None:
            text = self._render(feature.geometry)
            self._cache.put(feature.geometry_key, text, len(text))
        return text
