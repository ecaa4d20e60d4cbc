"""Tests of a layer's fields and geometry, as a GIS sends them, and what they imply."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Literal, TypeVar

from shapely.geometry.base import BaseGeometry as Geometry

from capstore.query.features import Field
from capstore.query.paging import Key
from capstore.query.public import Span

Operator = Literal["=", "<>", "<", "<=", ">", ">="]


@dataclass(frozen=True)
class Logical:
    operator: Literal["AND", "OR", "NOT"]
    parts: tuple["Predicate", ...]


@dataclass(frozen=True)
class Comparison:
    field: Field
    operator: Operator
    # Of the field's own kind.
    other: Field | str | datetime | Decimal
    match_case: bool = True


@dataclass(frozen=True)
class Like:
    field: Field
    # With SQL's wildcards, and a backslash to escape them.
    pattern: str
    match_case: bool = True


@dataclass(frozen=True)
class IsNull:
    # None is the geometry.
    field: Field | None


@dataclass(frozen=True)
class Intersects:
    # In longitude and latitude, and split at the antimeridian.
    shape: Geometry


@dataclass(frozen=True)
class HasId:
    keys: tuple[Key, ...]


Predicate = Logical | Comparison | Like | IsNull | Intersects | HasId
T = TypeVar("T", Intersects, HasId)


def one_must_hold(predicate: Predicate, kind: type[T]) -> list[T]:
    """Tests of this kind, of which a feature that passes must pass one. Empty if there are none."""
    if isinstance(predicate, kind):
        return [predicate]
    if not isinstance(predicate, Logical) or predicate.operator == "NOT":
        return []
    each = [one_must_hold(part, kind) for part in predicate.parts]
    if predicate.operator == "AND":
        return next(filter(None, each), [])
    return [test for tests in each for test in tests] if all(each) else []


def span_of(predicate: Predicate) -> Span:
    """A span that touches the period of each feature that passes, if it was ever in force."""
    if isinstance(predicate, Comparison):
        time, operator = predicate.other, predicate.operator
        if predicate.field.name in ("starts_at", "ends_at") and isinstance(time, datetime):
            is_early, is_late = operator in ("<", "<=", "="), operator in (">", ">=", "=")
            return time if is_late else None, time if is_early else None
    if not isinstance(predicate, Logical) or predicate.operator == "NOT":
        return None, None
    spans = [span_of(part) for part in predicate.parts]
    starts, ends = [x for x, _ in spans if x], [x for _, x in spans if x]
    if predicate.operator == "OR":
        return (
            min(starts) if len(starts) == len(spans) else None,
            max(ends) if len(ends) == len(spans) else None,
        )
    start, end = max(starts, default=None), min(ends, default=None)
    # A period that begins before one time and lasts until a later one holds all between.
    return (end, start) if start and end and start > end else (start, end)
