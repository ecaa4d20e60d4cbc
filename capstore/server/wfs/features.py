"""GetFeature: what a request selects, and the reply in GML or GeoJSON."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common import priority
from capstore.common.text import quoted, xml_bytes
from capstore.db.connection import Connection
from capstore.export import gml3
from capstore.export.shapes import Rendered
from capstore.export.values import xml_fields
from capstore.query.features import LayerFeature, fields
from capstore.query.offset_paging import OffsetPager
from capstore.query.paging import Key
from capstore.query.predicates import Intersects, Logical, Predicate
from capstore.server.catalogue import GEOJSON, GML
from capstore.server.items import geojson_collection, geojson_feature
from capstore.server.offsets import Offsets, load_whole
from capstore.server.replies import JSON, Call, Reply
from capstore.server.wfs import crs, fes, shapes
from capstore.server.wfs.exceptions import WfsError, invalid, missing, unsupported
from capstore.server.wfs.feature_types import TYPES, FeatureType
from capstore.server.wfs.markup import DECLARATION, WFS_SCHEMA, attributes, declared
from capstore.server.wfs.request import OWN, required, types_named

# Esri's client asks for 3,000 at a time, and silently lacks any that a page leaves out.
LARGEST_PAGE = 5000
FORMATS = (GML, GEOJSON, JSON)
BY_ID = (
    "urn:ogc:def:query:OGC-WFS::GetFeatureById",
    "http://www.opengis.net/def/query/OGC-WFS/0/GetFeatureById",
)
# Without spaces or +, which arrives as a space unless it is percent-encoded.
_GML_NAMES = r"application/gmlxml(;version=3\.2(\.\d)?)?|text/xml(;subtype=gml/3\.2(\.\d)?)?|gml32"
_JSON_NAMES = r"(application/)?(geo)?json(;subtype=geojson)?(;charset=utf-8)?"
_FES = "urn:ogc:def:querylanguage:ogc-fes:filter"
# These shape a reply, and have no part in what is selected.
_OF_THE_REPLY = (
    *("service", "version", "request", "typenames", "namespaces", "outputformat", "srsname"),
    *("propertyname", "resulttype", "count", "startindex"),
)


def address(call: Call, **more: object) -> str:
    """Of the service, with capstore's own filters as they were given."""
    return f"{call.base}wfs{call.parameters.only(*OWN).query(**more)}"


def wants_json(call: Call) -> bool:
    given = call.parameters.one("outputformat") or GML
    name = re.sub(r'[ +"]', "", given.lower())
    if not re.fullmatch(f"{_GML_NAMES}|{_JSON_NAMES}", name):
        words = f"The format {quoted(given)} is not offered. Use {GML} or {GEOJSON}."
        raise invalid("outputformat", words)
    return "json" in name


def get_feature(offsets: Offsets, call: Call, connection: Connection) -> Reply:
    parameters = call.parameters
    ids = _ids(call)
    kind = _type(call, ids)
    writer = _Writer(call, kind)
    predicate = _predicate(call, kind, writer.crs, ids)
    conditions = kind.conditions(parameters, call.zone)
    ever = kind.shows == "history" and "state" not in parameters
    pager = OffsetPager(connection, conditions, predicate, ever_in_force=ever)
    start = parameters.number("startindex", 0, 10**12, 0)
    size = min(parameters.number("count", 0, 10**18, LARGEST_PAGE), LARGEST_PAGE)
    name = f"wfs {kind.name} {parameters.without(*_OF_THE_REPLY).canonical()}"
    head: dict[str, object] = {"timeStamp": datetime.now(UTC).isoformat(timespec="seconds")}
    if parameters.choice("resulttype", ("results", "hits")) == "hits" or not size:
        return writer.collection(head | {"numberMatched": offsets.count(name, pager)}, {})
    picked = offsets.pick(name, pager, start, size)
    features = load_whole(pager, picked.refs, "COUNT")
    if "storedquery_id" in parameters:
        if not features:
            raise _not_found()
        return writer.single(*features.popitem())
    head["numberMatched"] = picked.matched
    for link, position in ("next", start + size), ("previous", max(start - size, 0)):
        if picked.more if link == "next" else start:
            head[link] = f"{call.base}wfs{parameters.query(startindex=position, count=size)}"
    return writer.collection(head, features)


def _not_found() -> WfsError:
    """It reads the same for what is hidden as for what never was."""
    return WfsError("NotFound", "id", "There is no such feature.", 404)


def _ids(call: Call) -> list[str]:
    query = call.parameters.one("storedquery_id")
    if query is None and "id" not in call.parameters:
        return re.findall(r"[^,()\s]+", call.parameters.one("resourceid") or "")
    if required(call.parameters, "storedquery_id") not in BY_ID:
        raise invalid("storedquery_id", f"The only stored query is {BY_ID[0]}.")
    if "resourceid" in call.parameters:
        raise invalid("resourceid", "RESOURCEID can't go with a stored query.")
    if (given := required(call.parameters, "id")).partition(".")[0] not in TYPES:
        raise _not_found()
    return [given]


