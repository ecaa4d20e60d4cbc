"""The layer views. They differ in a few words each, so they are made from a table."""

from collections.abc import Iterator
from typing import NamedTuple

from capstore.common.states import STATES

# Comments for the columns of the layer views, in their order. `id` is first and `geom` follows.
_ALERT_COLUMNS = {
    "cap_alert_id": "The alert, for joins to the tables.",
    "info_id": "Position of the info.",
    "identifier": "<identifier>.",
    "sender": "<sender>.",
    "sent": "<sent>.",
    "status": "<status>.",
    "msg_type": "<msgType>.",
    "scope": "<scope>; Public if it was absent.",
    "state": f"Now: one of {', '.join(STATES)}.",
    "starts_at": "In force from this instant.",
    "ends_at": "In force until this instant. Never in force unless it is after starts_at.",
    "language": "<language>.",
    "categories": "Each <category>.",
    "event": "<event>.",
    "response_types": "Each <responseType>.",
    "urgency": "<urgency>.",
    "severity": "<severity>.",
    "severity_rank": "4 for Extreme down to 0 for Unknown.",
    "certainty": "<certainty>.",
    "event_codes": "Each <eventCode> as name=value.",
    "effective": "<effective>.",
    "onset": "<onset>.",
    "expires": "<expires>.",
    "sender_name": "<senderName>.",
    "headline": "<headline>.",
    "description": "<description>.",
    "instruction": "<instruction>.",
    "web": "<web>.",
    "parameters": "Each <parameter> as name=value.",
}
_AREA_COLUMNS = {
    "area_id": "Position of the area.",
    "area_desc": "<areaDesc>.",
    "geocodes": "Each <geocode> as name=value.",
    "altitude": "<altitude> in feet.",
    "ceiling": "<ceiling> in feet.",
    "placed_by": "shapes or geocodes. Null if unplaced.",
}
_EVENT_COLUMNS = {"kind": "point, line, polygon or circle."}
_ENDS = {"id": "Unique in this view.", "geom": "Longitude and latitude. Null if there is none."}


class _Rows(NamedTuple):
    view: str
    columns: dict[str, str]
    # The table `g` that has the geometry, and its link to the row `r`.
    shapes: str
    link: str


_AREAS = _Rows(
    "area_row", _ALERT_COLUMNS | _AREA_COLUMNS, "cap.footprint", "g.footprint_id = r.footprint_id"
)
_EVENTS = _Rows(
    "event_row", _ALERT_COLUMNS | _EVENT_COLUMNS, "cap.event_location", "g.event_location_id = r.id"
)


class _LayerView(NamedTuple):
    comment: str
    rows: _Rows
    geometry: str
    kind: str
    condition: str = "true"
    in_force: bool = False


def _events(comment: str, dimension: int, kind: str, geometry: str = "g.geom") -> _LayerView:
    # A map's box may be tested before the condition, and casting another type would fail.
    fits = f"ST_Dimension(g.geom) = {dimension}"
    return _LayerView(comment, _EVENTS, f"CASE WHEN {fits} THEN {geometry} END", kind, fits)


_POINTS = _AREAS, "g.points", "MultiPoint", "g.points IS NOT NULL"
LAYERS = {
    "alert_area": _LayerView("One row per alert, info and area.", _AREAS, "g.geom", "MultiPolygon"),
    "alert_point": _LayerView("The areas that have circles of radius 0.", *_POINTS),
    "active_area": _LayerView(
        "Actual, Public areas in force now.", _AREAS, "g.geom", "MultiPolygon", in_force=True
    ),
    "active_point": _LayerView("Actual, Public points in force now.", *_POINTS, in_force=True),
    "event_point": _events(
        "CAPAN event locations that are points.", 0, "Point", "ST_GeometryN(g.geom, 1)"
    ),
    "event_line": _events("CAPAN event locations that are lines.", 1, "MultiLineString"),
    "event_area": _events("CAPAN event locations that are polygons or circles.", 2, "MultiPolygon"),
}


def statements() -> Iterator[str]:
    for name, layer in LAYERS.items():
        yield f"CREATE OR REPLACE VIEW cap.{name} {_body(layer)};"
        yield f"COMMENT ON VIEW cap.{name} IS '{layer.comment}';"
        for column, text in (layer.rows.columns | _ENDS).items():
            yield f"COMMENT ON COLUMN cap.{name}.{column} IS '{text}';"


def _body(layer: _LayerView) -> str:
    view, columns, shapes, link = layer.rows
    fields = ", ".join(f"r.{column}" for column in ("id", *columns))
    cast = f"::geometry({layer.kind}, 4326) AS geom"
    joined = (
        f"SELECT {fields}, {layer.geometry}{cast} FROM cap_internal.{view} r "
        f"LEFT JOIN {shapes} g ON {link} WHERE {layer.condition}"
    )
    if layer.in_force:
        now = "r.period @> now() AND r.status = 'Actual' AND r.scope = 'Public'"
        return f"WITH (security_barrier) AS {joined} AND {now}"
    # A subquery for each row, so that a reader's condition never meets a Private alert's shape.
    public = (
        f"SELECT {fields}, (SELECT {layer.geometry} FROM {shapes} g WHERE {link}){cast} "
        f"FROM cap_internal.public_{view} r WHERE NOT cap_internal.sees_all()"
    )
    if layer.condition != "true":
        public += f" AND EXISTS (SELECT FROM {shapes} g WHERE {link} AND {layer.condition})"
    # The barrier keeps a map's box from the index, so those who may see all go round it.
    return f"AS {joined} AND cap_internal.sees_all() UNION ALL {public}"
