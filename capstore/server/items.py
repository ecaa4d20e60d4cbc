"""OGC API Features: the features, as GeoJSON, GML or a page."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from capstore.query.features import Field, LayerFeature, fields
from capstore.query.filters import Filters
from capstore.query.offset_paging import OffsetPager
from capstore.query.paging import Key, LayerConditions, Pager
from capstore.query.public import PublicSelection
from capstore.query.selection import Box
from capstore.server import browsing, catalogue, documents
from capstore.server.catalogue import GEOJSON, GML, layer_of, link
from capstore.server.offsets import Offsets, load_whole
from capstore.server.replies import HTML, JSON, Call, Reply, json_bytes, not_found

# Ways to say where a page starts. The last two are the same, and count from 0.
POSITIONS = ("after", "offset", "startindex")
PARAMETERS = (*catalogue.PARAMETERS, *POSITIONS)
FORMATS = ("json", "geojson", "gml", "html")
_MEDIA_TYPES = {"json": GEOJSON, "gml": GML, "html": "text/html"}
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

    def texts(self, layer: str, render: Callable[[LayerFeature], bytes]) -> Iterator[bytes]:
        for feature in self.selection.features:
            priority.give_way()
            yield render(feature)


def page(offsets: Offsets, call: Call, connection: Connection) -> Reply:
    layer, form = layer_of(call), _format(call)
    filters, span = call.parameters.filters(call.zone)
    conditions = LayerConditions(filters, layer, span)
    features, matched, following = _read_page(offsets, call, connection, conditions)
    path = f"{call.base}collections/{layer}/items"
    links = _own_links(call, path, form)
    if following:
        query = call.parameters.query(**following, **({"f": form} if form == "gml" else {}))
        links.append(link("next", path + query, _MEDIA_TYPES[form], "The next page"))
    if form == "gml":
        return _gml(call, _PageSelection(connection, conditions), layer, features.values(), links)
    if form == "html":
        return browsing.features(call, layer, features, matched, links)
    head: dict[str, Any] = {"numberReturned": len(features)}
    if matched is not None:
        head["numberMatched"] = matched
    geometry, own = Rendered(shapely.to_geojson, "null"), fields(layer)
    members = (geojson_feature(str(key), x, own, geometry(x)) for key, x in features.items())
    return Reply(geojson_collection(head | {"links": links}, members), GEOJSON, _header(links))


def _read_page(
    offsets: Offsets, call: Call, connection: Connection, conditions: LayerConditions
) -> tuple[dict[Key, LayerFeature], int | None, dict[str, object]]:
    """The features, how many all pages have if that is quick to tell, and where the next starts."""
    parameters = call.parameters
    limit = parameters.size(LARGEST_PAGE, USUAL_PAGE)
    given = [name for name in POSITIONS if name in parameters]
    if len(given) > 1:
        raise UsageError(f"{given[0]} can't go with {given[1]}. Give only one of them.")
    after = Key.read(parameters.one("after") or "")
    if "after" in parameters and after is None:
        raise UsageError("after takes the id of a feature. Follow the link named next.")
    if after or not (given or conditions.is_instant):
        pager = Pager(PublicSelection(connection, conditions), conditions)
        features, more = pager.page(limit, after)
        matched = pager.count() if more or after else len(features)
        return features, matched, {"after": next(reversed(features))} if more else {}
    # Esri's client names no position for its first page, so that one too must keep the order.
    start = parameters.number(given[0], 0, 10**12) if given else 0
    name = f"{conditions.layer} {parameters.without('limit', 'f', *POSITIONS).canonical()}"
    by_position = OffsetPager(connection, conditions)
    picked = offsets.pick(name, by_position, start, limit, true_first=True)
    if given:
        features = load_whole(by_position, picked.refs, "limit")
        return features, picked.matched, {given[0]: start + limit} if picked.more else {}
    features = by_position.load(picked.refs)
    more = picked.more or len(features) < len(picked.refs)
    return features, picked.matched, {"after": next(reversed(features))} if more else {}


def one(call: Call, connection: Connection) -> Reply:
    """A feature keeps its address after it ends. Its state is that of now, or of `datetime`."""
    layer, form = layer_of(call), _format(call)
    catalogue.check(call, FORMATS)
    filters, _ = call.parameters.filters(call.zone)
    anything = Filters(at=filters.at, timezone=filters.timezone, state="all", status="all")
    conditions = LayerConditions(anything, layer)
    selection, key = _PageSelection(connection, conditions), Key.read(call.path["id"])
    if key is None or (feature := Pager(selection, conditions).one(key)) is None:
        raise not_found("feature")
    collection, name = f"{call.base}collections/{layer}", stem(feature.alert)
    links = [
        *_own_links(call, f"{collection}/items/{key}", form),
        link("collection", collection, JSON, "Its collection"),
        link("related", f"{call.base}alerts/{name}.html", "text/html", "Its alert's page"),
        link("related", f"{call.base}cap/{name}.xml", documents.CAP, "Its alert, as CAP"),
    ]
    if form == "gml":
        return _gml(call, selection, layer, [feature], links)
    if form == "html":
        return browsing.feature(call, feature, links)
    geometry = Rendered(shapely.to_geojson, "null")(feature)
    body = geojson_feature(str(key), feature, fields(layer), geometry, links=links)
    return Reply(body, GEOJSON, _header(links))


def schema(call: Call) -> Reply:
    return Reply(gml3.schema(Options(layer=layer_of(call))).encode(), "application/xml")


def _format(call: Call) -> str:
    if form := call.parameters.choice("f", FORMATS):
        return "json" if form == "geojson" else form
    if call.prefers(GEOJSON, GML) or call.prefers(JSON, GML) or not call.prefers(GML, JSON):
        return "html" if call.prefers(HTML, GEOJSON) and call.prefers(HTML, JSON) else "json"
    return "gml"


def _own_links(call: Call, path: str, form: str) -> Links:
    titles = {"json": "As GeoJSON", "gml": "As GML", "html": "As a page"}
    return [
        link(
            "self" if name == form else "alternate",
            path + call.parameters.query(f=name),
            media_type,
            titles[name],
        )
        for name, media_type in _MEDIA_TYPES.items()
    ]


def _header(links: Links) -> dict[str, str]:
    """GML has no place for links."""
    each = (f'<{item["href"]}>; rel="{item["rel"]}"; type="{item["type"]}"' for item in links)
    return {"Link": ", ".join(each).encode("ascii", "replace").decode()}


def geojson_feature(
    name: str, feature: LayerFeature, layer_fields: Sequence[Field], geometry: str, **more: Links
) -> bytes:
    priority.give_way()
    properties = {field.name: plain(field, feature) for field in layer_fields}
    text = json_bytes({"type": "Feature", "id": name, "properties": properties, **more})
    return text[:-1] + f',"geometry":{geometry}}}'.encode()


def geojson_collection(head: dict[str, Any], members: Iterable[bytes]) -> bytes:
    start = json_bytes({"type": "FeatureCollection"} | head)[:-1]
    return start + b',"features":[\n' + b",\n".join(members) + b"]}"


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
