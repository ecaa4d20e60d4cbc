"""The capgml and capgml-0.9 dialects: the two Implementors Notes, in GML 2."""

import hashlib
from array import array
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.cap.file_names import safe_name
from capstore.cap.places import shape_key
from capstore.common.cache import SizedCache
from capstore.common.limits import MB
from capstore.common.palette import palette_named
from capstore.common.text import xml_bytes, xml_template, xml_text, xml_texts
from capstore.export import gfs, xsd
from capstore.export.capgml_fields import ELEMENTS, GmlField, losses
from capstore.export.job import ExportJob
from capstore.export.options import Options
from capstore.export.qgis.style import qml
from capstore.export.qgis.vocabulary import capgml_vocabulary
from capstore.export.shapes import lon_lat, members, rings
from capstore.geo.coordinates import read_circle
from capstore.geo.footprint import outline
from capstore.geo.thinning import thinned
from capstore.query.features import LayerFeature

_GML = "http://www.opengis.net/gml"
# The notes' URL goes on the box. GDAL finds the CRS and axes only from this, on each geometry.
_SRS = 'srsName="EPSG:4326"'
_BOX_SRS = 'srsName="http://www.opengis.net/gml/srs/epsg.xml#4326"'
_RING = "<gml:LinearRing><gml:coordinates>{}</gml:coordinates></gml:LinearRing>"
_OUTER, _INNER = (f"<gml:{s}BoundaryIs>{_RING}</gml:{s}BoundaryIs>" for s in ("outer", "inner"))
_GAP = "\0"


class _Names(NamedTuple):
    namespace: str
    prefix: str
    collection: str
    feature: str


_NAMES = {
    "capgml": _Names(
        "http://www.usgs.gov/hazard_alert/alerts/capgml.xsd", "capgml", "featureCollection", "alert"
    ),
    "capgml-0.9": _Names("http://www.incident.com/cap", "cap", "Alerts", "Alert"),
}


def schema(options: Options) -> str:
    dialect = options.dialect or "capgml"
    names, new = _NAMES[dialect], dialect == "capgml"
    alert, info, area, after = (
        [xsd.element(item.name, item.kind, required=item.required) for item in group]
        for group in ELEMENTS[dialect]
    )
    children = [*alert, *info, *area, xsd.element("extentOf", "cap:Extent", repeated=new), *after]
    shapes = [f'<xs:element ref="gml:{name}" minOccurs="0"/>' for name in ("Polygon", "Point")]
    circle = ['<xs:element ref="gml:coord"/>', xsd.element("radius", "xs:decimal", required=True)]
    body = [
        *xsd.feature(names.collection, "_FeatureCollection", "AbstractFeatureCollectionType", []),
        *xsd.feature(names.feature, "_Feature", "AbstractFeatureType", children),
        *xsd.sequence("Extent", [*shapes[: 1 + new], xsd.element("circle", "cap:Circle")]),
        *xsd.sequence("Circle", circle),
    ]
    # Through feature.xsd, libxml2 trips over the circle in GML 2's own includes.
    return xsd.schema(names.namespace, _GML, "2.1.2/gml.xsd", body)


def description(options: Options) -> str:
    dialect, layer = options.dialect or "capgml", options.layer or "all"
    *before, after = (
        # A size may not fit 32 bits.
        [gfs.Property(item.name, item.kind.replace("integer", "long")) for item in group]
        for group in ELEMENTS[dialect]
    )
    circle = [
        gfs.Property(f"extentOf|circle|{path}", "doubles" if options.whole_areas else "xs:double")
        for path in ("coord|X", "coord|Y", "radius")
    ]
    # GDAL reads gml:description and the alert's into one field, and only a list keeps both.
    properties = [gfs.Property("description", "strings"), gfs.Property("name")]
    properties += [item for group in before for item in group if item.path != "description"]
    # QGIS draws nothing of a layer that has no geometry type, so "all" says Polygon too.
    geometry = "Point" if layer.endswith("points") else "Polygon"
    return gfs.describe(
        _NAMES[dialect].feature, geometry, "EPSG:4326", properties + circle + after, "extentOf"
    )


