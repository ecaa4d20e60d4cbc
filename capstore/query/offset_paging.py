"""A layer by position, for clients that ask for "the 3,000 from number 6,000 on".

The order is that of `paging`: features with a geometry first, and then the oldest first. Features
are listed by their keys, which is quick, and only those of one page are loaded.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import Any, NamedTuple

import psycopg
import shapely

from capstore.common.languages import fallbacks
from capstore.common.palette import BY_LEVEL
from capstore.db import statements
from capstore.db.connection import Connection, array, scalar
from capstore.query.chain_features import chain_features
from capstore.query.features import EVENT_LAYERS, Flattener, LayerFeature
from capstore.query.filters import Filters
from capstore.query.matches import Match, prefer_language
from capstore.query.paging import NO_SURFACE, Key, LayerConditions, key_of
from capstore.query.predicate_sql import PredicateSql
from capstore.query.predicates import Intersects, Predicate, span_of
from capstore.query.public import MATCH, PublicConditions, PublicSelection, grouped
from capstore.query.selection import filled

_SQL = statements.load(__file__)
# A selection from the archive is listed whole up to this size. Beyond it, the database sorts.
_MOST_LISTED = 10_000
# Of one page: about 150 MB of text.
_MOST_VERTICES = 8_000_000
# The columns of a listed row. Those of its match may follow.
_NAMES = ("id", "lacks", "seconds", "message", "info", "part")
_in_alert = itemgetter(0, 4, 5)


class FeatureRef(NamedTuple):
    """These sort in the order of the pages."""

    lacks_geometry: bool
    key: Key
    # For a chain, its id.
    cap_alert_id: int


class OffsetPager:
    def __init__(
        self,
        connection: Connection,
        conditions: LayerConditions,
        predicate: Predicate | None = None,
        *,
        ever_in_force: bool = False,
    ) -> None:
        """`ever_in_force` leaves out Cancels, all clears, and what was replaced before it began."""
        self._conditions, layer = conditions, conditions.layer
        sql = PredicateSql(conditions)
        if ever_in_force:
            conditions.narrow("f.starts_at < f.ends_at")
        tests = [sql.exact(predicate)] if predicate else []
        indexed = sql.indexed(predicate, ever_in_force=ever_in_force) if predicate else []
        self._has_start = conditions.has_start or bool(predicate and span_of(predicate)[0])
        self._parts = {"join": "", "part": "f.area_id", "match": "", "lacks": "false"}
        if layer in EVENT_LAYERS:
            join = _SQL["join_events"].format(dimension=EVENT_LAYERS.index(layer))
            self._parts |= {"join": join, "part": "e.parameter_id"}
            tests += [sql.exact(Intersects(conditions.box))] if conditions.box else []
        elif layer == "areas":
            self._parts["lacks"] = NO_SURFACE
        elif layer == "chains" and tests:
            tests = [_SQL["of_chain"].format(test=tests[0])]
        self._prefers = bool(conditions.languages) and layer != "chains"
        if self._prefers:
            self._parts["match"] = f", {MATCH}"
        # Otherwise an event location has a row for each area, or a language has to be chosen.
        self._rows_are_features = not self._prefers and layer not in EVENT_LAYERS
        self._test = " AND ".join(indexed + tests) or "true"
        self.selection = PublicSelection(connection, conditions)

    def listed(self) -> list[FeatureRef] | None:
        """All, in order. None if they are too many, which those of one moment never are."""
        query = self._query("true")
        if not self._conditions.is_instant:
            most = {"most": _MOST_LISTED + 1}
            if self.selection.rows_by_index(_SQL["count"], most, query=query)[0][0] > _MOST_LISTED:
                return None
        rows = self.selection.rows_by_index("{query}", query=query)
        return sorted(self._refs(rows if self._rows_are_features else sorted(rows, key=_in_alert)))

    def slice(self, start: int, size: int) -> list[FeatureRef]:
        if not self._rows_are_features:
            return list(islice(self._streamed(), start, start + size))
        query = " UNION ALL ".join(f"({part} LIMIT %(end)s)" for part in self._in_order())
        values = {"start": start, "size": size, "end": start + size}
        return list(self._refs(self.selection.rows_by_index(_SQL["slice"], values, query=query)))

    def count(self) -> int:
        if not self._rows_are_features:
            return sum(1 for _ in self._streamed())
        query = self._query("true")
        return int(self.selection.rows(_SQL["count"], {"most": None}, query=query)[0][0])

    def load(self, refs: list[FeatureRef]) -> dict[Key, LayerFeature]:
        """In their order. It stops early if their shapes are too large to hold."""
        found: dict[Key, LayerFeature] = {}
        wanted, vertices = {ref.key for ref in refs}, 0
        messages = {ref.cap_alert_id: ref.key for ref in refs}
        read = self._chains if self._conditions.layer == "chains" else self._features
        for key, feature in read(messages) if refs else ():
            if key in wanted:
                found[key] = feature
                vertices += int(shapely.get_num_coordinates(feature.geometry))
                if vertices > _MOST_VERTICES:
                    break
        page = {}
        for ref in refs:
            if ref.key not in found:
                break
            page[ref.key] = found[ref.key]
        return page

    def _query(self, only: str, sort_columns: str = "") -> str:
        name = "chains" if self._conditions.layer == "chains" else "features"
        parts = {"where": self._conditions.where(), "test": self._test, "only": only}
        return filled(_SQL[name], **parts, **self._parts, sort_columns=sort_columns)

    def _in_order(self) -> list[str]:
        # With a start, reading the archive in order would pass through all that is older.
        fence = "OFFSET 0" if self._has_start else ""
        names = ", ".join(_NAMES + (Match._fields if self._prefers else ()))
        passes = self._conditions.passes()
        queries = (self._query(only, ", a.sent, a.message_key") for only in passes)
        return [_SQL["in_order"].format(names=names, query=query, fence=fence) for query in queries]

    def _streamed(self) -> Iterator[FeatureRef]:
        """The database limits the time of each fetch, so this limits that of them all."""
        connection = self.selection.connection
        seconds, began = scalar(connection, _SQL["timeout"]), time.monotonic()
        connection.execute("SET LOCAL cursor_tuple_fraction = 0.01")
        streams = (self.selection.stream("{query}", {}, query=part) for part in self._in_order())
        for ref in self._refs(chain.from_iterable(streams)):
            if seconds and time.monotonic() - began > seconds:
                raise psycopg.errors.QueryCanceled
            yield ref

    def _refs(self, rows: Iterable[tuple[Any, ...]]) -> Iterator[FeatureRef]:
        if self._rows_are_features:
            yield from map(_ref, rows)
            return
        tags = fallbacks(self._conditions.languages)
        for _, group in groupby(rows, itemgetter(0)):
            own = list(group)
            if self._prefers:
                matches = [Match._make(row[len(_NAMES) :]) for row in own]
                kept = {match[1:3] for match in prefer_language(matches, tags)}
                own = [row for row, match in zip(own, matches, strict=True) if match[1:3] in kept]
            yield from sorted(set(map(_ref, own)))

    def _features(self, messages: dict[int, Key]) -> Iterator[tuple[Key, LayerFeature]]:
        selection = self.selection
        ids = selection.bound(array(list(messages)))
        where = self._conditions.where(among=f"f.cap_alert_id = ANY ({ids}::bigint[])")
        rows = selection.rows(_SQL["matches"], match=MATCH, ids=ids, where=where)
        groups = {group[0].cap_alert_id: group for group in grouped(rows)}
        flattener = Flattener(selection.connection, [self._conditions.layer])
        for run in selection.bounded(groups[alert_id] for alert_id in messages):
            # The language was chosen when the features were listed.
            for selected, features in flattener.flatten(replace(selection.load(run), languages=[])):
                message = messages[selected.lead.cap_alert_id]
                yield from ((key_of(message, feature), feature) for feature in features)

    def _chains(self, messages: dict[int, Key]) -> Iterator[tuple[Key, LayerFeature]]:
        conditions = PublicConditions(Filters(language=self._conditions.languages))
        conditions.at = self.selection.at
        conditions.narrow("f.cap_alert_id = ANY ({}::bigint[])", array(list(messages)))
        selection = PublicSelection(self.selection.connection, conditions)
        for feature in chain_features(selection, 0, BY_LEVEL):
            if feature.chain:
                yield messages[feature.chain.chain_id], feature


def _ref(row: tuple[Any, ...]) -> FeatureRef:
    return FeatureRef(row[1], Key._make(row[2:6]), row[0])
