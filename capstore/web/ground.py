"""What gives a reader bearings: towns and boundaries to draw, and places to find by name.

The server gives them cell by cell and search by search. An exported site has three scripts of them.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from statistics import median
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from capstore.db.connection import Connection
from capstore.query import outlines
from capstore.web import basemap
from capstore.web.gazetteer import Box, Gazetteer, Place, gazetteer, search_key

MOST_ZOOM = 12
_UNITS_PER_DEGREE = 10_000
# A scheme is drawn from the zoom at which its usual boundary is this many pixels wide.
_LEAST_PIXELS = 14
_STATES_FROM_ZOOM = 3
# Each cell has at most one town in each of this many squares a side.
_TOWN_SQUARES = 28
_MOST_FOUND = 40
# An exported site has this many towns of its alerts' countries, and all cities of this size.
_SITE_TOWNS, _CITY_PEOPLE = 20_000, 300_000
# Its boundaries are good to a pixel at this zoom, about 600 m.
_SITE_ZOOM = 8
_CREDIT = "// Place names from GeoNames, https://www.geonames.org/ (CC BY 4.0).\n"

Lines = list[list[int]]


def pixel(zoom: int) -> float:
    """In degrees of longitude."""
    return 360 / 256 / 2.0**zoom


def cell_box(zoom: int, x: int, y: int) -> Box:
    """Squares of 1,024 pixels' longitude, counted from 180° W and 90° S."""
    side = 1024 * pixel(zoom)
    return x * side - 180, y * side - 90, (x + 1) * side - 180, (y + 1) * side - 90


class NameIndex:
    """Finds places by the start of any word of their names, so München finds Stadt München."""

    def __init__(self, places: Iterable[Place]) -> None:
        self._entries = [
            ("".join(f"| {search_key(name)}" for name in place.names) + "|", place)
            for place in sorted(places, key=lambda place: (-place.population, len(place.names[0])))
        ]

    def find(self, key: str) -> list[Place]:
        found = [(keys, place) for keys, place in self._entries if f" {key}" in keys]
        found.sort(key=lambda entry: f"| {key}|" not in entry[0])
        return [place for _, place in found[:_MOST_FOUND]]


class Ground:
    """Of one version of a store's boundaries."""

    def __init__(self, connection: Connection) -> None:
        self._all = outlines.shown(connection)
        self._boxes = np.array([item.box for item in self._all]).reshape(-1, 4)
        widths: defaultdict[str, list[float]] = defaultdict(list)
        for item in self._all:
            widths[item.scheme].append(item.box[2] - item.box[0])
        self._from_zoom = {
            scheme: next(
                (zoom for zoom in range(MOST_ZOOM) if median(sizes) >= _LEAST_PIXELS * pixel(zoom)),
                MOST_ZOOM,
            )
            for scheme, sizes in widths.items()
        }

    def cell(self, connection: Connection, zoom: int, box: Box) -> dict[str, Any]:
        boxes = self._boxes
        touches = (boxes[:, :2] <= box[2:]).all(axis=1) & (boxes[:, 2:] >= box[:2]).all(axis=1)
        groups = self._lines(connection, np.asarray(touches), zoom, zoom, box)
        return _drawn(_towns_in(box), [(0, lines) for _, lines in groups])

    def find(self, text: str) -> list[Place]:
        """More than a reader is offered: the script ranks them, as it does a site's."""
        if not (key := search_key(text)):
            return []
        found = self._index.find(key)
        if world := gazetteer():
            found += _area_index(world).find(key) + world.towns_named(key, _MOST_FOUND)
        return [_with_names_like(place, key) for place in found]

    def site_scripts(self, connection: Connection, boxes: Sequence[Box]) -> dict[str, bytes]:
        """By file name. They hold what is near these boxes, or near the boundaries if none."""
        is_near = _Neighbourhood(boxes or [item.box for item in self._all])
        near = is_near(*((self._boxes[:, :2] + self._boxes[:, 2:]) / 2).T)
        towns: list[Place] = []
        places = list(_named(self._all[at] for at in np.flatnonzero(near)))
        if world := gazetteer():
            # Someone far from any warning looks for their town too.
            close = is_near(world.lon, world.lat)
            further = world.in_same_countries(close) & ~close
            numbers = [*np.flatnonzero(close).tolist(), *np.flatnonzero(further).tolist()]
            del numbers[_SITE_TOWNS:]
            cities = np.flatnonzero(world.population >= _CITY_PEOPLE).tolist()
            chosen = {number: world.town(number) for number in sorted({*numbers, *cities})}
            towns = list(chosen.values())
            countries = {chosen[number].country for number in numbers}
            places += [area for area in world.areas if not area.state or area.country in countries]
        groups = self._lines(connection, near, MOST_ZOOM, _SITE_ZOOM, None, is_near)
        contents = {
            "towns": _drawn(towns, []),
            "boundaries": _drawn([], groups),
            "places": places + towns,
        }
        return {
            f"{name}.js": f'{_CREDIT}capstoreGround("{name}",{_json(value)});\n'.encode()
            for name, value in contents.items()
        }

    @cached_property
    def _index(self) -> NameIndex:
        return NameIndex(_named(self._all))

    def _lines(
        self,
        connection: Connection,
        wanted: NDArray[Any],
        zoom: int,
        detail: int,
        box: Box | None,
        is_near: "_Neighbourhood | None" = None,
    ) -> list[tuple[int, tuple[str, Lines]]]:
        """Groups of lines that show by `zoom`, each with the zoom that it shows from."""
        by_zoom: defaultdict[int, dict[str, outlines.ShownBoundary]] = defaultdict(dict)
        for item in (self._all[at] for at in np.flatnonzero(wanted)):
            if (start := self._from_zoom[item.scheme]) <= zoom:
                # Two schemes often have the same outline.
                by_zoom[start].setdefault(item.digest, item)
        tolerance, groups = 0.7 * pixel(detail), []
        for start, items in sorted(by_zoom.items()):
            lines = shapely.from_wkb(outlines.lines(connection, list(items.values()), tolerance))
            groups.append((start, ("boundary", _steps(lines, box))))
        if zoom >= _STATES_FROM_ZOOM:
            states = basemap.state_lines()
            if is_near:
                states = states[is_near(*shapely.bounds(states)[:, :2].T)]
            lines = shapely.simplify(_clipped(states, box), tolerance)
            groups.append((_STATES_FROM_ZOOM, ("state", _steps(lines, None))))
        return groups


