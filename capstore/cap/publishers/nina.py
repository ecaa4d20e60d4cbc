"""Germany's NINA and MoWaS: lon,lat, marked holes, HTML, an index, and shapes in a second file.

A warning is X.json, under CAP's names, and its shapes are X.geojson. mapData.json lists warnings.
"""

import html
import re
from collections.abc import Set
from typing import Any
from urllib.parse import quote, urljoin

from capstore.cap.findings import UnusableError
from capstore.cap.from_json.builder import Builder, pairs
from capstore.cap.from_json.geometry import AreaShapes, draw
from capstore.cap.from_json.named import Dialect, NamedAlert
from capstore.cap.from_json.records import Record, listed, load, members
from capstore.cap.publishers.protocol import JsonIndex, Publisher, Sidecar
from capstore.cap.xml_tree import html_as_text
from capstore.common import limits
from capstore.common.text import quoted
from capstore.errors import InputError
from capstore.geo.notation import tidy

# The member under which a warning holds its GeoJSON once the two are joined.
_SHAPES = "geojson"

_GERMAN_SENDER = re.compile(r"^DE-|\.de$", re.IGNORECASE)
_HOLE_MARK = re.compile(r"-1(?:\.0*)?,-1(?:\.0*)?")
# Germany and its seas, longitude first. Latitude first, this is the Horn of Africa.
_LON_LAT = re.compile(r"(?:[2-9]|1[0-7])(?:\.\d*)?,(?:4[5-9]|5[0-7])(?:\.\d*)?")
_LINK = re.compile(r"""<a\s[^<>]*?href=["']([^"'<>]+)["'][^<>]*>([^<]*)</a>""", re.IGNORECASE)
_TEXTS = ("headline", "description", "instruction", "contact")
_FILE_NAME = re.compile(r"(.*\.)(geo)?(json(?:\.(?:gz|bz2|xz))?)", re.IGNORECASE | re.DOTALL)
_WARNING_URL = re.compile(r"(.*/warnings/[^/?]+\.)json")


def _is_index_entry(keys: Set[str]) -> bool:
    return {"id", "version"} <= keys and not keys.isdisjoint({"i18ntitle", "startdate", "severity"})


def _warning_url(index_url: str, name: str) -> str:
    return urljoin(index_url, f"../warnings/{quote(name, safe='')}.json")


def _shapes_url(warning_url: str) -> str | None:
    match = _WARNING_URL.fullmatch(warning_url)
    return f"{match[1]}geojson" if match else None


def _warning_name(name: str) -> str | None:
    match = _FILE_NAME.fullmatch(name)
    return match[1] + match[3] if match and match[2] else None


def _shapes_name(name: str, content: bytes) -> str | None:
    match = _FILE_NAME.fullmatch(name)
    # With either key, it has its shapes already or is of another form.
    if not match or match[2] or re.search(rb'"(?:geojson|messageType)"', content):
        return None
    return match[1] + ("GEO" if match[3].isupper() else "geo") + match[3]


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
    return b'%b,"%b":%b}' % (start[:-1], _SHAPES.encode(), shapes)


def _is_german(alert: Record, infos: list[Record]) -> bool:
    return (
        _SHAPES in alert
        or bool(_GERMAN_SENDER.search(str(alert.get("sender"))))
        or any(str(info.get("language")).lower().startswith("de") for info in infos)
        or any(map(_sender_name, infos))
    )


def _adapt(message: NamedAlert) -> None:
    """Rewrite a German warning's values as CAP has them."""
    alert, infos, areas = message
    if not _is_german(alert, infos):
        return
    for info in infos:
        for key in _TEXTS:
            if isinstance(text := info.get(key), str):
                info[key] = html_as_text(_LINK.sub(_with_url, text))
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


def _with_url(link: re.Match[str]) -> str:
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


def _complete(message: NamedAlert, builder: Builder) -> str | None:
    if geojson := message.alert.pop(_SHAPES, None):
        _add_shapes(message.infos, geojson, builder)
    elif any(map(_lacks_shapes, message.areas)):
        return "NINA's JSON, without the shapes of its .geojson file"
    return None


def _add_shapes(infos: list[Record], geojson: Any, builder: Builder) -> None:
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


def _lacks_shapes(area: Record) -> bool:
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


PUBLISHER = Publisher(
    markers=(b'"i18nTitle"', b'"warnId"'),
    dialect=Dialect(_adapt, _complete),
    index=JsonIndex(_is_index_entry, _warning_url),
    sidecar=Sidecar(
        feature_property="warnid",
        refusal="these are the shapes of a NINA warning. Put X.json beside X.geojson.",
        alert_name=_warning_name,
        file_name=_shapes_name,
        url=_shapes_url,
        join=join_shapes,
        member=_SHAPES,
    ),
)
