"""OGC API Features: the landing page, conformance and collections."""

from typing import Any

from capstore.query.features import LAYERS
from capstore.query.public import PublicConditions
from capstore.server import documents
from capstore.server.parameters import SELECTING
from capstore.server.replies import HTML, JSON, Call, Reply, as_json, not_found

GEOJSON = "application/geo+json"
GML = "application/gml+xml; version=3.2"
OPENAPI = "application/vnd.oai.openapi+json;version=3.0"
# GDAL and QGIS repeat the query of the address that they were given on every request. So each
# route takes the filters, and hands them on in its links.
PARAMETERS = (*SELECTING, "f")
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


def landing(call: Call) -> Reply:
    form = check(call, ("json", "html"))
    if form == "html" or (form is None and call.prefers(HTML, JSON)):
        return documents.index(call)
    links = [
        link("self", _to(call, "", "json"), JSON, "This document"),
        link("alternate", f"{call.base}?f=html", "text/html", "The map"),
        link("service-desc", f"{call.base}api", OPENAPI, "The API's definition"),
        link("conformance", f"{call.base}conformance", JSON, "The standards that it follows"),
        link("data", _to(call, "collections"), JSON, "The layers"),
        link("related", f"{call.base}atom.xml", documents.ATOM, "The alerts in force, as Atom"),
        link("related", f"{call.base}rss.xml", documents.RSS, "The alerts in force, as RSS"),
    ]
    about = "Public alerts in the Common Alerting Protocol: what was in force where, and when."
    return as_json({"title": call.options.title or "Alerts", "description": about, "links": links})


def conformance(call: Call) -> Reply:
    check(call)
    return as_json({"conformsTo": [_CLASSES + name for name in ("core", "oas30", "geojson")]})


def collections(call: Call) -> Reply:
    check(call)
    own = link("self", _to(call, "collections"), JSON, "This document")
    return as_json({"links": [own], "collections": [_described(call, name) for name in LAYERS]})


def collection(call: Call) -> Reply:
    layer = layer_of(call)
    check(call)
    return as_json(_described(call, layer))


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
        ],
    }
