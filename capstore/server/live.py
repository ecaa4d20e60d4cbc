"""What the map's script asks for. These routes are no part of the public API."""

import hashlib
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from capstore.common.cache import SizedCache
from capstore.common.limits import MB
from capstore.common.palette import palette_named
from capstore.db.connection import Connection
from capstore.errors import UsageError
from capstore.geocodes.needs import credits
from capstore.query import timeline
from capstore.query.conditions import UNCERTAIN
from capstore.query.features import Flattener
from capstore.query.matches import Match
from capstore.query.public import PublicConditions, PublicSelection
from capstore.query.sources import any_in_use
from capstore.query.troubles import of_jobs, of_sources, public_kinds
from capstore.server.replies import JSON, Call, Reply, as_json, json_bytes
from capstore.web import maps

_NARROWING = ("bbox", "point", "level", "severity", "hazard", "event", "q")
ALERTS = (*_NARROWING, "at", "zoom", "limit", "unplaced")
HISTORY = (*_NARROWING, "from", "to", "limit")
HISTOGRAM = (*_NARROWING, "from", "step", "bins")
# The map says how many more there are.
_MOST_ALERTS = 3000
# Those that put what the map shows in doubt.
_SHOWN_TROUBLES = "source", "unfetched", "rejected", "conflict", "held-off"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# In seconds since then: about the years 70 to 9900.
_TIMES = -60_000_000_000, 250_000_000_000


class Recent:
    """Replies by what they were made from. Every open map asks again every few seconds."""

    def __init__(self) -> None:
        self._cache: SizedCache[bytes, bytes] = SizedCache(64 * MB)
        self._lock = threading.Lock()

    def get(self, key: bytes) -> bytes | None:
        with self._lock:
            return self._cache.get(key)

    def put(self, key: bytes, body: bytes) -> bytes:
        with self._lock:
            return self._cache.put(key, body, len(body))


def overview(call: Call, connection: Connection) -> Reply:
    selection = _selection(call, connection)
    times = timeline.overview(selection)._asdict()
    box = times.pop("box")
    # A quiet day is no archive: the map stays on now.
    if any_in_use(connection):
        times["ended"] = None
    seconds = {name: time and time.timestamp() for name, time in times.items()}
    return replace(as_json(seconds | {"box": box}), headers=_clock(selection))


def alerts(recent: Recent, call: Call, connection: Connection) -> Reply:
    selection = _selection(call, connection)
    limit = call.parameters.size(_MOST_ALERTS, _MOST_ALERTS)
    listing = timeline.current(selection, palette_named(call.options.palette), limit)
    # A quarter of a pixel at the equator, and so less than one wherever people live.
    tolerance = 360 / 1024 / 2 ** call.parameters.number("zoom", 0, 24, 24)
    key = hashlib.sha256(repr((listing.rows, tolerance)).encode()).digest()
    body = recent.get(key) or recent.put(key, json_bytes(_drawn(selection, listing, tolerance)))
    troubles = set(public_kinds(connection, (of_jobs, of_sources)))
    counts = {
        "total": listing.total,
        "inForce": listing.in_force,
        "everywhere": timeline.count_everywhere(selection),
        "credits": credits(connection),
        "late": "source" in troubles,
        "troubles": [kind for kind in _SHOWN_TROUBLES if kind in troubles],
    }
    return Reply(json_bytes(counts)[:-1] + b"," + body[1:], JSON, _clock(selection))


def history(call: Call, connection: Connection) -> Reply:
    since, until = _time(call, "from"), _time(call, "to")
    if since > until:
        raise UsageError("from must be before to.")
    selection = _selection(call, connection, status="all")
    limit = call.parameters.size(_MOST_ALERTS, _MOST_ALERTS)
    listing = timeline.history(selection, since, until, limit)
    return as_json({"total": listing.total} | _drawn(selection, listing, None))


def histogram(call: Call, connection: Connection) -> Reply:
    since, bins = _time(call, "from"), call.parameters.number("bins", 1, 400)
    step = call.parameters.number("step", 1, (_TIMES[1] - round(since.timestamp())) // bins)
    selection, palette = _selection(call, connection), palette_named(call.options.palette)
    return as_json({"counts": timeline.histogram(selection, palette, since, step, bins)})


def _clock(selection: PublicSelection) -> dict[str, str]:
    """A header, so that a body and its ETag change only when the alerts do."""
    return {"Capstore-Time": f"{selection.at.timestamp():.3f}"}


def _time(call: Call, name: str) -> datetime:
    return _EPOCH + timedelta(seconds=call.parameters.number(name, *_TIMES))


def _selection(call: Call, connection: Connection, **changes: Any) -> PublicSelection:
    filters, _ = call.parameters.filters(call.zone)
    conditions = PublicConditions(replace(filters, **changes))
    if call.parameters.flag("unplaced"):
        conditions.narrow(UNCERTAIN)
    if words := call.parameters.one("q"):
        timeline.search(conditions, words)
    return PublicSelection(connection, conditions)


def _drawn(
    selection: PublicSelection, listing: timeline.AlertList, tolerance: float | None
) -> dict[str, Any]:
    data = maps.MapData({row[:3]: row[len(Match._fields)] for row in listing.rows}, tolerance)
    flattener = Flattener(selection.connection, maps.LAYERS)
    entries = [
        data.entry(selected, features)
        for run in selection.bounded(iter(listing.groups))
        for selected, features in flattener.flatten(selection.load(run))
    ]
    return {"alerts": entries, "shapes": data.shapes}
