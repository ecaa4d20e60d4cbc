"""The report's maps: time under warning and the highest level, by region or on a grid."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.levels import LEVELS
from capstore.common.palette import BY_LEVEL
from capstore.export.choropleth import Class, classes
from capstore.export.report import background, labels
from capstore.export.report.projection import Projection, Square, path
from capstore.query import review
from capstore.query.regions import Region
from capstore.query.selection import Box, Selection
from capstore.query.stats import Tallies, Tally, tally

# A table lists every region if they are few, and otherwise the first.
_ALL_ROWS, _FIRST_ROWS, _SQUARE_ROWS = 30, 15, 10
# Neighbouring squares lie in one area, so many are looked at to find a few different names.
_SQUARES_TO_NAME = 200
# With more regions than this, the map closes in on those that were warned.
_FEW_REGIONS = 60
# Up to this many days, a count of days is too coarse to tell places apart.
_BY_HOURS_DAYS = 7
# In units of the page. A smaller region is drawn as a dot.
_SMALLEST_REGION = 2.5

Place = tuple[float, float]


class Outline(NamedTuple):
    # SVG path data of a region's surfaces and its lines, and the places of its dots.
    surface: str
    lines: str
    dots: list[Place]


class Shape(NamedTuple):
    name: str
    tally: Tally
    colour: str
    outline: Outline


class Row(NamedTuple):
    name: str
    detail: str
    tally: Tally
    # Where its number stands on the map, if there is room.
    at: Place | None = None


class Map(NamedTuple):
    # What it shows: days, hours or level.
    measure: str
    legend: list[tuple[str, str]]
    shapes: list[Shape]
    rows: list[Row]
    towns: list[tuple[str, float, float]]


class Atlas:
    """The maps of one selection. They show the user's regions, or else the squares of a grid."""

    def __init__(
        self, selection: Selection, regions: list[Region], boxes: list[Box], min_overlap: float
    ) -> None:
        self._selection, self._min_overlap = selection, min_overlap
        self._outlines: dict[str, Outline] = {}
        # Of the grid's squares.
        self.side: str | None = None
        if not regions:
            self.projection = Projection(boxes)
            self.side, squares = self.projection.grid()
            regions = [self._region(f"{at:05}", square) for at, square in enumerate(squares)]
        self._regions = {region.code: region for region in regions}
        self.counts = self._count("region")
        if not self.side:
            self.projection = Projection(_boxes(regions, self.counts))
        self.background = background.drawn(self.projection)

    def _region(self, code: str, square: Square) -> Region:
        left, top, size = square.on_page
        edges = f"M{left:.1f} {top:.1f}h{size:.1f}v{size:.1f}h-{size:.1f}Z"
        self._outlines[code] = Outline(edges, "", [])
        return Region(code, _position(square), square.outline)

    def _count(self, *by: str) -> Tallies:
        regions = list(self._regions.values())
        return tally(self._selection, by, regions=regions, min_overlap=self._min_overlap)

    def by_time(self) -> Map:
        is_long = any(row.days_covered > _BY_HOURS_DAYS for row in self.counts)

        def value(row: Tally) -> int:
            return row.days_covered if is_long else math.ceil(row.hours_covered)

        values = [value(row) for row in self.counts]
        # One large area gives many squares one value, which must not use up the classes.
        colours = classes(set(values) if self.side else values)
        return self._map(
            "days" if is_long else "hours",
            sorted(self.counts, key=lambda row: (-value(row), *_tiebreak(row))),
            lambda row: next(colour for _, high, colour in colours if value(row) <= high),
            _legend(colours, bool(self.side)),
        )

    def by_level(self) -> Map:
        """Each region's figures are those of its highest level."""

        def rank(row: Tally) -> int:
            return LEVELS.index(str(row.group["level"]))

        in_force = [row for row in self._count("region", "level") if row.hours_covered]
        peaks = {_code(row): row for row in sorted(in_force, key=rank)}.values()
        seen = {row.group["level"] for row in peaks}
        return self._map(
            "level",
            sorted(peaks, key=lambda row: (-rank(row), *_tiebreak(row))),
            lambda row: BY_LEVEL.styles[str(row.group["level"])].colour,
            [(labels.level(name), BY_LEVEL.styles[name].colour) for name in LEVELS if name in seen],
        )

    def _map(
        self,
        measure: str,
        ranked: list[Tally],
        colour: Callable[[Tally], str],
        legend: list[tuple[str, str]],
    ) -> Map:
        if self.side:
            ranked = [row for row in ranked if row.hours_covered]
        shapes = [
            Shape(row.name or _code(row), row, colour(row), self._outline(_code(row)))
            for row in reversed(ranked)
        ]
        named = self._named_squares(ranked) if self.side else _named_regions(ranked)
        rows = list(self._numbered(named))
        towns = background.towns(self.projection, [row.at for row in rows if row.at])
        return Map(measure, legend, shapes, rows, list(towns))

    def _outline(self, code: str) -> Outline:
        if code not in self._outlines:
            self._outlines[code] = Outline(*_on_page(self.projection, self._regions[code].outline))
        return self._outlines[code]

    def _named_squares(self, ranked: list[Tally]) -> Iterator[Row]:
        """The first square of each area, under the issuer's name for that."""
        top = ranked[:_SQUARES_TO_NAME]
        wanted = [(self._regions[_code(row)].outline, row.group.get("level")) for row in top]
        names = review.area_names(self._selection, wanted)
        firsts: dict[str, Tally] = {}
        for at, row in enumerate(top):
            firsts.setdefault(names.get(at, ""), row)
        for name, row in list(firsts.items())[:_SQUARE_ROWS]:
            yield Row(name, row.name or "", row)

    def _numbered(self, rows: Iterator[Row]) -> Iterator[Row]:
        taken: list[Place] = []
        for row in rows:
            at = None
            if parts := self.projection.drawn(self._regions[_code(row.tally)].outline):
                largest = max(parts, key=lambda part: part.area)
                centre = largest.representative_point()
                # Beside a small region, so that the number doesn't hide its colour.
                steps = [(0, 0)] * (bool(self.side) or largest.area > 150)
                steps += [(10, -6), (-10, -6), (10, 7), (-10, 7), (0, -12), (0, 12)]
                places = ((round(centre.x + x, 1), round(centre.y + y, 1)) for x, y in steps)
                at = next((it for it in places if background.is_clear(it, taken, 13, 11)), None)
            taken += [at] if at else []
            yield row._replace(at=at)


