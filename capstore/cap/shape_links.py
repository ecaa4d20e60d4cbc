"""Shapes that are not in the message, but behind a link."""

import re
from collections.abc import Iterator

from capstore.cap.findings import Fault, Path, UnusableError
from capstore.cap.from_json.builder import Builder
from capstore.cap.from_json.geometry import AreaShapes, draw
from capstore.cap.from_json.records import listed, load, members
from capstore.cap.model import Info
from capstore.cap.publishers import SHAPE_PARAMETERS
from capstore.cap.xml_tree import parse
from capstore.common.text import quoted
from capstore.errors import InputError
from capstore.geo.footprint import outline

_URL = re.compile(r"https?://\S{1,4000}", re.IGNORECASE)
# One message must not set off thousands of requests.
_MOST_PER_INFO = 10


def links_of(info: Info) -> list[tuple[int, str]]:
    """Each with its parameter's position. An info whose areas have their own shapes needs none."""
    if info.areas and all(area.polygons or area.circles for area in info.areas):
        return []
    return [
        (at, value.strip())
        for at, (name, value, _) in enumerate(info.parameters)
        if name.upper() in SHAPE_PARAMETERS and _URL.fullmatch(value.strip())
    ][:_MOST_PER_INFO]


def faults(info: Info, path: Path) -> Iterator[Fault]:
    for at, url in links_of(info):
        detail = f"the area's shape is not in the message, but at {quoted(url, 300)}"
        yield Fault("shape-by-link", (*path, "parameter", at), detail)


def read_shapes(content: bytes) -> AreaShapes:
    """From GeoJSON, or from XML with CAP's <polygon> and <circle>. Raises `InputError`."""
    try:
        is_json = content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
        return _from_geojson(content) if is_json else _from_xml(content)
    except UnusableError as error:
        raise InputError(f"the reply is no file of shapes ({error})") from None


def check_shapes(content: bytes) -> None:
    """Raises `InputError` unless it draws something."""
    found = read_shapes(content)
    if outline(found.polygons, found.circles, found.holes).footprint() is None:
        raise InputError("the reply holds no usable shape")


def _from_xml(content: bytes) -> AreaShapes:
    root = parse(content, [])
    polygons, circles = (
        [element.text for element in root.iter(f"{{*}}{name}") if element.text]
        for name in ("polygon", "circle")
    )
    return AreaShapes(polygons=polygons, circles=circles)


def _from_geojson(content: bytes) -> AreaShapes:
    whole = members(load(content, []))
    features = map(members, listed(whole.get("features", whole)))
    geometries = [feature.get("geometry", feature) for feature in features]
    return draw({"type": "GeometryCollection", "geometries": geometries}, Builder([]))
