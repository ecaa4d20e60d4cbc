"""What the readers of places and boundaries share: a feature, the choice of layer, and the CRS."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import one_line, suggestion
from capstore.errors import UsageError

# Countries stretch one UTM zone over their whole width: Norway, 13 degrees past its edge.
_AREA_OF_USE_MARGIN = 20


class RawFeature(NamedTuple):
    """A row, feature or placemark. Its geometry is empty if it has none, or has a `problem`."""

    # Such as "row 3".
    where: str
    fields: dict[str, Any]
    geometry: Geometry = shapely.Polygon()
    # What follows `where` in a message, such as " has no geometry."
    problem: str = ""


class ReadOptions(NamedTuple):
    layer: str | None = None
    crs: str | None = None
    # What stands before "layer" and "crs" in the flags that messages name.
    prefix: str = "--"

    def choose_layer(self, path: Path, layers: Sequence[str], noun: str = "layer") -> str:
        if self.layer is None and len(layers) == 1:
            return layers[0]
        if self.layer is None:
            choice = f"Choose with {self.prefix}layer: {one_line(', '.join(layers))}"
            raise UsageError(f"{path} has several {noun}s. {choice}")
        if self.layer not in layers:
            hint = suggestion(self.layer, layers) if layers else f"Leave out {self.prefix}layer."
            raise UsageError(one_line(f"{path} has no {noun} {self.layer}. {hint}"))
        return self.layer


class Projection:
    """From a CRS to longitude and latitude. The easting comes first, whatever the CRS says."""

    def __init__(self, crs: str | None, prefix: str) -> None:
        self._crs, self._prefix = crs, prefix
        self._transform: Any = None
        self._area_of_use: Any = None
        self.is_projected = False
        if crs is None or crs.upper().endswith(("EPSG:4326", "EPSG::4326", "CRS84")):
            return
        import pyproj

        try:
            source = pyproj.CRS(crs)
            self._transform = pyproj.Transformer.from_crs(source, 4326, always_xy=True).transform
        except pyproj.exceptions.ProjError:
            raise UsageError(
                f"The CRS {one_line(crs[:80])} is unknown. Give one as {prefix}crs EPSG:3857."
            ) from None
        self.is_projected, self._area_of_use = source.is_projected, source.area_of_use

    def to_degrees(self, feature: RawFeature, *, check_fit: bool = False) -> RawFeature:
        """With `check_fit`, coordinates that seem to be in another CRS are a problem."""
        drawn = feature.geometry
        if drawn.is_empty:
            return feature
        shape = shapely.force_2d(drawn)
        if self._transform:
            with np.errstate(invalid="ignore"):
                shape = shapely.transform(shape, self._transform, interleaved=False)
        problem = self._misfit(drawn, shape) if check_fit and self.is_projected else ""
        if not problem and not _is_in_degrees(shape):
            x, y = drawn.bounds[2:]
            problem = (
                f": {x:g},{y:g} is not a longitude and latitude. "
                f"Put longitude first, or name the CRS with {self._prefix}crs."
            )
        if problem:
            return RawFeature(feature.where, feature.fields, problem=problem)
        return RawFeature(feature.where, feature.fields, shape)

    def _misfit(self, drawn: Geometry, shape: Geometry) -> str:
        if _is_in_degrees(drawn):
            return f" seems to be in degrees, not in {self._crs}. Leave out {self._prefix}crs."
        if (area := self._area_of_use) is None:
            return ""
        lon, lat = shape.bounds[:2]
        width = (area.east - area.west) % 360 or 360
        off_east = abs((lon - area.west - width / 2 + 180) % 360 - 180) - width / 2
        if max(off_east, area.south - lat, lat - area.north) <= _AREA_OF_USE_MARGIN:
            return ""
        return f" lies far outside the area of {self._crs}. Are easting and northing swapped?"


@lru_cache(maxsize=16)
def projection(crs: str | None, prefix: str) -> Projection:
    return Projection(crs, prefix)


def _is_in_degrees(geometry: Geometry) -> bool:
    # Some files run from 0 to 360. A NaN fails the comparison.
    return bool((np.abs(shapely.get_coordinates(geometry)) <= (360.004, 90.001)).all())