def _code(row: Tally) -> str:
    return str(row.group["region"])


def _tiebreak(row: Tally) -> tuple[float, int, str]:
    return -row.hours_covered, -row.chains, _code(row)


def _named_regions(ranked: list[Tally]) -> Iterator[Row]:
    for row in ranked if len(ranked) <= _ALL_ROWS else ranked[:_FIRST_ROWS]:
        code = _code(row)
        yield Row(row.name or code, code if row.name and row.name != code else "", row)


def _position(square: Square) -> str:
    lat, lon = abs(square.lat), abs(square.lon)
    return f"{lat:.2f}°{'NS'[int(square.lat < 0)]} {lon:.2f}°{'EW'[int(square.lon < 0)]}"


def _boxes(regions: list[Region], counts: Tallies) -> list[Box]:
    warned = {_code(row) for row in counts if row.hours_covered}
    if len(regions) > _FEW_REGIONS and warned:
        regions = [region for region in regions if region.code in warned]
    parts = shapely.get_parts(shapely.get_parts([region.outline for region in regions]))
    return [part.bounds for part in parts if not part.is_empty]


def _legend(colours: Sequence[Class], is_grid: bool) -> list[tuple[str, str]]:
    """A square with no warning is not drawn."""
    return [
        (f"{low:,}–{high:,}" if low < high else f"{high:,}", colour)
        for low, high, colour in colours
        if high or not is_grid
    ]


def _on_page(projection: Projection, shape: Geometry) -> tuple[str, str, list[tuple[float, float]]]:
    parts = projection.drawn(shape)
    if not parts:
        return "", "", []
    left, top, right, bottom = shapely.total_bounds(parts)
    if max(right - left, bottom - top) < _SMALLEST_REGION:
        return "", "", [(round((left + right) / 2, 1), round((top + bottom) / 2, 1))]
    points, lines, surfaces = (
        [part for part in parts if shapely.get_dimensions(part) == at] for at in range(3)
    )
    dots = shapely.get_coordinates(points).round(1).tolist()
    return path(surfaces), path(lines), list(map(tuple, dots))
