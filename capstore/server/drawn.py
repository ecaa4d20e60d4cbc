"""The map's alerts and shapes as JSON. Each is made once, and kept until it changes."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.cache import RenderCache
from capstore.common.limits import MB
from capstore.query.features import Flattener, LayerFeature, footprint_geometries
from capstore.query.matches import Match, MatchedAlert
from capstore.query.public import PublicSelection, grouped
from capstore.query.timeline import AlertList
from capstore.server.replies import json_bytes
from capstore.web import maps

# Quotes in a text are escaped, so only the key can match.
_POSITION = re.compile(rb'"shape":\d+')
_REFERENCE_BYTES = 100
_EVENT_BYTES = 1000

# A footprint's id, or the geometry of an event location, which can change and keep its id.
Shape = int | Geometry


class _Entry(NamedTuple):
    # With %d for the position of each of its shapes in a reply.
    template: bytes
    shapes: list[Shape]

    def size(self) -> int:
        events = [shape for shape in self.shapes if not isinstance(shape, int)]
        sizes = [_EVENT_BYTES + 2 * len(shape.wkb) for shape in events]
        return len(self.template) + _REFERENCE_BYTES * len(self.shapes) + sum(sizes)


class Drawn:
    """One serves all visitors, whatever they filter by and wherever they look."""

    def __init__(self) -> None:
        self._entries: RenderCache[tuple[int, int], _Entry] = RenderCache(64 * MB, _Entry.size)
        self._shapes: RenderCache[tuple[Shape, float, int], bytes] = RenderCache(64 * MB, len)

    def members(
        self, selection: PublicSelection, listing: AlertList, tolerance: float | None
    ) -> bytes:
        """`alerts` and `shapes`, for a JSON object. `tolerance` is that of `maps.MapData`."""

        def made(keys: list[tuple[int, int]]) -> Iterator[_Entry]:
            rows = listing.matches([alert_id for alert_id, _ in keys])
            ends = {row[:3]: row[len(Match._fields)] for row in rows}
            flattener = Flattener(selection.connection, maps.LAYERS)
            for run in selection.bounded(iter(grouped(rows))):
                for selected, features in flattener.flatten(selection.load(run)):
                    yield _entry(selected, features, ends)

        def outlined(keys: list[tuple[Shape, float, int]]) -> Iterator[bytes]:
            ids = [shape for shape, _, _ in keys if isinstance(shape, int)]
            footprints = (
                shape
                for run in footprint_geometries(selection.connection, ids)
                for shape in maps.shapes(run, tolerance or 0)
            )
            for shape, _, _ in keys:
                if isinstance(shape, int):
                    yield json_bytes(next(footprints))
                else:
                    yield json_bytes(maps.shapes([shape], tolerance or 0)[0])

        positions: dict[Any, int] = {}
        alerts = [
            template % tuple([positions.setdefault(shape, len(positions)) for shape in shapes])
            for template, shapes in self._entries.reusing(listing.versions, made)
        ]
        shapes = [b"null"] * len(positions)
        if tolerance is not None:
            keys = [(shape, tolerance, listing.store_version) for shape in positions]
            shapes = list(self._shapes.reusing(keys, outlined))
        return b'"alerts":[%b],"shapes":[%b]' % (b",".join(alerts), b",".join(shapes))


def _entry(selected: MatchedAlert, features: list[LayerFeature], ends: maps.EndStates) -> _Entry:
    text = json_bytes(maps.MapData(ends, None).entry(selected, features))
    shapes: list[Any] = [
        feature.geometry if feature.kind else feature.match.footprint_id
        for feature in features
        if feature.geometry is not None
    ]
    return _Entry(_POSITION.sub(b'"shape":%d', text.replace(b"%", b"%%")), shapes)
