"""The layer views. They differ in a few words each, so they are made from a table."""

from collections.abc import Iterator
from typing import NamedTuple

from capstore.common.levels import LEVELS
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
    "placed_by": "shapes, geocodes or link. Null if unplaced.",
}
_EVENT_COLUMNS = {"kind": "point, line, polygon or circle."}
# These came later, so they follow `geom`.
_LAST_COLUMNS = {
    "chain_id": "The warning that it is a message of. See cap.chain.",
    "hazards": "What it warns of, the main one first, or else unknown.",
    "level": f"The colour of the warning: one of {', '.join(LEVELS)}.",
}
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
    # For a live view: when a row is shown. Such a view holds Actual, Public alerts only.
    when: str | None = None


def _events(comment: str, dimension: int, kind: str, geometry: str = "g.geom") -> _LayerView:
    # A map's box may be tested before the condition, and casting another type would fail.
    fits = f"ST_Dimension(g.geom) = {dimension}"
    return _LayerView(comment, _EVENTS, f"CASE WHEN {fits} THEN {geometry} END", kind, fits)


_IN_FORCE = "r.period @> now()"
_CURRENT = "(r.period @> now() OR r.pending @> now())"
_SURFACES = _AREAS, "g.geom", "MultiPolygon"
_POINTS = _AREAS, "g.points", "MultiPoint", "g.points IS NOT NULL"
LAYERS = {
    "alert_area": _LayerView("One row per alert, info and area.", *_SURFACES),
    "alert_point": _LayerView("The areas that have circles of radius 0.", *_POINTS),
    "active_area": _LayerView("Actual, Public areas in force now.", *_SURFACES, when=_IN_FORCE),
    "active_point": _LayerView("Actual, Public points in force now.", *_POINTS, when=_IN_FORCE),
    "current_area": _LayerView(
        "Actual, Public areas in force or to come.", *_SURFACES, when=_CURRENT
    ),
    "current_point": _LayerView(
        "Actual, Public points in force or to come.", *_POINTS, when=_CURRENT
    ),
    "event_point": _events(
        "CAPAN event locations that are points.", 0, "Point", "ST_GeometryN(g.geom, 1)"
    ),
    "event_line": _events("CAPAN event locations that are lines.", 1, "MultiLineString"),
    "event_area": _events("CAPAN event locations that are polygons or circles.", 2, "MultiPolygon"),
}
CHAIN_SURFACE = """(
    SELECT ST_Multi(ST_CollectionExtract(ST_Union(o.geom ORDER BY o.digest), 3))
    FROM cap.footprint o WHERE o.footprint_id = ANY (footprint_ids))"""
# The SQL and the comment of each column of cap.chain.
_CHAIN_COLUMNS = {
    "chain_id": ("chain_id", "The cap_alert_id of its earliest stored message."),
    "sender": ("sender", "That of its first message."),
    "identifier": ("identifier", "That of its first message."),
    "status": ("status", "Actual if any of its messages is."),
    "messages": ("messages", "How many it has."),
    "issued_at": ("issued_at", "When its first message was sent."),
    "onset": ("onset", "The onset that its first message gives."),
    "starts_at": ("starts_at", "When it first came into force, or was to."),
    "ends_at": ("ends_at", "When it is last in force. It never is unless this is after starts_at."),
    "state": (
        "cap_internal.chain_state(issued_at, in_force, pending, end_state, now())",
        "Now: active, pending, or how it ended.",
    ),
    "event": ("event", "As it was called at its peak."),
    "hazards": (
        "array_to_string(hazards, ' | ')",
        "All that it warned of, those at its peak first.",
    ),
    "level": ("level", "The highest that it had."),
    "severity": ("severity", "The highest that it had."),
    "lead_time": (
        "lead_time",
        "From its first message to the onset that this gives, or its start.",
    ),
    "geom": (f"{CHAIN_SURFACE}::geometry(MultiPolygon, 4326)", "All that it ever covered."),
}
# Those that the read-only role may select from.
VIEWS = (*LAYERS, "chain")


def statements() -> Iterator[str]:
    for name, layer in LAYERS.items():
        comments = layer.rows.columns | _ENDS | _LAST_COLUMNS
        yield from _view(name, _body(layer), layer.comment, comments)
    columns = ", ".join(f"{sql} AS {name}" for name, (sql, _) in _CHAIN_COLUMNS.items())
    body = (
        f"WITH (security_barrier) AS SELECT {columns} FROM cap_internal.chain_row "
        "WHERE is_whole = cap_internal.sees_all() AND (is_whole OR scope = 'Public')"
    )
    comments = {name: comment for name, (_, comment) in _CHAIN_COLUMNS.items()}
    yield from _view(
        "chain", body, "One row per warning, from its first message to its last.", comments
    )


def _view(name: str, body: str, comment: str, columns: dict[str, str]) -> Iterator[str]:
    yield f"CREATE OR REPLACE VIEW cap.{name} {body};"
    yield f"COMMENT ON VIEW cap.{name} IS '{comment}';"
    for column, text in columns.items():
        yield f"COMMENT ON COLUMN cap.{name}.{column} IS '{text}';"


def _body(layer: _LayerView) -> str:
    view, columns, shapes, link = layer.rows
    fields = ", ".join(f"r.{column}" for column in ("id", *columns))

    def select(geometry: str, chain_id: str) -> str:
        geom = f"{geometry}::geometry({layer.kind}, 4326) AS geom"
        last = (f"r.{chain_id if name == 'chain_id' else name} AS {name}" for name in _LAST_COLUMNS)
        return f"SELECT {fields}, {geom}, {', '.join(last)}"

    joined = f"FROM cap_internal.{view} r LEFT JOIN {shapes} g ON {link} WHERE {layer.condition}"
    if layer.when:
        shown = f"{layer.when} AND r.status = 'Actual' AND r.scope = 'Public'"
        head = select(layer.geometry, "scope_chain_id")
        return f"WITH (security_barrier) AS {head} {joined} AND {shown}"
    # A subquery for each row, so that a reader's condition never meets a Private alert's shape.
    public = (
        select(f"(SELECT {layer.geometry} FROM {shapes} g WHERE {link})", "scope_chain_id")
        + f" FROM cap_internal.public_{view} r WHERE NOT cap_internal.sees_all()"
    )
    if layer.condition != "true":
        public += f" AND EXISTS (SELECT FROM {shapes} g WHERE {link} AND {layer.condition})"
    # The barrier keeps a map's box from the index, so those who may see all go round it.
    whole = f"{select(layer.geometry, 'chain_id')} {joined} AND cap_internal.sees_all()"
    return f"AS {whole} UNION ALL {public}"
