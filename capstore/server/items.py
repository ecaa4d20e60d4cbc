"""OGC API Features: the features, as GeoJSON or GML."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

import shapely

from capstore.cap.file_names import stem
from capstore.common import priority
from capstore.db.connection import Connection
from capstore.errors import UsageError
from capstore.export import gml3
from capstore.export.job import ExportJob, ExportReport
from capstore.export.options import Options
from capstore.export.shapes import Rendered
from capstore.export.values import plain
from capstore.query.features import LayerFeature, fields
from capstore.query.filters import Filters
from capstore.query.paging import Key, LayerConditions, Pager
from capstore.query.public import PublicSelection
from capstore.query.selection import Box
from capstore.server import catalogue, documents
from capstore.server.catalogue import GEOJSON, GML, layer_of, link
from capstore.server.replies import JSON, Call, Reply, json_bytes, not_found

PARAMETERS = (*catalogue.PARAMETERS, "after")
FORMATS = ("json", "geojson", "gml")
USUAL_PAGE, LARGEST_PAGE = 100, 1000

Links = list[dict[str, str]]


class _PageSelection(PublicSelection):
    """The features of one page, in the place of a whole selection."""

    features: list[LayerFeature]

    def extent(self, *, events: bool = False, chains: bool = False) -> Box:
        shapes = [item.geometry for item in self.features if item.geometry is not None]
        west, south, east, north = shapely.total_bounds(shapes or [shapely.box(-180, -90, 180, 90)])
        return float(west), float(south), float(east), float(north)


class _PageJob(ExportJob):
    selection: _PageSelection

    def features(self, *layers: str) -> Iterator[LayerFeature]:
        for feature in self.selection.features:
            priority.give_way()
            yield feature


def page(call: Call, connection: Connection) -> Reply:
    layer, parameters = layer_of(call), call.parameters
    gml, limit = _wants_gml(call), parameters.size(LARGEST_PAGE, USUAL_PAGE)
    after = Key.read(parameters.one("after") or "")
    if "after" in parameters and after is None:
        raise UsageError("after takes the id of a feature. Follow the link named next.")
    filters, span = parameters.filters(call.zone)
    conditions = LayerConditions(filters, layer, span)
    selection = _PageSelection(connection, conditions)
    pager = Pager(selection, conditions)
    features, more = pager.page(limit, after)
    path = f"{call.base}collections/{layer}/items"
    links = _own_links(call, path, gml)
    if more:
        query = parameters.query(after=next(reversed(features)), **({"f": "gml"} if gml else {}))
        links.append(link("next", path + query, GML if gml else GEOJSON, "The next page"))
    if gml:
        return _gml(call, selection, layer, features.values(), links)
    head: dict[str, Any] = {"type": "FeatureCollection", "numberReturned": len(features)}
    if (matched := pager.count() if more or after else len(features)) is not None:
        head["numberMatched"] = matched
    geometry = Rendered(shapely.to_geojson, "null")
    members = b",\n".join(_geojson(*item, geometry) for item in features.items())
    body = json_bytes(head | {"links": links})[:-1] + b',"features":[\n' + members + b"]}"
    return Reply(body, GEOJSON, _header(links))


def one(call: Call, connection: Connection) -> Reply:
    """A feature keeps its address after it ends. Its state is that of now, or of `datetime`."""
    layer, gml = layer_of(call), _wants_gml(call)
    catalogue.check(call, FORMATS)
    filters, _ = call.parameters.filters(call.zone)
    anything = Filters(at=filters.at, timezone=filters.timezone, state="all", status="all")
    conditions = LayerConditions(anything, layer)
    selection, key = _PageSelection(connection, conditions), Key.read(call.path["id"])
    if key is None or (feature := Pager(selection, conditions).one(key)) is None:
        raise not_found("feature")
    collection, name = f"{call.base}collections/{layer}", stem(feature.alert)
    links = [
        *_own_links(call, f"{collection}/items/{key}", gml),
        link("collection", collection, JSON, "Its collection"),
        link("related", f"{call.base}alerts/{name}.html", "text/html", "Its alert's page"),
        link("related", f"{call.base}cap/{name}.xml", documents.CAP, "Its alert, as CAP"),
    ]
    if gml:
        return _gml(call, selection, layer, [feature], links)
    body = _geojson(key, feature, Rendered(shapely.to_geojson, "null"), links=links)
    return Reply(body, GEOJSON, _header(links))


def schema(call: Call) -> Reply:
    return Reply(gml3.schema(Options(layer=layer_of(call))).encode(), "application/xml")


def _wants_gml(call: Call) -> bool:
    if form := call.parameters.choice("f", FORMATS):
        return form == "gml"
    return (
        not call.prefers(GEOJSON, GML) and not call.prefers(JSON, GML) and call.prefers(GML, JSON)
    )


def _own_links(call: Call, path: str, gml: bool) -> Links:
    query = call.parameters.query
    return [
        link("alternate" if gml else "self", path + query(f="json"), GEOJSON, "As GeoJSON"),
        link("self" if gml else "alternate", path + query(f="gml"), GML, "As GML"),
    ]


def _header(links: Links) -> dict[str, str]:
    """GML has no place for links."""
    each = (f'<{item["href"]}>; rel="{item["rel"]}"; type="{item["type"]}"' for item in links)
    return {"Link": ", ".join(each).encode("ascii", "replace").decode()}


def _geojson(key: Key, feature: LayerFeature, geometry: Rendered, **more: Links) -> bytes:
    priority.give_way()
    properties = {field.name: plain(field, feature) for field in fields(feature.layer)}
    text = json_bytes({"type": "Feature", "id": str(key), "properties": properties, **more})
    return text[:-1] + f',"geometry":{geometry(feature)}}}'.encode()


def _gml(
    call: Call,
    selection: _PageSelection,
    layer: str,
    features: Iterable[LayerFeature],
    links: Links,
) -> Reply:
    selection.features = list(features)
    job = _PageJob(selection, io.BytesIO(), Options(dialect="gml3", layer=layer), ExportReport())
    location = f"{call.base}collections/{layer}/schema.xsd".replace("&", "%26")
    return Reply(b"".join(gml3.document(job, location)), GML, _header(links))
