"""Which of a watch's places each footprint touches."""

from collections.abc import Iterable, Mapping

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.db.connection import Connection, array
from capstore.query.conditions import UNCERTAIN
from capstore.query.place import shapes_of
from capstore.watch.rule import WatchRule

# Stands for the whole of a watch that has no file of places, and for a place that is not known.
UNNAMED = ""
_SHAPES = """
SELECT footprint_id, ST_AsBinary(geom), ST_AsBinary(points) FROM cap.footprint
WHERE footprint_id = ANY (%s)
"""
_FOOTPRINTS_PER_FETCH = 500
# Several times what a continent has current.
_MOST_REMEMBERED = 100_000

Box = tuple[float, float, float, float]


class Coverage:
    """`places` is None for a watch that has no file."""

    def __init__(self, rule: WatchRule, places: Mapping[str, Geometry] | None) -> None:
        self._region = shapes_of(rule.region)
        self.has_file = places is not None
        self.names = [UNNAMED] if places is None else list(places)
        self._position = {name: at for at, name in enumerate(self.names)}
        self._tree = shapely.STRtree(list((places or {}).values()))
        # Footprints never change, so neither do these.
        self._hits: dict[int, frozenset[str]] = {}

    @property
    def is_everywhere(self) -> bool:
        return not self.has_file and not self._region

    @property
    def untestable(self) -> str:
        """The condition that an area may touch a place without its footprint doing so."""
        return "false" if self.is_everywhere else UNCERTAIN

    @property
    def box(self) -> Box:
        """An area outside this touches no place."""
        shapes = self._tree.geometries if self.has_file else self._region[:1]
        west, south, east, north = shapely.total_bounds(shapes) if len(shapes) else (0, 0, 0, 0)
        return float(west), float(south), float(east), float(north)

    def is_watched(self, name: str) -> bool:
        return name in self._position or name == UNNAMED

    def in_order(self, names: Iterable[str]) -> list[str]:
        """As the file has them, without the one that has no name."""
        last = len(self._position)
        return sorted(set(names) - {UNNAMED}, key=lambda x: (self._position.get(x, last), x))

    def hits(
        self, connection: Connection, footprint_ids: set[int | None]
    ) -> dict[int | None, frozenset[str]]:
        if self.is_everywhere:
            return dict.fromkeys(footprint_ids, frozenset(self.names))
        if len(self._hits) > _MOST_REMEMBERED:
            self._hits.clear()
        unknown = [key for key in footprint_ids if key and key not in self._hits]
        for start in range(0, len(unknown), _FOOTPRINTS_PER_FETCH):
            some = array(unknown[start : start + _FOOTPRINTS_PER_FETCH])
            for key, *parts in connection.execute(_SHAPES, [some], binary=True):
                self._hits[key] = self._touched(list(shapely.from_wkb([x for x in parts if x])))
        return {key: self._hits.get(key or 0, frozenset()) for key in footprint_ids}

    def _touched(self, parts: list[Geometry]) -> frozenset[str]:
        if not all(any(shape.intersects(part) for part in parts) for shape in self._region):
            return frozenset()
        if not self.has_file:
            return frozenset(self.names)
        found = (at for part in parts for at in self._tree.query(part, "intersects").tolist())
        return frozenset(self.names[at] for at in found)
