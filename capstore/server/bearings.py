"""What the map asks for once it shows the alerts: towns, boundaries, places and stories."""

import re
import threading

from capstore.common.cache import SizedCache
from capstore.common.limits import MB
from capstore.db.connection import Connection
from capstore.errors import UsageError
from capstore.query import outlines
from capstore.query.chain_stories import chain_stories
from capstore.query.filters import Filters
from capstore.query.public import PublicConditions, PublicSelection
from capstore.server.replies import JSON, Call, Reply, as_json, json_bytes
from capstore.web import ground

CELL = ("zoom", "x", "y")
_MOST_CHAINS = 50


class GroundCache:
    """The index of the boundaries, and the cells drawn from them, until a boundary changes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._ground: tuple[str, ground.Ground] | None = None
        self._cells: SizedCache[tuple[str, int, int, int], bytes] = SizedCache(32 * MB)

    def _current(self, connection: Connection) -> tuple[str, ground.Ground]:
        version = outlines.version(connection)
        if (held := self._ground) is None or held[0] != version:
            held = self._ground = version, ground.Ground(connection)
        return held

    def cell(self, call: Call, connection: Connection) -> Reply:
        zoom = call.parameters.number("zoom", 2, ground.MOST_ZOOM)
        x, y = (call.parameters.number(name, 0, 2 ** (zoom - 2) - 1) for name in "xy")
        version, current = self._current(connection)
        with self._lock:
            body = self._cells.get(key := (version, zoom, x, y))
        if body is None:
            body = json_bytes(current.cell(connection, zoom, ground.cell_box(zoom, x, y)))
            with self._lock:
                self._cells.put(key, body, len(body))
        return Reply(body, JSON)

    def places(self, call: Call, connection: Connection) -> Reply:
        return as_json(self._current(connection)[1].find(call.parameters.one("q") or ""))


def countries(_: Call) -> Reply:
    """It needs no connection, so the script asks for it first: it waits for the gazetteer."""
    return as_json(ground.countries())


def stories(call: Call, connection: Connection) -> Reply:
    ids = text.split(",") if (text := call.parameters.one("chains")) else []
    if len(ids) > _MOST_CHAINS or not all(re.fullmatch(r"[0-9]{1,18}", x) for x in ids):
        raise UsageError(f"chains takes up to {_MOST_CHAINS} whole numbers, with commas between.")
    selection = PublicSelection(connection, PublicConditions(Filters()))
    return as_json(chain_stories(selection, list(map(int, ids))))