def _type(call: Call, ids: list[str]) -> FeatureType:
    of_ids = {text.partition(".")[0] for text in ids}
    kinds = types_named(call.parameters) or [TYPES[name] for name in of_ids & TYPES.keys()]
    if len(kinds) > 1:
        raise unsupported("typenames", "GetFeature takes one feature type at a time, and no join.")
    if not kinds:
        raise missing("typenames")
    return kinds[0]


def _predicate(call: Call, kind: FeatureType, own: crs.Crs, ids: list[str]) -> Predicate | None:
    """The standard allows only one of the three. Clients add a box to a filter, so all hold."""
    parameters = call.parameters
    if (parameters.one("filter_language") or _FES).lower() != _FES:
        raise unsupported("filter_language", "FILTER_LANGUAGE can only be OGC's Filter Encoding.")
    if (parameters.one("resolve") or "none").lower() != "none":
        raise unsupported("resolve", "RESOLVE can only be none: no feature refers to another.")
    parts: list[Predicate] = []
    if text := parameters.one("filter"):
        parts.append(fes.read_filter(text, kind, own))
    if text := parameters.one("bbox"):
        parts.append(Intersects(shapes.box_parameter(text, own)))
    if ids or "resourceid" in parameters:
        parts.append(fes.keys_of(ids, kind))
    return Logical("AND", tuple(parts)) if parts else None


class _Writer:
    """Both formats take their fields from the list that the schema is made from."""

    def __init__(self, call: Call, kind: FeatureType) -> None:
        self._kind = kind
        self._json = wants_json(call)
        self.crs = crs.crs_named(call.parameters.one("srsname") or crs.WGS84, "srsname")
        self._fields = xml_fields(kind.layer)
        self._has_geometry = True
        names = re.findall(r"[^,()\s]+", call.parameters.one("propertyname") or "*")
        if names != ["*"]:
            wanted = [fes.field_named(name, kind, "propertyname") for name in names]
            pairs = zip(self._fields, fields(kind.layer), strict=True)
            self._fields = [field for field, own in pairs if own in wanted]
            self._has_geometry = None in wanted
        self._geometry = Rendered(self._shape, "null" if self._json else "")
        described = {"request": "DescribeFeatureType", "typenames": kind.qualified}
        location = address(call, service="WFS", version="2.0.0", **described)
        self._declared = declared("wfs gml cap", f"{WFS_SCHEMA} {gml3.NAMESPACE} {location}")

    def collection(self, head: dict[str, object], features: dict[Key, LayerFeature]) -> Reply:
        if self._json:
            return self._json_collection(head, features)
        matched = "unknown" if head["numberMatched"] is None else head["numberMatched"]
        head = head | {"numberMatched": matched, "numberReturned": len(features)}
        start = f"{DECLARATION}<wfs:FeatureCollection{self._declared}{attributes(head)}>\n"
        members = (b"<wfs:member>%b</wfs:member>\n" % text for text in self._each(features))
        return Reply(b"".join([xml_bytes(start), *members, b"</wfs:FeatureCollection>\n"]), GML)

    def single(self, key: Key, feature: LayerFeature) -> Reply:
        (text,) = self._each({key: feature})
        if self._json:
            return Reply(text, GEOJSON)
        tag, rest = text.split(b" ", 1)
        return Reply(
            b"%b%b%b %b\n" % (DECLARATION.encode(), tag, self._declared.encode(), rest), GML
        )

    def _json_collection(self, head: dict[str, object], features: dict[Key, LayerFeature]) -> Reply:
        links = [{"rel": rel, "href": head[rel]} for rel in ("next", "previous") if rel in head]
        more: dict[str, object] = {"numberReturned": len(features), "links": links}
        if head["numberMatched"] is not None:
            more["numberMatched"] = head["numberMatched"]
        if self.crs.is_mercator:
            # RFC 7946 has no other CRS, so this is the older GeoJSON's way to name one.
            more["crs"] = {"type": "name", "properties": {"name": crs.MERCATOR}}
        return Reply(geojson_collection(more, self._each(features)), GEOJSON)

    def _each(self, features: dict[Key, LayerFeature]) -> Iterator[bytes]:
        name = self._kind.name
        for key, feature in features.items():
            shape = self._geometry(
                feature if self._has_geometry else replace(feature, geometry=None)
            )
            if self._json:
                yield geojson_feature(f"{name}.{key}", feature, self._fields, shape)
            else:
                priority.give_way()
                yield xml_bytes(gml3.feature_text(feature, name, str(key), self._fields, shape))

    def _shape(self, geometry: Geometry) -> str:
        """GeoJSON has x first, however the CRS is spelt."""
        if (shape := self.crs.project(geometry)) is None:
            return "null" if self._json else ""
        if self._json:
            return shapely.to_geojson(shape)
        return gml3.geometry_text(shape if self.crs.y_first else crs.flipped(shape), self.crs.name)
