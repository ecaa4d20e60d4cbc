"""What Germany's NINA and MoWaS do differently: lon,lat, marked holes, HTML and separate shapes."""

import html
import re
from typing import Any

from capstore.cap.findings import UnusableError
from capstore.cap.forms.builder import Builder, pairs
from capstore.cap.forms.geometry import AreaShapes, draw
from capstore.cap.forms.records import Record, listed, load, members
from capstore.cap.xml_tree import html_as_text
from capstore.common import limits
from capstore.common.text import quoted
from capstore.errors import InputError
from capstore.geo.notation import tidy

# The member under which a warning holds its GeoJSON once the two are joined.
SHAPES = "geojson"

_GERMAN_SENDER = re.compile(r"^DE-|\.de$", re.IGNORECASE)
_HOLE_MARK = re.compile(r"-1(?:\.0*)?,-1(?:\.0*)?")
# Germany and its seas, longitude first. Latitude first, this is the Horn of Africa.
_LON_LAT = re.compile(r"(?:[2-9]|1[0-7])(?:\.\d*)?,(?:4[5-9]|5[0-7])(?:\.\d*)?")
_LINK = re.compile(r"""<a\s[^<>]*?href=["']([^"'<>]+)["'][^<>]*>([^<]*)</a>""", re.IGNORECASE)
_TEXTS = ("headline", "description", "instruction", "contact")


def join_shapes(warning: bytes, shapes: bytes) -> bytes:
    """One record that holds the bytes of a warning and of its GeoJSON. Raises `InputError`."""
    try:
        identifier = members(load(warning, [])).get("identifier")
        features = _features(load(shapes, []))
    except UnusableError as error:
        raise InputError(f"the shapes can't be joined: {error}. Get complete copies.") from None
    if not isinstance(identifier, str) or not features:
        raise InputError("these are not a NINA warning and its shapes. Check both files.")
    for properties, _ in features:
        name = str(properties.get("warnid") or identifier)
        # The warnings of some providers have a prefix, such as dwd., in one place only.
        if not (f".{name}".endswith(f".{identifier}") or identifier.endswith(f".{name}")):
            raise InputError(
                f"the shapes are those of {quoted(name)}, not of {quoted(identifier)}. "
                "Get the warning's own."
            )
    start, shapes = (part.removeprefix(b"\xef\xbb\xbf").strip() for part in (warning, shapes))
    if len(start) + len(shapes) + 20 > limits.MESSAGE_BYTES:
        raise InputError("with its shapes, the warning is past the limit on a message's size.")
    return b'%b,"%b":%b}' % (start[:-1], SHAPES.encode(), shapes)


def is_german(alert: Record, infos: list[Record]) -> bool:
    return (
        SHAPES in alert
        or bool(_GERMAN_SENDER.search(str(alert.get("sender"))))
        or any(str(info.get("language")).lower().startswith("de") for info in infos)
        or any(map(_sender_name, infos))
    )


def adapt(infos: list[Record], areas: list[Record]) -> None:
    """Rewrite a German warning's values as CAP has them."""
    for info in infos:
        for key in _TEXTS:
            if isinstance(text := info.get(key), str):
                info[key] = html_as_text(_LINK.sub(_with_address, text))
        if isinstance(web := info.get("web"), str) and (link := _LINK.search(web)):
            info["web"] = html.unescape(link[1])
        info["sendername"] = info.get("sendername") or _sender_name(info)
    for area in areas:
        drawing, others = AreaShapes(), []
        for polygon in listed(area.get("polygon")):
            if isinstance(polygon, str):
                _add_rings(polygon, drawing)
            else:
                others.append(polygon)
        circles = listed(area.get("circle"))
        area["circle"] = [_lat_lon(x.split()) if isinstance(x, str) else x for x in circles]
        area["polygon"] = others
        drawing.add_to(area)


def _sender_name(info: Record) -> Any:
    found = (value for name, value in pairs(info.get("parameter")) if name == "sender_langname")
    return next(found, None)


def _with_address(link: re.Match[str]) -> str:
    return link[2] if link[1] in link[2] else f"{link[2]} ({link[1]})"


def _add_rings(polygon: str, drawing: AreaShapes) -> None:
    """The point -1.0,-1.0 starts a hole. Inside a ring that is still open, it is only filler."""
    rings: list[tuple[list[str], list[str]]] = [(drawing.polygons, [])]
    for point in tidy(polygon).split():
        points = rings[-1][1]
        if not _HOLE_MARK.fullmatch(point):
            points.append(point)
        elif not points or (len(points) > 3 and points[0] == points[-1]):
            rings.append((drawing.holes, []))
    for group, points in rings:
        if points:
            group.append(_lat_lon(points))


def _lat_lon(points: list[str]) -> str:
    """MeteoAlarm relays German warnings latitude first, so the numbers have to decide."""
    if any(map(_LON_LAT.fullmatch, points)):
        points = [",".join(point.split(",")[1::-1]) for point in points]
    return " ".join(points)


def add_shapes(infos: list[Record], geojson: Any, builder: Builder) -> None:
    """Give each area the shapes that its AreaId names. No shape is left without an area."""
    drawings: dict[str, list[AreaShapes]] = {}
    for properties, geometry in _features(geojson):
        drawings.setdefault(str(properties.get("areaid")), []).append(draw(geometry, builder))
    groups = [[area for area in info["area"] if isinstance(area, dict)] for info in infos]
    named = [[_area_ids(area) for area in areas] for areas in groups]
    if len(infos) * sum(map(len, groups)) * sum(map(len, drawings.values())) > 10_000_000:
        raise UnusableError("limit", "the record has too many areas and shapes to match")
    for info, areas, ids in zip(infos, groups, named, strict=True):
        if not areas:
            areas, ids = [{"areadesc": ""}], [set()]
            info["area"] += areas
        if not any(ids):
            # Translations leave the AreaId out, and list their areas in the same order.
            ids = next((other for other in named if any(other) and len(other) == len(ids)), ids)
        ids = [wanted & drawings.keys() for wanted in ids]
        spare = drawings.keys() - set().union(*ids)
        for position, (area, wanted) in enumerate(zip(areas, ids, strict=True)):
            if not wanted or (position == 0 and all(ids)):
                wanted = wanted | spare
            _together([x for key in drawings if key in wanted for x in drawings[key]]).add_to(area)


def lacks_shapes(area: Record) -> bool:
    return bool(_area_ids(area)) and not area["polygon"]


def _together(drawings: list[AreaShapes]) -> AreaShapes:
    whole = AreaShapes()
    for drawing in drawings:
        whole.polygons += drawing.polygons
        whole.holes += drawing.holes
        whole.circles += drawing.circles
    return whole


def _area_ids(area: Record) -> set[str]:
    values = (str(value) for name, value in pairs(area.get("geocode")) if name == "AreaId")
    return {word for value in values for word in value.replace(",", " ").split()}


def _features(geojson: Any) -> list[tuple[Record, Any]]:
    """The properties and geometry of each."""
    whole = members(geojson)
    features = map(members, listed(whole.get("features", whole if "geometry" in whole else None)))
    return [(members(feature.get("properties")), feature.get("geometry")) for feature in features]