class _Neighbourhood:
    """Tells which points are within about two degrees of any of some boxes."""

    def __init__(self, boxes: Iterable[Box]) -> None:
        self._grid = np.zeros((360, 181), bool)
        corners = np.floor(np.array(list(boxes)).reshape(-1, 4) + (178, 88, 183, 93)).astype(int)
        for west, south, east, north in set(map(tuple, corners.tolist())):
            self._grid[np.arange(west, east) % 360, max(0, south) : north] = True

    def __call__(self, lon: NDArray[Any], lat: NDArray[Any]) -> NDArray[Any]:
        found: NDArray[Any] = self._grid[(lon + 180).astype(int) % 360, (lat + 90).astype(int)]
        return found


@cache
def _area_index(world: Gazetteer) -> NameIndex:
    return NameIndex(world.areas)


def countries() -> list[Place]:
    """The browser knows their names in its own language, and so needs them all."""
    world = gazetteer()
    return [area for area in world.areas if not area.state] if world else []


def _named(boundaries: Iterable[outlines.ShownBoundary]) -> Iterator[Place]:
    for item in boundaries:
        if item.name:
            west, south, east, north = (round(side, 4) for side in item.box)
            yield Place([item.name], item.code, "", 0, (west, south, east, north))


def _with_names_like(place: Place, key: str) -> Place:
    first, *others = place.names
    return place._replace(names=[first, *(name for name in others if key in search_key(name))])


def _towns_in(box: Box) -> list[Place]:
    """The largest of each small square, so that an empty region gets its labels too."""
    if (world := gazetteer()) is None:
        return []
    west, south, east, north = box
    lon, lat = world.lon, world.lat
    inside = np.flatnonzero((lon >= west) & (lon < east) & (lat >= south) & (lat < north))
    side = (east - west) / _TOWN_SQUARES
    squares = (lon[inside] - west) // side * (_TOWN_SQUARES + 1) + (lat[inside] - south) // side
    firsts = np.unique(squares, return_index=True)[1]
    return [world.town(number) for number in sorted(inside[firsts].tolist())]


def _drawn(towns: list[Place], groups: list[tuple[int, tuple[str, Lines]]]) -> dict[str, Any]:
    return {
        "units": _UNITS_PER_DEGREE,
        "towns": [(town.names[0], town.box[1], town.box[0], town.population) for town in towns],
        "lines": [{"from": zoom, "kind": kind, "steps": steps} for zoom, (kind, steps) in groups],
    }


def _clipped(lines: NDArray[Any], box: Box | None) -> NDArray[Any]:
    return shapely.clip_by_rect(lines, *box) if box else lines


def _steps(lines: NDArray[Any], box: Box | None) -> Lines:
    """As basemap's lines: a kind, which is not used here, a point, and the steps from there."""
    parts = shapely.get_parts(_clipped(lines, box))
    coordinates, owners = shapely.get_coordinates(parts, return_index=True)
    points = np.rint(coordinates * _UNITS_PER_DEGREE).astype(int)
    runs = np.split(points, np.flatnonzero(np.diff(owners)) + 1)
    return [
        [0, *np.diff(run, axis=0, prepend=[[0, 0]]).ravel().tolist()]
        for run in runs
        if len(run) > 1
    ]


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
