"""A layer, one page at a time.

Features with a geometry come first, as clients guess a layer's type from the first few. Then pages
run from the oldest message to the newest, and each starts after a feature, not at a count. So an
alert that arrives or ends between two pages shifts nothing, and an Update that replaces a feature
not yet read comes later than it, and is read in its place.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.db import statements
from capstore.db.connection import array
from capstore.query.features import EVENT_LAYERS, Flattener, LayerFeature
from capstore.query.filters import Filters
from capstore.query.matches import Match
from capstore.query.place import shapes_of
from capstore.query.public import MATCH, PublicConditions, PublicSelection, Span, grouped

_SQL = statements.load(__file__)
NO_SURFACE = _SQL["no_surface"]
# A page ends early at this many vertices, about 20 MB.
_MOST_VERTICES = 1_000_000
# Up to this many alerts are loaded without first asking how large they are.
_FEW = 20
# The most alerts that one query tests.
_LONGEST_REACH = 20_000
_KEY = re.compile(r"(-?[0-9]{1,11}|[0-9]{12})_([0-9a-f]{32})_([0-9]{1,9})_([0-9]{1,9})")

Rows = list[tuple[Any, ...]]
# The `sent` and `message` of a key.
Position = tuple[Any, ...] | None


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
    features: dict[Key, LayerFeature]
    more: bool


class LayerConditions(PublicConditions):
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
            touches = self.bind(f"ST_Intersects({column}, {{}}::geometry)", wkb)
        if events:
            dimension = EVENT_LAYERS.index(layer)
            self.narrow(_SQL["has_event"].format(dimension=dimension, touches=touches))
        elif layer == "points" or self.box is not None:
            self.narrow(_SQL[f"has_{layer}"].format(touches=touches))
        self.is_instant = self.is_live and not span
        # Whether the index on time leaves out the archive before some moment.
        self.has_start = self.is_live and not (span and span[0] is None)

    def passes(self) -> list[str]:
        """Conditions for the features that have a geometry, and then for any that lack one."""
        if self.layer != "areas":
            return ["true"]
        return [f"NOT {NO_SURFACE}", NO_SURFACE if self.has_start else _SQL["without_surface"]]


class Pager:
    def __init__(self, selection: PublicSelection, conditions: LayerConditions) -> None:
        self._selection = selection
        self._conditions = conditions
        self._flattener = Flattener(selection.connection, [conditions.layer])

    def page(self, limit: int, after: Key | None) -> Page:
        features: dict[Key, LayerFeature] = {}
        vertices = 0
        batches = self._at_one_time if self._conditions.is_instant else self._in_archive
        passes = self._conditions.passes()
        for only in passes[1:] if after and passes[1:] and self._lacks_surface(after) else passes:
            size = limit + 1 - len(features)
            for key, feature in self._features(batches(size, after[:2] if after else None, only)):
                if after is None or key > after:
                    if len(features) == limit or vertices > _MOST_VERTICES:
                        return Page(features, True)
                    features[key] = feature
                    vertices += int(shapely.get_num_coordinates(feature.geometry))
            after = None
        return Page(features, False)

    def _lacks_surface(self, key: Key) -> bool:
        """One that is gone counts as having had one, which may repeat features but skips none."""
        parts = {"info": self._selection.bound(key.info), "area": self._selection.bound(key.part)}
        parts |= {"position": self._from(key[:2], "="), "visible": self._conditions.visible("a")}
        return (True,) in self._selection.rows(
            _SQL["lacks_surface"], no_surface=NO_SURFACE, **parts
        )

    def one(self, key: Key) -> LayerFeature | None:
        among = self._from(key[:2], "=")
        rows = self._matches(among, self._conditions.where(among=among), 1)
        return dict(self._features(iter([rows]))).get(key)

    def count(self) -> int | None:
        """Of all pages, where one quick query can tell."""
        conditions = self._conditions
        if not conditions.is_instant or conditions.languages or conditions.layer in EVENT_LAYERS:
            return None
        return int(self._selection.rows(_SQL["count"], where=conditions.where())[0][0])

    def _features(self, batches: Iterator[Rows]) -> Iterator[tuple[Key, LayerFeature]]:
        selection, conditions = self._selection, self._conditions
        box = conditions.box if conditions.layer in EVENT_LAYERS else None
        for rows in filter(None, batches):
            messages, groups = {row[0]: row[-2:] for row in rows}, grouped(rows)
            for run in selection.bounded(iter(groups)) if len(groups) > _FEW else [groups]:
                for selected, features in self._flattener.flatten(selection.load(run)):
                    message = messages[selected.lead.cap_alert_id]
                    keyed = {key_of(message, item): item for item in features}
                    for key in sorted(keyed):
                        if box is None or box.intersects(keyed[key].geometry):
                            yield key, keyed[key]

    def _at_one_time(self, size: int, start: Position, only: str) -> Iterator[Rows]:
        """Few alerts are in force at one time, so each batch may find and sort them all."""
        where, relation = self._conditions.where(among=only), ">="
        while True:
            rows = self._matches(self._from(start, relation), where, size)
            yield rows
            if len(rows) < size:
                return
            start, relation = rows[-1][-2:], ">"

    def _in_archive(self, size: int, start: Position, only: str) -> Iterator[Rows]:
        """The next alerts of about the right time, and then which of them pass the filters.

        Asked for both at once, the planner can choose to test every pair of alert and feature.
        """
        conditions, reach, relation = self._conditions, size, ">="
        when = conditions.when[0] if conditions.span and conditions.is_live else "true"
        when += f" AND {only}"
        while candidates := self._selection.rows(
            _SQL["candidates"], {"reach": reach}, position=self._from(start, relation), when=when
        ):
            ids = self._selection.bound(array([row[0] for row in candidates]))
            among = f"f.cap_alert_id = ANY ({ids}::bigint[])"
            where = f"{conditions.where(among=among)} AND {only}"
            rows = self._matches(among, f"CASE WHEN {where} THEN true END", size)
            yield rows
            if len(rows) < size and len(candidates) < reach:
                return
            start, relation = (candidates if len(rows) < size else rows)[-1][-2:], ">"
            reach = min(4 * reach, _LONGEST_REACH)

    def _from(self, start: Position, relation: str) -> str:
        if start is None:
            return "true"
        return _SQL["position"].format(*map(self._selection.bound, start), relation=relation)

    def _matches(self, among: str, where: str, size: int) -> Rows:
        parts = {"match": MATCH, "names": ", ".join(Match._fields), "among": among, "where": where}
        rows = self._selection.rows(_SQL["matches"], {"size": size}, **parts)
        return sorted(rows, key=lambda row: (*row[-2:], row[1] or 0, row[2] or 0))


def key_of(message: tuple[Any, ...], feature: LayerFeature) -> Key:
    part = feature.parameter_id if feature.kind else feature.match.area_id
    return Key(message[0], message[1], feature.match.info_id or 0, part or 0)
