"""The flattened feature that every layer format is written from."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.cap.model import DEFAULT_LANGUAGE, Alert, Area, Info, Pair, Time
from capstore.cap.values import join_pair, number
from capstore.common import priority
from capstore.common.cache import SizedCache
from capstore.common.limits import MB
from capstore.common.palette import BY_LEVEL, Palette
from capstore.db.connection import Connection, array
from capstore.geo.thinning import thinned
from capstore.query.matches import Chunk, Match, MatchedAlert

EVENT_LAYERS = ("event-points", "event-lines", "event-areas")
# Each holds one type of geometry, and matches one SQL view. Two more layers mix types: "all" has
# each area with its surface and points, and "events" has each event location.
LAYERS = {
    "areas": "MultiPolygon",
    "points": "MultiPoint",
    "event-points": "Point",
    "event-lines": "MultiLineString",
    "event-areas": "MultiPolygon",
}

# Each typed layer. "chains" has a row for each warning, with all that it ever covered.
GEOMETRY_TYPES = LAYERS | {"chains": "MultiPolygon"}

_FOOTPRINTS = """
SELECT footprint_id, ST_AsBinary(geom), ST_AsBinary(points)
FROM cap.footprint WHERE footprint_id = ANY (%s)
"""
_EVENTS = """
SELECT cap_alert_id, info_id, event_location_id, parameter_id, kind, ST_AsBinary(geom)
FROM cap.event_location WHERE cap_alert_id = ANY (%s) ORDER BY cap_alert_id, info_id, parameter_id
"""
_FOOTPRINTS_PER_STEP = 100
# Any offset can be added to these without leaving the years that Python and GDAL can hold.
_EARLIEST = datetime.min.replace(tzinfo=UTC) + timedelta(days=1)
_LATEST = datetime.max.replace(microsecond=0, tzinfo=UTC) - timedelta(days=1)
_NO_INFO, _NO_AREA = Info(None, "", "", "", ""), Area()


class ChainRow(NamedTuple):
    """As in the view cap.chain."""

    chain_id: int
    sender: str
    identifier: str
    status: str
    messages: int
    issued_at: datetime
    onset: datetime | None
    starts_at: datetime
    ends_at: datetime
    state: str
    hazards: str | None
    level: str | None
    severity: str | None
    # In hours.
    lead_time: float | None


@dataclass(slots=True)
class LayerFeature:
    layer: str
    alert: Alert
    # Empty where the alert has none.
    info: Info
    area: Area
    match: Match
    geometry: Geometry | None
    # Equal for equal geometries, so that a writer can reuse its text.
    geometry_key: tuple[str, int | None]
    # Of an event location.
    kind: str | None = None
    parameter_id: int | None = None
    # In the layer of chains, where the other fields are those of its message at its peak.
    chain: ChainRow | None = None


class Flattener:
    """Makes the features of some layers, and counts what only other layers could hold."""

    def __init__(self, connection: Connection, layers: Iterable[str], simplify: float = 0) -> None:
        self._connection = connection
        self._layers = set(layers)
        self._simplify = simplify
        self._cache: SizedCache[int, tuple[Any, Any]] = SizedCache(8 * MB)
        self.elsewhere: Counter[str] = Counter()

    def flatten(
        self, chunk: Chunk, ranks: Sequence[int] = (), palette: Palette = BY_LEVEL
    ) -> Iterator[tuple[MatchedAlert, list[LayerFeature]]]:
        """The queries run now, and the rest as the result is iterated.

        `ranks` come from `Selection.chunks_to_draw`, and keep a repeated alert from counting twice.
        """
        footprints = self._footprints(chunk)
        events = defaultdict(list)
        for row in self._connection.execute(_EVENTS, [array(chunk.ids)], binary=True):
            events[row[:2]].append(row[2:])

        def flattened() -> Iterator[tuple[MatchedAlert, list[LayerFeature]]]:
            for at, selected in enumerate(chunk):
                priority.give_way()
                left_out: list[tuple[str, Match]] = []
                features = list(self._areas(selected, footprints, left_out))
                if events:
                    features.extend(self._events(selected, events, left_out))
                for layer, match in left_out:
                    if not ranks or palette.rank(match) == ranks[at]:
                        self.elsewhere[layer] += 1
                yield selected, features

        return flattened()

    def _footprints(self, chunk: Chunk) -> dict[int | None, tuple[Any, Any]]:
        ids = {
            match.footprint_id for group in chunk.groups for match in group if match.footprint_id
        }
        found: dict[int | None, Any] = {key: self._cache.get(key) for key in ids}
        missing = array([key for key, value in found.items() if value is None])
        rows = self._connection.execute(_FOOTPRINTS, [missing], binary=True).fetchall()
        surfaces, points = (geometries([row[at] for row in rows], self._simplify) for at in (1, 2))
        for row, shapes in zip(rows, zip(surfaces, points, strict=True), strict=True):
            size = 2 * len(row[1] or b"") + len(row[2] or b"")
            found[row[0]] = self._cache.put(row[0], shapes, size)
        return found

    def _areas(
        self,
        selected: MatchedAlert,
        footprints: dict[int | None, tuple[Any, Any]],
        left_out: list[tuple[str, Match]],
    ) -> Iterator[LayerFeature]:
        for match in selected.matches:
            surface, points = footprints.get(match.footprint_id, (None, None))
            both = _together(surface, points)
            info, area = selected.info(match) or _NO_INFO, selected.area(match) or _NO_AREA
            for layer, geometry in ("areas", surface), ("points", points), ("all", both):
                if layer in self._layers and (geometry is not None or layer != "points"):
                    key = layer, match.footprint_id
                    yield LayerFeature(layer, selected.alert, info, area, match, geometry, key)
                elif geometry is not None and layer != "all" and "all" not in self._layers:
                    left_out.append((layer, match))

    def _events(
        self,
        selected: MatchedAlert,
        events: dict[Any, list[Any]],
        left_out: list[tuple[str, Match]],
    ) -> Iterator[LayerFeature]:
        for match in {match.info_id: match for match in selected.matches}.values():
            for location_id, parameter_id, kind, wkb in events.get(match[:2], ()):
                (geometry,) = geometries([wkb], self._simplify)
                dimension = int(shapely.get_dimensions(geometry))
                layer = "events" if "events" in self._layers else EVENT_LAYERS[dimension]
                if layer not in self._layers:
                    left_out.append((layer, match))
                    continue
                yield LayerFeature(
                    *(layer, selected.alert, selected.info(match) or _NO_INFO, _NO_AREA, match),
                    geometry=geometry if dimension else shapely.get_geometry(geometry, 0),
                    geometry_key=("event", location_id),
                    kind=kind,
                    parameter_id=parameter_id,
                )


def _together(surface: Any, points: Any) -> Any:
    if surface is None or points is None:
        return surface if points is None else points
    return shapely.GeometryCollection([surface, points])


def footprint_geometries(connection: Connection, ids: list[int]) -> Iterator[list[Geometry]]:
    """As the layer "all" has them, in this order. A few at a time, as each can be large."""
    for start in range(0, len(ids), _FOOTPRINTS_PER_STEP):
        priority.give_way()
        step = ids[start : start + _FOOTPRINTS_PER_STEP]
        found = {row[0]: row for row in connection.execute(_FOOTPRINTS, [array(step)], binary=True)}
        surfaces, points = (geometries([found[key][at] for key in step], 0) for at in (1, 2))
        yield list(map(_together, surfaces, points))


def geometries(wkbs: Sequence[bytes | None], simplify: float) -> Any:
    shapes = shapely.from_wkb(np.array(wkbs, dtype=object))
    if simplify:
        shapes = np.array([shape and thinned(shape, simplify) for shape in shapes])
    # Outer rings run anticlockwise, as GeoJSON, KML and GML 3 ask.
    return shapely.orient_polygons(shapes) if wkbs else []


def joined(items: Iterable[str | None]) -> str:
    """Gaps are kept, so that the values of several resources stay in step."""
    texts = [item or "" for item in items]
    return " | ".join(texts) if any(texts) else ""


def joined_pairs(pairs: list[Pair]) -> str:
    if len(pairs) == 1 and pairs[0][0] == pairs[0][2] == "":
        # The database has joined them.
        return pairs[0][1]
    return " | ".join([f"{p[0]}={p[1]}" if p[2] is None else join_pair(p) for p in pairs])


def in_zone(instant: datetime, zone: tzinfo | None) -> datetime:
    """A placeholder date at the very end of the calendar moves by up to two days."""
    if not 1 < instant.year < 9999:
        instant = min(max(instant, _EARLIEST), _LATEST).astimezone(UTC)
    return instant.astimezone(zone)


def _instant(time: Time | None) -> datetime | None:
    """In UTC, like the period: QGIS drops offsets, so times with different ones don't compare."""
    return in_zone(time.instant, UTC) if time else None


