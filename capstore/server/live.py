"""What the map's script asks for. These routes are no part of the public API."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from capstore.common.palette import palette_named
from capstore.db.connection import Connection
from capstore.errors import UsageError
from capstore.geocodes.needs import credits
from capstore.query import timeline
from capstore.query.conditions import UNCERTAIN
from capstore.query.public import PublicConditions, PublicSelection
from capstore.query.sources import any_in_use
from capstore.query.troubles import of_jobs, of_sources, public_kinds
from capstore.server.drawn import Drawn
from capstore.server.replies import JSON, Call, Reply, as_json, json_bytes

_NARROWING = ("bbox", "point", "level", "severity", "hazard", "event", "q")
ALERTS = (*_NARROWING, "at", "zoom", "limit", "unplaced")
HISTORY = (*_NARROWING, "from", "to", "limit")
HISTOGRAM = (*_NARROWING, "from", "step", "bins")
# The map says how many more there are.
_MOST_ALERTS = 3000
# Those that put what the map shows in doubt.
_SHOWN_TROUBLES = "source", "unfetched", "missed", "rejected", "conflict", "held-off"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# In seconds since then: about the years 70 to 9900.
_TIMES = -60_000_000_000, 250_000_000_000


def overview(call: Call, connection: Connection) -> Reply:
    selection = _selection(call, connection)
    times = timeline.overview(selection)._asdict()
    box = times.pop("box")
    # A quiet day is no archive: the map stays on now.
    if any_in_use(connection):
        times["ended"] = None
    seconds = {name: time and time.timestamp() for name, time in times.items()}
    return replace(as_json(seconds | {"box": box}), headers=_clock(selection))


def alerts(drawn: Drawn, call: Call, connection: Connection) -> Reply:
    selection = _selection(call, connection)
    limit = call.parameters.size(_MOST_ALERTS, _MOST_ALERTS)
    listing = timeline.current(selection, palette_named(call.options.palette), limit)
    # A quarter of a pixel at the equator, and so less than one wherever people live.
    tolerance = 360 / 1024 / 2 ** call.parameters.number("zoom", 0, 24, 24)
    members = drawn.members(selection, listing, tolerance)
    is_everywhere = not selection.conditions.place
    troubles = set(public_kinds(connection, (of_jobs, of_sources)))
    counts = {
        "total": listing.total,
        "inForce": listing.in_force,
        "everywhere": listing.in_force if is_everywhere else timeline.count_everywhere(selection),
        "credits": credits(connection),
        "late": "source" in troubles,
        "troubles": [kind for kind in _SHOWN_TROUBLES if kind in troubles],
    }
    return Reply(_joined(counts, members), JSON, _clock(selection))


def history(drawn: Drawn, call: Call, connection: Connection) -> Reply:
    since, until = _time(call, "from"), _time(call, "to")
    if since > until:
        raise UsageError("from must be before to.")
    selection = _selection(call, connection, status="all")
    limit = call.parameters.size(_MOST_ALERTS, _MOST_ALERTS)
    listing = timeline.history(selection, since, until, limit)
    return Reply(_joined({"total": listing.total}, drawn.members(selection, listing, None)), JSON)


def histogram(call: Call, connection: Connection) -> Reply:
    since, bins = _time(call, "from"), call.parameters.number("bins", 1, 400)
    step = call.parameters.number("step", 1, (_TIMES[1] - round(since.timestamp())) // bins)
    selection, palette = _selection(call, connection), palette_named(call.options.palette)
    return as_json({"counts": timeline.histogram(selection, palette, since, step, bins)})


def _joined(values: dict[str, Any], members: bytes) -> bytes:
    return b"%b,%b}" % (json_bytes(values)[:-1], members)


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