def style(options: Options) -> str:
    names = (
        ("parameter", "eventCode")
        if options.dialect == "capgml-0.9"
        else ("parameters", "eventcode")
    )
    return qml(options.layer or "all", palette_named(options.palette), capgml_vocabulary(*names))


def document(job: ExportJob, schema_file: str | None) -> Iterator[bytes]:
    dialect, layer = job.options.dialect or "capgml", job.options.layer or "all"
    namespace, prefix, collection, tag = _NAMES[dialect]
    of_alert, of_info, of_area, after = (_renderer(prefix, group) for group in ELEMENTS[dialect])
    west, south, east, north = job.selection.extent(events=layer.startswith("event"))
    box = (
        f"<gml:boundedBy><gml:Box {_BOX_SRS}><gml:coordinates>{west},{south} {east},{north}"
        "</gml:coordinates></gml:Box></gml:boundedBy>"
    )
    yield xml_bytes(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<{prefix}:{collection} xmlns:{prefix}="{namespace}" xmlns:gml="{_GML}"'
        f"{xsd.location(namespace, schema_file)}>\n"
        # GDAL has a field for the fid only if it sees one near the top, even with no feature.
        f'<!-- Each feature has a fid="ID". -->\n{box}\n'
    )
    start = f'<gml:featureMember><{prefix}:{tag} fid="'.encode()
    end = f"\n</{prefix}:{tag}></gml:featureMember>\n"
    extents, rank_of = _Extents(prefix, dialect == "capgml", job.options), job.palette.rank

    def render(features: list[LayerFeature], rank: int, notes: list[str]) -> Iterator[bytes]:
        """Each text starts with the fid that it wants. A gap stands for the layer's box."""
        name, common = _xml_name(features[0].alert.identifier), of_alert(features[0])
        number, info, details = 0, None, ""
        for feature in features:
            shapes = extents.of(feature)
            several = len(features) > 1 or len(shapes) > 1
            if rank_of(feature.match) != rank:
                number += len(shapes)
                continue
            notes += losses(dialect, feature)
            if feature.info is not info:
                info, details = feature.info, of_info(feature)
            head = (
                f'">\n  <gml:description>{xml_text(feature.area.description)}</gml:description>'
                f"\n  <gml:name>{xml_text(feature.info.event)}</gml:name>"
                f"{'' if shapes[0] else _GAP}{common}{details}{of_area(feature)}"
            )
            before, behind = xml_template(head), xml_bytes(after(feature) + end)
            for extent in shapes:
                number += 1
                fid = f"{name}-{number}" if several else name
                yield b"".join((fid.encode(), before, extent, behind))

    fids, bounds = _Fids(), box.encode()
    for text in job.texts_by_alert(layer, render, other_dialect="--dialect gml3 "):
        wanted = text[: text.index(b'"')]
        if (fid := fids.unique(wanted)) != wanted:
            text = fid + text[len(wanted) :]
        yield start + text.replace(b"\0", bounds)
    yield xml_bytes(f"</{prefix}:{collection}>\n")


def _renderer(prefix: str, elements: list[GmlField]) -> Callable[[LayerFeature], str]:
    getters = [item.get for item in elements]
    tags = [
        (f"\n  <{prefix}:{item.name}>", f"</{prefix}:{item.name}>", item.required)
        for item in elements
    ]

    def render(feature: LayerFeature) -> str:
        texts = xml_texts([get(feature) or "" for get in getters])
        return "".join(
            [
                f"{start}{text}{end}"
                for text, (start, end, required) in zip(texts, tags, strict=True)
                if text or required
            ]
        )

    return render


def _xml_name(identifier: str) -> str:
    name = safe_name(identifier, 200)
    return name if name[0].isalpha() else f"_{name}"


