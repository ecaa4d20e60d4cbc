"""Predicates as SQL. Every value is bound, and a field's name only chooses among our own texts."""

from datetime import datetime

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.db import statements
from capstore.query.conditions import UNPLACED
from capstore.query.features import EVENT_LAYERS, Field
from capstore.query.matches import MATCH_COLUMNS
from capstore.query.paging import NO_SURFACE, LayerConditions
from capstore.query.predicates import (
    Comparison,
    HasId,
    Intersects,
    IsNull,
    Like,
    Logical,
    Predicate,
    one_must_hold,
    span_of,
)

_SQL = statements.load(__file__)
# Over f, a, i and an event's e. Any other field is in the .sql file, or in the view area_row.
_COLUMNS = {
    **{name: f"a.{name}" for name in ("identifier", "sent", "restriction", "note")},
    **{name: f"a.{name}_identifier" for name in ("sender", "source")},
    **{name: f"a.{name}_code" for name in ("status", "msg_type")},
    **{name: f"i.{name}_code" for name in ("urgency", "severity", "certainty")},
    **{name: f"i.{name}" for name in ("event", "audience", "effective", "onset", "expires")},
    **{name: f"i.{name}" for name in ("sender_name", "headline", "description", "instruction")},
    **{name: f"i.{name}" for name in ("web", "contact")},
    **{name: f"f.{name}" for name in ("starts_at", "ends_at", "info_id", "area_id", "placed_by")},
    **{name: MATCH_COLUMNS[name] for name in ("state", "severity_rank", "chain_id", "level")},
    "kind": "e.kind",
}


class PredicateSql:
    """For one layer. In that of chains, a is the first message and c the row of chain_row."""

    def __init__(self, conditions: LayerConditions) -> None:
        self._conditions = conditions
        self._bind = conditions.bind
        self._layer = conditions.layer
        self._surface = "o.points" if self._layer == "points" else "o.geom"

    def exact(self, predicate: Predicate) -> str:
        match predicate:
            case Logical("NOT", (opposite,)):
                # A feature with no value fails a comparison, and so passes its opposite.
                return f"(({self.exact(opposite)}) IS NOT TRUE)"
            case Logical(operator, parts):
                return "(" + f" {operator} ".join(map(self.exact, parts)) + ")"
            case Comparison():
                return self._comparison(predicate)
            case Like(field, pattern, match_case):
                value, pattern = self._cased(self._value(field), pattern, match_case)
                return f"{value} LIKE {self._bind('{}::text', pattern)}"
            case IsNull(field):
                return f"{self._value(field)} IS NULL" if field else self._lacks_geometry()
            case Intersects(shape):
                return self._intersects(self._shape(shape))
            case HasId(keys):
                part = "e.parameter_id" if self._layer in EVENT_LAYERS else "f.area_id"
                parts_sql = "0, 0" if self._layer == "chains" else _SQL["parts"].format(part=part)
                ids = self._bind("{}::text[]", list(map(str, keys)))
                return _SQL["has_id"].format(parts=parts_sql, ids=ids)

    def indexed(self, predicate: Predicate, *, ever_in_force: bool) -> list[str]:
        """What follows from `exact`, in forms that an index can answer."""
        found = []
        if tests := one_must_hold(predicate, HasId):
            times = [key.sent for test in tests for key in test.keys]
            found.append(self._bind(_SQL["sent_at"], times))
        start, end = span_of(predicate) if ever_in_force else (None, None)
        shapes = [test.shape for test in one_must_hold(predicate, Intersects)]
        if self._conditions.include_unplaced or self._layer in EVENT_LAYERS:
            shapes = []
        # The index has time first, so with no start it is better to begin from the footprints.
        is_timed = start is not None or self._conditions.has_start
        of_features = []
        if shapes:
            box = self._shape(shapely.GeometryCollection(shapes))
            template = _SQL["in_box" if is_timed else "in_footprints"]
            of_features.append(template.format(box=box, surface=self._surface))
        if self._layer != "chains":
            return found + of_features + (self._period(start, end) if start or end else [])
        # A chain can have gaps, so none of its messages need touch the span.
        if end:
            found.append(self._bind("a.sent <= {}", end))
        if start:
            of_features = self._period(start, None)
        elif is_timed:
            of_features = []
        return found + [_SQL["chain_has"].format(test=test) for test in of_features]

    def _period(self, start: datetime | None, end: datetime | None) -> list[str]:
        return [self._bind(_SQL["in_span"], start, end)]

    def _column(self, field: Field) -> str:
        name = field.name
        if self._layer != "chains":
            fallback = _SQL.get(f"field_{name}") or _SQL["of_view"].format(name=name)
            return f"({_COLUMNS.get(name, fallback)})"
        if name in ("language", "event", "headline"):
            value = "coalesce(x.language, 'en-US')" if name == "language" else f"x.{name}"
            return f"({_SQL['of_peak'].format(value=value)})"
        return f"({_SQL.get(f'chain_field_{name}', f'c.{name}')})"

    def _value(self, field: Field) -> str:
        """As the layer has it, where an empty text is no value."""
        column = self._column(field)
        return f"nullif({column}, '')" if field.kind == "text" else column

    def _comparison(self, test: Comparison) -> str:
        value, other = self._value(test.field), test.other
        if isinstance(other, Field):
            right = self._value(other)
            if other.kind == "text" and not test.match_case:
                value, right = f"lower({value})", f"lower({right})"
        elif not isinstance(other, str):
            right = self._bind("{}", other)
        elif other and test.match_case and test.operator == "=":
            # On the bare column, which may have an index.
            return f"{self._column(test.field)} = {self._bind('{}::text', other)}"
        else:
            value, other = self._cased(value, other, test.match_case)
            right = self._bind("{}::text", other)
        collation = ' COLLATE "C"' if test.field.kind == "text" else ""
        return f"{value} {test.operator} {right}{collation}"

    def _cased(self, value: str, text: str, match_case: bool) -> tuple[str, str]:
        """A database with LC_CTYPE=C knows the cases of ASCII only, so it is told the others."""
        if match_case:
            return value, text
        text = "".join(low if len(low := letter.lower()) == 1 else letter for letter in text)
        letters = sorted({x for x in text if not x.isascii() and len(x.upper()) == 1})
        lower = "".join(letters)
        return f"translate(lower({value}), {self._bind('{}, {}', lower.upper(), lower)})", text

    def _shape(self, shape: Geometry) -> str:
        wkb = shapely.to_wkb(shapely.set_srid(shape, 4326), hex=True, include_srid=True)
        return self._bind("{}::geometry", wkb)

    def _lacks_geometry(self) -> str:
        if self._layer == "chains":
            return f"NOT {_SQL['chain_footprint'].format(test='o.geom IS NOT NULL')}"
        return NO_SURFACE if self._layer == "areas" else "false"

    def _intersects(self, shape: str) -> str:
        if self._layer in EVENT_LAYERS:
            return f"ST_Intersects(e.geom, {shape})"
        if self._layer == "chains":
            test = _SQL["chain_footprint"].format(test=f"ST_Intersects(o.geom, {shape})")
            unplaced = self._lacks_geometry()
        else:
            test, unplaced = _SQL["intersects"].format(shape=shape, surface=self._surface), UNPLACED
        return f"({test} OR {unplaced})" if self._conditions.include_unplaced else test