def _feet(text: str | None) -> float | None:
    return float(value) if (value := number(text)) else None


class Field(NamedTuple):
    name: str
    # text, time, integer or real. An empty text counts as no value.
    kind: str
    get: Callable[[LayerFeature], Any]


# Named as in the SQL views.
_COMMON = (
    Field("identifier", "text", lambda f: f.alert.identifier),
    Field("sender", "text", lambda f: f.alert.sender),
    Field("sent", "time", lambda f: _instant(f.alert.sent)),
    Field("status", "text", lambda f: f.alert.status),
    Field("msg_type", "text", lambda f: f.alert.msg_type),
    Field("scope", "text", lambda f: f.alert.scope or "Public"),
    Field("state", "text", lambda f: f.match.state),
    Field("starts_at", "time", lambda f: f.match.starts_at),
    Field("ends_at", "time", lambda f: f.match.ends_at),
    Field("source", "text", lambda f: f.alert.source),
    Field("restriction", "text", lambda f: f.alert.restriction),
    Field("addresses", "text", lambda f: f.alert.addresses),
    Field("codes", "text", lambda f: joined(f.alert.codes)),
    Field("note", "text", lambda f: f.alert.note),
    Field("references", "text", lambda f: f.alert.references),
    Field("incidents", "text", lambda f: f.alert.incidents),
    Field("info_id", "integer", lambda f: f.match.info_id),
    Field("language", "text", lambda f: f.match.info_id and (f.info.language or DEFAULT_LANGUAGE)),
    Field("categories", "text", lambda f: joined(f.info.categories)),
    Field("event", "text", lambda f: f.info.event),
    Field("response_types", "text", lambda f: joined(f.info.response_types)),
    Field("urgency", "text", lambda f: f.info.urgency),
    Field("severity", "text", lambda f: f.info.severity),
    Field("severity_rank", "integer", lambda f: f.match.severity_rank),
    Field("certainty", "text", lambda f: f.info.certainty),
    Field("audience", "text", lambda f: f.info.audience),
    Field("event_codes", "text", lambda f: joined_pairs(f.info.event_codes)),
    Field("effective", "time", lambda f: _instant(f.info.effective)),
    Field("onset", "time", lambda f: _instant(f.info.onset)),
    Field("expires", "time", lambda f: _instant(f.info.expires)),
    Field("sender_name", "text", lambda f: f.info.sender_name),
    Field("headline", "text", lambda f: f.info.headline),
    Field("description", "text", lambda f: f.info.description),
    Field("instruction", "text", lambda f: f.info.instruction),
    Field("web", "text", lambda f: f.info.web),
    Field("contact", "text", lambda f: f.info.contact),
    Field("parameters", "text", lambda f: joined_pairs(f.info.parameters)),
    Field("resource_descs", "text", lambda f: joined(r.description for r in f.info.resources)),
    Field("resource_uris", "text", lambda f: joined(r.uri for r in f.info.resources)),
)
_AREA = (
    Field("area_id", "integer", lambda f: f.match.area_id),
    Field("area_desc", "text", lambda f: f.area.description),
    Field("geocodes", "text", lambda f: joined_pairs(f.area.geocodes)),
    Field("altitude", "real", lambda f: _feet(f.area.altitude)),
    Field("ceiling", "real", lambda f: _feet(f.area.ceiling)),
    Field("placed_by", "text", lambda f: f.match.placed_by),
)
_EVENT = (Field("kind", "text", lambda f: f.kind),)
# These came later, so they follow whatever a format puts after the others.
_LAST = (
    Field("chain_id", "integer", lambda f: f.match.chain_id),
    Field("hazards", "text", lambda f: joined(f.match.hazards or ())),
    Field("level", "text", lambda f: f.match.level),
)
_CHAIN_KINDS = {
    **dict.fromkeys(("chain_id", "messages"), "integer"),
    **dict.fromkeys(("issued_at", "onset", "starts_at", "ends_at"), "time"),
    "lead_time": "real",
}
_CHAIN = (
    *(
        Field(name, _CHAIN_KINDS.get(name, "text"), attrgetter(f"chain.{name}"))
        for name in ChainRow._fields
    ),
    *(field for field in _COMMON if field.name in ("language", "event", "headline")),
)


def fields(layer: str, *own: Field) -> tuple[Field, ...]:
    """With a format's `own` fields in their place."""
    if layer == "chains":
        return _CHAIN + own
    return _COMMON + (_EVENT if layer.startswith("event") else _AREA) + own + _LAST
