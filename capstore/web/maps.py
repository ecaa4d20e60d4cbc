"""Alerts as the map's script takes them, from the exported site and the server alike."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.cap.file_names import stem
from capstore.common.palette import BY_LEVEL
from capstore.geo import globe
from capstore.query.features import LayerFeature
from capstore.query.folding import folded
from capstore.query.matches import Match, MatchedAlert
from capstore.query.titles import title

# About 10 cm, so that the script can tell which side of an outline a point is on.
UNITS_PER_DEGREE = 1_000_000
LAYERS = ("all", "events")

Entry = dict[str, Any]
# The state that each alert, info and area has from its end on.
EndStates = dict[tuple[Any, ...], str]


class MapData:
    """Each shape is held once. A `tolerance` in degrees thins them, and None drops them."""

    def __init__(self, ends: EndStates, tolerance: float | None = 0) -> None:
        self._ends = ends
        self._tolerance = tolerance
        self._positions: dict[Any, int] = {}
        self.shapes: list[Any] = []

    def entry(self, selected: MatchedAlert, features: list[LayerFeature]) -> Entry:
        """Its parts carry their periods, so that the script can tell their state at any time."""
        infos: dict[int | None, tuple[int, Entry]] = {}
        parts = []
        for feature in features:
            match = feature.match
            if match.info_id not in infos:
                infos[match.info_id] = len(infos), _info(selected, match)
            part = {
                "info": infos[match.info_id][0],
                "shape": self._position(feature),
                "area": feature.area.description,
                "from": round(match.starts_at.timestamp()),
                "until": round(match.ends_at.timestamp()),
                "end": shown(selected, self._ends[match[:3]]),
            }
            parts.append(part | {"location": True} if feature.kind else part)
        return {
            "stem": stem(selected.alert),
            "sent": round(selected.alert.sent.instant.timestamp()),
            "status": selected.alert.status,
            "chain": selected.all_matches[0].chain_id,
            "infos": [info for _, info in infos.values()],
            "parts": parts,
        }

    def alone(self, entry: Entry) -> Entry:
        """The data of a map that has this one alert."""
        used = {part["shape"] for part in entry["parts"]} - {None}
        return {"shapes": {at: self.shapes[at] for at in sorted(used)}, "alerts": [entry]}

    def _position(self, feature: LayerFeature) -> int | None:
        if (geometry := feature.geometry) is None:
            return None
        if feature.geometry_key not in self._positions:
            self._positions[feature.geometry_key] = len(self.shapes)
            self.shapes.append(
                None if self._tolerance is None else shapes([geometry], self._tolerance)[0]
            )
        return self._positions[feature.geometry_key]


def shown(selected: MatchedAlert, state: str) -> str:
    """No page may say "All clear" of a warning that was only changed."""
    return "notice" if state == "all_clear" and selected.is_changed() else state


def words(selected: MatchedAlert) -> str:
    """What the search looks in, in every language. The server's is in query/timeline.sql."""
    alert = selected.alert
    texts = [alert.identifier, alert.sender, alert.note]
    for info in alert.infos:
        texts += info.event, info.headline, info.description, info.sender_name
        texts += [area.description for area in info.areas]
    return folded(" ".join(dict.fromkeys(" ".join(filter(None, texts)).split())))


def _info(selected: MatchedAlert, match: Match) -> Entry:
    info = selected.info(match)
    return {
        "language": match.language if info else "",
        "title": title(selected, match),
        "event": info.event if info else "",
        "severity": (info and info.severity) or "Unknown",
        "level": BY_LEVEL.value(match),
        "hazards": match.hazards or [],
    }


def shapes(geometries: Sequence[Geometry], tolerance: float) -> list[Entry]:
    """Many at once, as each call of shapely or numpy costs more than a small shape does."""
    whole = np.array(geometries, dtype=object)
    boxes = shapely.bounds(whole)
    for at in np.flatnonzero(boxes[:, 2] - boxes[:, 0] > 180):
        whole[at] = _in_one_piece(whole[at])
    if tolerance:
        whole = shapely.simplify(whole, tolerance)
    found: list[Entry] = [
        {"box": box, "polygons": [], "lines": [], "points": []}
        for box in shapely.bounds(whole).tolist()
    ]
    members, owners = shapely.get_parts(whole, return_index=True)
    parts, of_member = shapely.get_parts(members, return_index=True)
    owners, dimensions = owners[of_member], shapely.get_dimensions(parts)
    for dimension, name in enumerate(("points", "lines")):
        if (chosen := dimensions == dimension).any():
            for owner, text in zip(owners[chosen].tolist(), _steps(parts[chosen]), strict=True):
                found[owner][name].append(text)
    polygons: list[list[str]] = []
    for owner in owners[dimensions == 2].tolist():
        polygons.append([])
        found[owner]["polygons"].append(polygons[-1])
    rings, of_polygon = shapely.get_rings(parts[dimensions == 2], return_index=True)
    for at, text in zip(of_polygon.tolist(), _steps(rings), strict=True):
        polygons[at].append(text)
    return found


def _steps(lines: Any) -> list[str]:
    """A point and then the step to each next one. As text, which many pages can then repeat."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    points = np.rint(points * UNITS_PER_DEGREE).astype(np.int64)
    points[1:] -= points[:-1] * (line[1:] == line[:-1])[:, None]
    numbers = list(map(str, points.ravel().tolist()))
    ends = (2 * shapely.get_num_coordinates(lines).cumsum()).tolist()
    return [" ".join(numbers[start:end]) for start, end in pairwise([0, *ends])]


def _in_one_piece(geometry: Geometry) -> Geometry:
    """Footprints are split at the antimeridian. This joins them, with longitudes beyond 180."""
    west, _, east, _ = geometry.bounds
    parts = [
        shapely.transform(part, lambda points: points + (360, 0)) if part.centroid.x < 0 else part
        for dimension in (0, 1, 2)
        for part in globe.parts(geometry, dimension)
    ]
    box = shapely.total_bounds(parts)
    if box[2] - box[0] >= east - west:
        return geometry
    return shapely.union_all(shapely.make_valid(parts))