class _Fids:
    """Keeps ids unique in constant memory. A Bloom filter's rare mistake only adds a suffix."""

    def __init__(self) -> None:
        self._words = array("Q", bytes(8 * MB))
        self._clashes = 1
        self._is_first = True

    def unique(self, wanted: bytes) -> bytes:
        # If the first fid ends in digits, GDAL takes such digits for the ids, and they collide.
        # Otherwise it counts the features.
        if self._is_first and wanted[-1:].isdigit():
            wanted += b"_"
        self._is_first = False
        fid = wanted
        while not self._claim(fid):
            self._clashes += 1
            fid = b"%b_%d" % (wanted, self._clashes)
        return fid

    def _claim(self, fid: bytes) -> bool:
        digest = hashlib.blake2b(fid, digest_size=7).digest()
        word = int.from_bytes(digest[:3]) % len(self._words)
        bits = 1 << digest[3] % 64 | 1 << digest[4] % 64 | 1 << digest[5] % 64 | 1 << digest[6] % 64
        before = self._words[word]
        self._words[word] = before | bits
        return before & bits != bits


class _Extents:
    """The extentOf elements of a feature: one for each polygon, circle or point."""

    def __init__(self, prefix: str, has_points: bool, options: Options) -> None:
        self._prefix = prefix
        self._has_points = has_points
        self._whole = options.whole_areas
        self._simplify = options.metres
        self._cache: SizedCache[Any, list[bytes]] = SizedCache(8 * MB)

    def of(self, feature: LayerFeature) -> list[bytes]:
        """One text for each GML feature that it becomes. That of an unplaced one is empty."""
        # A footprint is a union, so only one made from a single polygon gives its shapes back.
        from_text = len(feature.area.polygons) > 1 or bool(feature.area.circles)
        from_text &= not feature.match.redrawn
        key = shape_key(feature.area) if from_text else feature.geometry_key
        if (known := self._cache.get(key)) is None:
            shapes = self._drawn(feature) if from_text else self._parts(feature.geometry)
            name = f"{self._prefix}:extentOf"
            known = [f"\n  <{name}>{shape}</{name}>".encode() for shape in shapes]
            if self._whole or not known:
                known = [b"".join(known)]
            self._cache.put(key, known, sum(map(len, known)))
        return known

    def _drawn(self, feature: LayerFeature) -> Iterator[str]:
        drawn = outline(*shape_key(feature.area))
        circles = ["" for _ in drawn.polygons] + feature.area.circles
        for (geometry, _), text in zip(drawn.polygons + drawn.circles, circles, strict=True):
            is_point = isinstance(geometry, shapely.Point)
            if geometry is None or feature.layer == ("areas" if is_point else "points"):
                continue
            circle = self._circle(*read_circle(text, [])) if text and not is_point else ""
            yield from (part + circle for part in self._parts(thinned(geometry, self._simplify)))

    def _parts(self, geometry: Geometry | None) -> list[str]:
        if geometry is None:
            return []
        if isinstance(geometry, shapely.Point):
            if not self._has_points:
                return [self._circle(geometry.x, geometry.y, 0)]
            return [f"<gml:Point {_SRS}>{_coord(geometry.x, geometry.y)}</gml:Point>"]
        if isinstance(geometry, shapely.Polygon):
            return [f"<gml:Polygon {_SRS}>{rings(geometry, _OUTER, _INNER, lon_lat)}</gml:Polygon>"]
        # A footprint that a convention has redrawn may hold points too.
        return [text for part in members(geometry) for text in self._parts(part)]

    def _circle(self, lon: float, lat: float, radius: float) -> str:
        name = self._prefix
        return (
            f"<{name}:circle>{_coord(lon, lat)}"
            f"<{name}:radius>{_decimal(radius)}</{name}:radius></{name}:circle>"
        )


def _coord(lon: float, lat: float) -> str:
    return f"<gml:coord><gml:X>{_decimal(lon)}</gml:X><gml:Y>{_decimal(lat)}</gml:Y></gml:coord>"


def _decimal(value: float) -> str:
    """xs:decimal has no exponent."""
    return repr(value) if "e" not in repr(value) else f"{value:.15f}"
