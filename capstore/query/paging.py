"""A layer, one page at a time.

Pages run from the oldest message to the newest, and each starts after a feature, not at a count.
So an alert that arrives or ends between two pages shifts nothing, and an Update that replaces a
feature not yet read comes later than it, and is read in its place.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.db import statements
from capstore.query.features import EVENT_LAYERS, Feature, Flattener
from capstore.query.filters import Filters
from capstore.query.place import shapes_of
from capstore.query.public import MATCH, PublicCriteria, PublicSelection, Span, grouped
from capstore.query.selected import Match

_SQL = statements.load(__file__)
# A page ends early at this many vertices, about 20 MB.
_MOST_VERTICES = 1_000_000
# Up to this many alerts are loaded without first asking how large they are.
_FEW = 20
_KEY = re.compile(r"(-?[0-9]{1,11}|[0-9]{12})_([0-9a-f]{32})_([0-9]{1,9})_([0-9]{1,9})")


class Key(NamedTuple):
    """A feature's place in the order, and its id.

    It is made from the message alone. A row's number would show how many hidden alerts there are.
    """

    sent: int
    message: str
    info: int
    # The area, or the parameter of an event location.
    part: int

    def __str__(self) -> str:
        return "_".join(map(str, self))

    @classmethod
    def read(cls, text: str) -> Self | None:
        match = _KEY.fullmatch(text)
        return cls(int(match[1]), match[2], int(match[3]), int(match[4])) if match else None


class Page(NamedTuple):
    features: dict[Key, Feature]
    more: bool


class LayerCriteria(PublicCriteria):
    """`bbox` tests the layer's own geometry, which need not be the whole of the alert's area."""

    def __init__(self, filters: Filters, layer: str, span: Span | None = None) -> None:
        self.layer = layer
        self.box: Geometry | None = None
        if filters.bbox is not None:
            (self.box,) = shapes_of(Filters(bbox=filters.bbox))
        events = layer in EVENT_LAYERS
        super().__init__(replace(filters, bbox=None) if events else filters, span)
        touches = "true"
        if self.box is not None:
            wkb = shapely.to_wkb(shapely.set_srid(self.box, 4326), hex=True, include_srid=True)
            column = "e.geom" if events else "o.points" if layer == "points" else "o.geom"
            touches = self.bound(f"ST_Intersects({column}, {{}}::geometry)", wkb)
        if events:
            dimension = EVENT_LAYERS.index(layer)
            self.narrow(_SQL["has_event"].format(dimension=dimension, touches=touches))
        elif layer == "points" or self.box is not None:
            self.narrow(_SQL[f"has_{layer}"].format(touches=touches))


class Pager:
    def __init__(self, selection: PublicSelection, criteria: LayerCriteria) -> None:
        self._selection = selection
        self._criteria = criteria
        self._flattener = Flattener(selection.connection, [criteria.layer])

    def page(self, limit: int, after: Key | None) -> Page:
        features: dict[Key, Feature] = {}
        vertices = 0
        for key, feature in self._features(limit + 1, after, ">="):
            if after is None or key > after:
                if len(features) == limit or vertices > _MOST_VERTICES:
                    return Page(features, True)
                features[key] = feature
                vertices += shapely.get_num_coordinates(feature.geometry)
        return Page(features, False)

    def one(self, key: Key) -> Feature | None:
        return dict(self._features(None, key, "=")).get(key)

    def count(self) -> int | None:
        """Of all pages, where one quick query can tell."""
        criteria = self._criteria
        quick = criteria.in_force and not criteria.span
        if not quick or criteria.languages or criteria.layer in EVENT_LAYERS:
            return None
        return int(self._selection.rows(_SQL["count"], where=criteria.where())[0][0])

    def _features(
        self, batch: int | None, start: Key | None, relation: str
    ) -> Iterator[tuple[Key, Feature]]:
        criteria, selection = self._criteria, self._selection
        # Few alerts are in force at one time. Without the fence, the planner might look for them
        # by reading the whole archive in order.
        fence = "OFFSET 0" if criteria.in_force and not criteria.span else ""
        box = criteria.box if criteria.layer in EVENT_LAYERS else None
        position = start[:2] if start else None
        while True:
            sent, message = position or (None, None)
            rows = selection.ask(
                _SQL["matches"],
                {"sent": sent, "message": message, "batch": batch or 1},
                match=MATCH,
                names=", ".join(Match._fields),
                where=criteria.where(),
                position=_SQL["position"].format(relation=relation) if position else "true",
                fence=fence,
            )
            rows.sort(key=lambda row: (*row[-2:], row[1] or 0, row[2] or 0))
            if not rows:
                return
            messages, groups = {row[0]: row[-2:] for row in rows}, grouped(rows)
            for run in selection.bounded(iter(groups)) if len(groups) > _FEW else [groups]:
                for _, features in self._flattener.flatten(selection.load(run)):
                    keyed = {
                        _key(messages[item.match.cap_alert_id], item): item for item in features
                    }
                    for key in sorted(keyed):
                        if box is None or box.intersects(keyed[key].geometry):
                            yield key, keyed[key]
            if batch is None or len(rows) < batch:
                return
            position, relation = rows[-1][-2:], ">"


def _key(message: tuple[int, str], feature: Feature) -> Key:
    part = feature.parameter_id if feature.kind else feature.match.area_id
    return Key(*message, feature.match.info_id or 0, part or 0)
