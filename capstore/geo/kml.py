"""The features of KML and GPX, which are always in longitude and latitude.

GDAL reads both, but it is an extra, and leaves out without a word what it can't read.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import shapely
from lxml.etree import _Element as Element
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import quoted
from capstore.geo.features import RawFeature, ReadOptions

_GPX_LAYERS = {"waypoints": "wpt", "routes": "rte", "tracks": "trk"}
_KML_SHAPES = ("Point", "LineString", "LinearRing", "Polygon", "Track", "Location")


def read_kml(
    path: Path, roots: Sequence[Element], options: ReadOptions, members: Sequence[str] = ()
) -> Iterator[RawFeature]:
    """The placemarks of every folder, or of the one named. `members` are a KMZ's KML files."""
    items = [item for root in roots for item in root.iter("{*}Placemark", "{*}NetworkLink")]
    if options.layer is not None:
        folders = dict.fromkeys(name for item in items for name in _folders(item))
        chosen = options.choose_layer(path, list(folders), "folder")
        items = [item for item in items if chosen in _folders(item)]
    for item in items:
        if _tag(item) == "Placemark":
            yield _feature(item, "placemark", _kml_fields(item), _kml_shapes)
        elif (link := _text(item, "*/{*}href")).removeprefix("./") not in members:
            problem = f" leads to {quoted(link)}, which is not fetched. Save its places as KML."
            yield RawFeature(f"the link at line {item.sourceline}", {}, problem=problem)


def read_gpx(path: Path, root: Element, options: ReadOptions) -> Iterator[RawFeature]:
    """Waypoints, routes and tracks, or only those that the layer names."""
    layers = list(_GPX_LAYERS)
    for layer in layers if options.layer is None else [options.choose_layer(path, layers)]:
        for item in root.iterfind(f"{{*}}{_GPX_LAYERS[layer]}"):
            yield _feature(item, layer[:-1], {"name": _text(item, "{*}name")}, _gpx_shapes)


def _feature(
    item: Element, noun: str, fields: dict[str, Any], read: Callable[[Element], list[Geometry]]
) -> RawFeature:
    where = f"the {noun} at line {item.sourceline}"
    try:
        shapes = read(item)
    except (ValueError, shapely.errors.ShapelyError):
        return RawFeature(where, fields, problem=" has coordinates that can't be read. Mend them.")
    shape = shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)
    return RawFeature(where, fields, shape)


def _tag(element: Element) -> str:
    # An undeclared prefix stays in the tag.
    return re.split("[}:]", str(element.tag))[-1]


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _folders(item: Element) -> list[str]:
    names = (_text(each, "{*}name") for each in item.iterancestors("{*}Folder", "{*}Document"))
    return [name for name in names if name]


def _kml_fields(placemark: Element) -> dict[str, Any]:
    fields = {"name": _text(placemark, "{*}name")}
    for data in placemark.iter("{*}Data", "{*}SimpleData"):
        name = data.get("name", "")
        fields[name] = fields.get(name) or _text(data, "{*}value") or _text(data, ".")
    return fields


def _kml_shapes(parent: Element) -> list[Geometry]:
    shapes: list[Geometry] = []
    for item in parent:
        if (tag := _tag(item)) in _KML_SHAPES:
            shapes.append(_kml_shape(tag, item))
        elif tag in ("MultiGeometry", "MultiTrack", "Model"):
            shapes += _kml_shapes(item)
    return shapes


def _kml_shape(tag: str, item: Element) -> Geometry:
    if tag == "Polygon":
        (shell,) = map(_positions, item.iterfind("{*}outerBoundaryIs/{*}LinearRing"))
        holes = map(_positions, item.iterfind("{*}innerBoundaryIs/{*}LinearRing"))
        return shapely.Polygon(shell, list(holes))
    if tag == "LinearRing":
        return shapely.Polygon(_positions(item))
    if tag == "Location":
        return _line([_pair([_text(item, "{*}longitude"), _text(item, "{*}latitude")])])
    if tag == "Track":
        return _line([_pair(_text(each, ".").split()) for each in item if _tag(each) == "coord"])
    return _line(_positions(item))


def _positions(item: Element) -> list[tuple[float, float]]:
    # KML forbids a space after a comma, but people type one and Google Earth takes it.
    text = ",".join(part.strip() for part in _text(item, "{*}coordinates").split(","))
    if not text:
        raise ValueError("no coordinates")
    return [_pair(position.rstrip(",").split(",")) for position in text.split()]


def _pair(numbers: list[str]) -> tuple[float, float]:
    if len(numbers) not in (2, 3):
        raise ValueError("not a longitude, a latitude and perhaps a height")
    lon, lat = float(numbers[0]), float(numbers[1])
    if lon != lon or lat != lat:
        raise ValueError("not a number")
    return lon, lat


def _line(positions: list[tuple[float, float]]) -> Geometry:
    """A point, if it never moves."""
    return (
        shapely.Point(positions[0]) if len(set(positions)) == 1 else shapely.LineString(positions)
    )


def _gpx_shapes(item: Element) -> list[Geometry]:
    lines = (
        [
            _pair([x.get("lon", ""), x.get("lat", "")])
            for x in part.iter("{*}wpt", "{*}rtept", "{*}trkpt")
        ]
        for part in item.findall("{*}trkseg") or [item]
    )
    return [_line(line) for line in lines if line]
