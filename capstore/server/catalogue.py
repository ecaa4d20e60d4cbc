"""OGC API Features: the landing page, conformance and collections."""

from typing import Any

from capstore.query.features import LAYERS, fields
from capstore.query.public import PublicConditions
from capstore.server import browsing, documents
from capstore.server.parameters import SELECTING
from capstore.server.replies import HTML, JSON, Call, Reply, as_json, not_found

GEOJSON = "application/geo+json"
GML = "application/gml+xml; version=3.2"
OPENAPI = "application/vnd.oai.openapi+json;version=3.0"
# GDAL and QGIS repeat the query of the address that they were given on every request. So each
# route takes the filters, and hands them on in its links.
PARAMETERS = (*SELECTING, "f")
FORMATS = ("json", "html")
JSON_SCHEMA = "application/schema+json"
KINDS: dict[str, dict[str, str]] = {
    "text": {"type": "string"},
    "time": {"type": "string", "format": "date-time"},
    "integer": {"type": "integer"},
    "real": {"type": "number"},
}
_CAPABILITIES = "service=WFS&request=GetCapabilities"
_RELATION = "http://www.opengis.net/def/rel/ogc/1.0/"
_QUERYABLE = ("identifier", "sender", "msg_type", "urgency", "severity", "level")
_ROLES = {"starts_at": "primary-interval-start", "ends_at": "primary-interval-end"}
_CLASSES = "http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/"
_CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
_ABOUT = {
    "areas": "Each area of each info of an alert. One that can't be placed has no geometry.",
    "points": "The areas that have circles of radius 0.",
    "event-points": "CAPAN event locations that are points.",
    "event-lines": "CAPAN event locations that are lines.",
    "event-areas": "CAPAN event locations that are polygons or circles.",
}


def link(rel: str, href: str, media_type: str, title: str) -> dict[str, str]:
    return {"href": href, "rel": rel, "type": media_type, "title": title}


def layer_of(call: Call) -> str:
    if (layer := call.path["layer"]) not in LAYERS:
        raise not_found(f"collection. Use one of: {', '.join(LAYERS)}")
    return layer


def check(call: Call, formats: tuple[str, ...] = ("json",)) -> str | None:
    """Refuse bad filters even where they are only handed on. Gives the format, if one is named."""
    call.parameters.size(1, 1)
    PublicConditions(*call.parameters.filters(call.zone))
    return call.parameters.choice("f", formats)


def _to(call: Call, path: str, f: str | None = None) -> str:
    return call.base + path + call.parameters.query(f=f)


def _wants_page(call: Call, other: str = JSON) -> bool:
    if form := check(call, FORMATS):
        return form == "html"
    return call.prefers(HTML, JSON) and call.prefers(HTML, other)


def _reply(call: Call, title: str, document: dict[str, Any], media_type: str = JSON) -> Reply:
    if _wants_page(call, media_type):
        return browsing.described(call, title, document)
    return as_json(document, media_type)


def landing(call: Call) -> Reply:
    if _wants_page(call):
        return documents.index(call)
    links = [
        link("self", _to(call, "", "json"), JSON, "This document"),
        link("alternate", f"{call.base}?f=html", "text/html", "The map"),
        link("service-desc", f"{call.base}api", OPENAPI, "The API's definition"),
        link("conformance", f"{call.base}conformance", JSON, "The standards that it follows"),
        link("data", _to(call, "collections"), JSON, "The layers"),
        link("related", f"{call.base}wfs?{_CAPABILITIES}", "application/xml", "The layers, by WFS"),
        link("related", f"{call.base}atom.xml", documents.ATOM, "The alerts in force, as Atom"),
        link("related", f"{call.base}rss.xml", documents.RSS, "The alerts in force, as RSS"),
    ]
    about = "Public alerts in the Common Alerting Protocol: what was in force where, and when."
    return as_json({"title": call.options.title or "Alerts", "description": about, "links": links})


def conformance(call: Call) -> Reply:
    classes = [_CLASSES + name for name in ("core", "oas30", "geojson")]
    return _reply(call, "Conformance", {"conformsTo": classes})


def collections(call: Call) -> Reply:
    own = link("self", _to(call, "collections"), JSON, "This document")
    layers = [_described(call, name) for name in LAYERS]
    return _reply(call, "Layers for a GIS", {"links": [own], "collections": layers})


def collection(call: Call) -> Reply:
    document = _described(call, layer_of(call))
    return _reply(call, document["title"], document)


def schema(call: Call) -> Reply:
    """As in Part 5. A client that reads it need not guess the fields from the first features."""
    layer = layer_of(call)
    geometry = {"format": f"geometry-{LAYERS[layer].lower()}", "x-ogc-role": "primary-geometry"}
    properties = {"geometry": geometry} | {
        name: KINDS[kind] | ({"x-ogc-role": _ROLES[name]} if name in _ROLES else {})
        for name, kind, _ in fields(layer)
    }
    return _json_schema(call, "schema", f"The fields of {layer}", properties)


def queryables(call: Call) -> Reply:
    """The fields that are also parameters, and select exactly the value that they are given."""
    layer = layer_of(call)
    own = {name: KINDS[kind] for name, kind, _ in fields(layer) if name in _QUERYABLE}
    geometry = {"geometry": {"format": f"geometry-{LAYERS[layer].lower()}"}}
    return _json_schema(call, "queryables", f"What {layer} can be filtered by", geometry | own)


def _json_schema(call: Call, name: str, title: str, properties: dict[str, Any]) -> Reply:
    document = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "$id": f"{call.base}collections/{layer_of(call)}/{name}",
        "title": title,
        "type": "object",
        "properties": properties,
        "additionalProperties": False,
    }
    return _reply(call, title, document, JSON_SCHEMA)


def _described(call: Call, layer: str) -> dict[str, Any]:
    path = f"collections/{layer}"
    return {
        "id": layer,
        "title": layer.replace("-", " ").capitalize(),
        "description": _ABOUT[layer],
        "itemType": "feature",
        "crs": [_CRS84],
        # Clients keep an extent and clip to it, and the next alert may be anywhere.
        "extent": {
            "spatial": {"bbox": [[-180, -90, 180, 90]], "crs": _CRS84},
            "temporal": {"interval": [[None, None]]},
        },
        "links": [
            link("self", _to(call, path), JSON, "This collection"),
            link("items", _to(call, f"{path}/items"), GEOJSON, "Its features, as GeoJSON"),
            link("items", _to(call, f"{path}/items", "gml"), GML, "Its features, as GML"),
            link("items", _to(call, f"{path}/items", "html"), "text/html", "Its features"),
            link(f"{_RELATION}schema", f"{call.base}{path}/schema", JSON_SCHEMA, "Its fields"),
            link(
                f"{_RELATION}queryables",
                f"{call.base}{path}/queryables",
                JSON_SCHEMA,
                "What it can be filtered by",
            ),
            link("describedby", f"{call.base}{path}/schema.xsd", "application/xml", "Its XSD"),
        ],
    }
