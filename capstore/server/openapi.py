"""The API's definition, in OpenAPI 3.0. Its filters come from the one table of them."""

import re
from importlib.metadata import version
from typing import Any

from capstore.query.features import LAYERS, fields
from capstore.server import catalogue, documents, items, monitoring
from capstore.server.catalogue import GEOJSON, GML, JSON_SCHEMA, KINDS, OPENAPI
from capstore.server.parameters import FILTERS, SELECTING
from capstore.server.replies import JSON, Call, Reply, as_json

Schema = dict[str, Any]

_TEXT: Schema = {"type": "string"}
_REFUSALS = {
    "400": "A parameter is unknown or bad. The description names it.",
    "404": "There is no such thing.",
    "500": "A fault in capstore.",
    "503": "The code is busy, too-slow or database.",
}


def document(call: Call) -> Reply:
    catalogue.check(call)
    parameters = {name: _filter(name) for name in FILTERS} | _standard_parameters()
    return as_json(
        {
            "openapi": "3.0.3",
            "info": {"title": call.options.title or "Alerts", "version": version("capstore")},
            "servers": [{"url": call.base.rstrip("/")}],
            "paths": _paths(),
            "components": {"parameters": parameters, "schemas": _schemas()},
        },
        OPENAPI,
    )


def _ref(kind: str, name: str) -> Schema:
    return {"$ref": f"#/components/{kind}/{name}"}


def _list(schema: Schema) -> Schema:
    return {"type": "array", "items": schema}


def _object(*required: str, **properties: Schema) -> Schema:
    return {"type": "object", "properties": properties} | (
        {"required": list(required)} if required else {}
    )


def _query(name: str, about: str, schema: Schema, explode: bool = False) -> Schema:
    place = {"name": name, "in": "query", "required": False, "style": "form", "explode": explode}
    return place | {"description": about, "schema": schema}


def _filter(name: str) -> Schema:
    metavar, about, many = (FILTERS[name][key] for key in ("metavar", "help", "many"))
    about = re.sub(r"--([a-z-]+)", lambda match: match[1].replace("-", "_"), about)
    if name == "scope":
        about = "Only Public alerts are served, so any other scope selects nothing."
    schema = {"type": "boolean"} if metavar is None else _list(_TEXT) if many else _TEXT
    return _query(name, f"{metavar}: {about}" if metavar else about, schema, many)


def _standard_parameters() -> dict[str, Schema]:
    size = {"minimum": 1, "maximum": items.LARGEST_PAGE, "default": items.USUAL_PAGE}
    box = _list({"type": "number"}) | {"minItems": 4, "maxItems": 6}
    position = {"type": "integer", "minimum": 0}
    when = "In force at this instant, or at any time in START/END, where .. is an open end."
    return {
        "limit": _query("limit", "The most features on a page.", {"type": "integer"} | size),
        "bbox": _query("bbox", "West, south, east, north. Also matches what has no geometry.", box),
        "datetime": _query("datetime", f"{when} Default: now.", _TEXT),
        "strict": _query("strict", "Answer 503 while there is trouble.", {"type": "boolean"}),
        "after": _query("after", "Start after the feature with this id.", _TEXT),
        "offset": _query("offset", "Start at this position, counted from 0.", position),
        "startindex": _query("startindex", "The same as offset.", position),
    }


def _get(about: str, content: dict[str, Schema], names: Any = (), formats: Any = ()) -> Schema:
    parameters = [_ref("parameters", name) for name in names]
    if formats:
        parameters.append(_query("f", "The format.", _TEXT | {"enum": list(formats)}))
    refusal = {JSON: {"schema": _ref("schemas", "refusal")}}
    responses = {
        "200": {"description": about, "content": {k: {"schema": v} for k, v in content.items()}},
        "304": {"description": "It still has the ETag in If-None-Match."},
    } | {status: {"description": text, "content": refusal} for status, text in _REFUSALS.items()}
    return {"get": {"summary": about, "parameters": parameters, "responses": responses}}


