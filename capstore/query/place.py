"""The place filters, as geometry.

Shapely takes a third of a small query's time to import, so it is loaded only where it is needed.
"""

import math
import re
from typing import TYPE_CHECKING, Any

from capstore.common.text import quoted
from capstore.errors import InputError, UsageError
from capstore.query.filters import Filters, Numbers

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry as Geometry

    from capstore.geo.named import Places

# In degrees.
_MARGIN = 0.0001


def outlines_of(filters: Filters) -> list[str]:
    """`shapes_of`, as text that PostGIS reads."""
    if (filters.within, filters.bbox, filters.intersects) == (None, None, None):
        if filters.point is None:
            return []
        lat, lon = _point(filters)
        if abs(lon) < 180:
            return [f"SRID=4326;POINT({lon!r} {lat!r})"]
    import shapely

    shapes = (shapely.set_srid(shape, 4326) for shape in shapes_of(filters))
    return [shapely.to_wkb(shape, hex=True, include_srid=True) for shape in shapes]


def well_inside(outline: str) -> str | None:
    """If one of those is a box, a slightly smaller one. Whatever lies in that needs no exact test.

    PostGIS compares boxes in single precision, which the margin allows for.
    """
    if outline.startswith("SRID"):
        return None
    import shapely

    shape = shapely.from_wkb(outline)
    west, south, east, north = shape.bounds
    is_box = shapely.get_num_coordinates(shape) == 5 and shape.equals(shape.envelope)
    if not is_box or min(east - west, north - south) <= 2 * _MARGIN:
        return None
    inner = shapely.box(west + _MARGIN, south + _MARGIN, east - _MARGIN, north - _MARGIN)
    return f"SRID=4326;{inner.wkt}"


def shapes_of(filters: Filters) -> list["Geometry"]:
    """An area must touch each of these."""
    found = []
    if filters.point is not None:
        found.append(_around(filters))
    elif filters.within is not None and filters.intersects is None:
        raise UsageError("--within needs --point LAT,LON or --intersects FILE.")
    if filters.bbox is not None:
        found.append(_box(filters.bbox))
    if places := named_places(filters):
        found.append(places.outline)
    return found


def _numbers(value: Any, option: str, form: str) -> list[float]:
    if isinstance(value, str):
        value = re.split(r"\s*,\s*|\s+", value.replace("\u2212", "-").strip("()[] "))
    try:
        numbers = [float(item) for item in value]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != form.count(",") + 1 or not all(map(math.isfinite, numbers)):
        raise UsageError(f"{option} takes {form}, in numbers with a decimal point.")
    return numbers


def _point(filters: Filters) -> tuple[float, float]:
    lat, lon = _numbers(filters.point, "--point", "LAT,LON")
    if abs(lat) > 90 or abs(lon) > 360:
        raise UsageError(f"--point: {lat:g},{lon:g} is off the globe. Latitude comes first.")
    return lat, lon


def _around(filters: Filters) -> "Geometry":
    import shapely

    from capstore.geo import shapes

    (lat, lon), kilometres = _point(filters), _within(filters)
    if not kilometres and abs(lon) == 180:
        return shapely.MultiPoint([(-180, lat), (180, lat)])
    return shapes.disc(lon, lat, kilometres)


def _box(value: Numbers) -> "Geometry":
    import shapely

    from capstore.geo import globe, shapes

    west, south, east, north = _numbers(value, "--bbox", "W,S,E,N")
    if not -90 <= south <= north <= 90 or max(abs(west), abs(east)) > 360:
        raise UsageError(
            f"--bbox: {quoted(str(value))} is not west,south,east,north in degrees, "
            "with south below north."
        )
    if west > east:
        east += 360
    if (west, south) == (east, north):
        return shapes.disc(west, south, 0)
    if west == east or south == north:
        return globe.fold(shapely.LineString([(west, south), (east, north)]))
    return globe.fold(shapely.box(west, south, east, north))


def _within(filters: Filters) -> float:
    within = 0 if filters.within is None else filters.within
    (kilometres,) = _numbers(str(within).lower().removesuffix("km"), "--within", "KM")
    if kilometres < 0:
        raise UsageError("--within can't be negative.")
    return kilometres


def named_places(filters: Filters) -> "Places | None":
    if filters.intersects is None:
        if (filters.places_layer, filters.places_crs) != (None, None):
            option = "crs" if filters.places_layer is None else "layer"
            raise UsageError(f"--places-{option} needs --intersects FILE.")
        return None
    from capstore.geo.named import read_places

    try:
        return read_places(filters.intersects, *reading_options(filters))
    except InputError as error:
        raise UsageError(f"--intersects: {error}") from None


def reading_options(filters: Filters) -> tuple[float, str | None, str | None]:
    """The distance, layer and CRS that a file of places is read with. The file is not opened."""
    from capstore.geo.features import projection

    crs = None if filters.places_crs is None else str(filters.places_crs)
    # An unknown CRS is a mistake in the filters, whatever state the file is in.
    projection(crs, "--places-")
    return _within(filters), filters.places_layer, crs