def _paths() -> dict[str, Schema]:
    def described(about: str, schema: str) -> Schema:
        content = {JSON: _ref("schemas", schema), "text/html": _TEXT}
        return _get(about, content, SELECTING, catalogue.FORMATS)

    def json_schema(about: str) -> Schema:
        content = {JSON_SCHEMA: {"type": "object"}, "text/html": _TEXT}
        return _get(about, content, SELECTING, catalogue.FORMATS)

    landing = {JSON: _ref("schemas", "linked"), "text/html": _TEXT}
    paths = {
        "/": _get("The landing page, or the map.", landing, SELECTING, ["json", "html"]),
        "/conformance": described("The classes that it conforms to.", "conformance"),
        "/api": _get("This document.", {OPENAPI: {"type": "object"}}, SELECTING, ["json"]),
        "/collections": described("The layers.", "collections"),
    }
    others = {GML: _TEXT, "text/html": _TEXT}
    for layer in LAYERS:
        feature, path = _ref("schemas", layer), f"/collections/{layer}"
        page = _object(
            *("type", "features"),
            type=_TEXT,
            features=_list(feature),
            links=_list(_ref("schemas", "link")),
            numberMatched=KINDS["integer"],
            numberReturned=KINDS["integer"],
        )
        paths |= {
            path: described("The layer.", "collection"),
            f"{path}/items": _get(
                "A page of features: those with a geometry first, and then the oldest first.",
                *({GEOJSON: page} | others, (*SELECTING, *items.POSITIONS), items.FORMATS),
            ),
            f"{path}/items/{{featureId}}": _get(
                "One feature.", {GEOJSON: feature} | others, SELECTING, items.FORMATS
            ),
            f"{path}/schema": json_schema("Its fields and its type of geometry."),
            f"{path}/queryables": json_schema("The fields that are also parameters."),
            f"{path}/schema.xsd": _get("The schema of its GML.", {"application/xml": _TEXT}),
        }
    paths |= {
        "/atom.xml": _get("An Atom feed.", {documents.ATOM: _TEXT}, documents.FEED_PARAMETERS),
        "/rss.xml": _get("An RSS feed.", {documents.RSS: _TEXT}, documents.FEED_PARAMETERS),
        "/cap/{file}": _get("An alert, as CAP.", {documents.CAP: _TEXT}),
        "/alerts/{page}": _get("An alert's page.", {"text/html": _TEXT}),
        "/health": _get("Whether any job is overdue.", {JSON: {"type": "object"}}, ["strict"]),
        "/metrics": _get("Metrics for Prometheus.", {monitoring.PROMETHEUS: _TEXT}),
    }
    paths["/health"]["get"]["responses"]["503"] = {
        "description": "The database can't be used or, with strict, there is trouble.",
        "content": {JSON: {"schema": {"type": "object"}}},
    }
    for path, item in paths.items():
        for name in re.findall(r"\{(\w+)\}", path):
            item["get"]["parameters"].append(
                {"name": name, "in": "path", "required": True, "schema": _TEXT}
            )
    return paths


def _schemas() -> dict[str, Schema]:
    links = _list(_ref("schemas", "link"))
    schemas = {
        "link": _object("href", "rel", href=_TEXT, rel=_TEXT, type=_TEXT, title=_TEXT),
        "linked": _object("links", title=_TEXT, description=_TEXT, links=links),
        "conformance": _object("conformsTo", conformsTo=_list(_TEXT)),
        "collection": _object("id", "links", id=_TEXT, title=_TEXT, links=links),
        "collections": _object(
            "links", "collections", links=links, collections=_list(_ref("schemas", "collection"))
        ),
        "refusal": _object("code", code=_TEXT, description=_TEXT),
    }
    for layer, kind in LAYERS.items():
        values = {field.name: KINDS[field.kind] | {"nullable": True} for field in fields(layer)}
        geometry = _object(type=_TEXT | {"enum": [kind]}) | {"nullable": True}
        schemas[layer] = _object(
            *("type", "id", "geometry", "properties"),
            type=_TEXT,
            id=_TEXT,
            geometry=geometry,
            properties=_object(**values),
        )
    return schemas
