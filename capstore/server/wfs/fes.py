"""Filter Encoding 2.0, read into predicates. What is not understood is refused, by name."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal

from lxml import etree

from capstore.common.text import one_line, quoted, suggestion
from capstore.common.times import parse_time
from capstore.errors import UsageError
from capstore.export.values import xml_fields
from capstore.query.features import Field, fields
from capstore.query.paging import Key
from capstore.query.predicates import (
    Comparison,
    HasId,
    Intersects,
    IsNull,
    Like,
    Logical,
    Operator,
    Predicate,
)
from capstore.server.parameters import with_plus
from capstore.server.wfs.crs import Crs
from capstore.server.wfs.exceptions import WfsError, invalid, unsupported
from capstore.server.wfs.feature_types import FeatureType
from capstore.server.wfs.shapes import Element, name_of, read_geometry

# Each with its SQL, and that for when the literal comes first.
_COMPARISONS: dict[str, tuple[Operator, Operator]] = {
    "PropertyIsEqualTo": ("=", "="),
    "PropertyIsNotEqualTo": ("<>", "<>"),
    "PropertyIsLessThan": ("<", ">"),
    "PropertyIsGreaterThan": (">", "<"),
    "PropertyIsLessThanOrEqualTo": ("<=", ">="),
    "PropertyIsGreaterThanOrEqualTo": (">=", "<="),
}
LOGICAL = ("And", "Or", "Not")
COMPARING = (*_COMPARISONS, "PropertyIsLike", "PropertyIsNull", "PropertyIsBetween")
SPATIAL = ("BBOX", "Intersects")
OPERATORS = (*LOGICAL, *COMPARING, *SPATIAL, "ResourceId")
# GDAL writes a list of values as an Or in an Or, so depth must allow for a fair list.
MOST_DEPTH, MOST_OPERATORS = 100, 400
# The second is Filter 1.1's name, which clients still send.
_FIELD = ("ValueReference", "PropertyName")
_ATTRIBUTES = {
    **dict.fromkeys(_COMPARISONS, ("matchCase", "matchAction")),
    "PropertyIsLike": ("wildCard", "singleChar", "escapeChar", "escape", "matchCase"),
    "ResourceId": ("rid",),
}
_NUMBER = re.compile(
    r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"
)


def read_filter(text: str, kind: FeatureType, crs: Crs) -> Predicate:
    """`crs` is that of a geometry which names none."""
    text = text.strip()
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    if "<!DOCTYPE" in text:
        raise _unreadable("A filter may not have a DOCTYPE.")
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        root = etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        raise _unreadable(f"FILTER is not XML: {one_line(error.msg)[:200]}") from None
    reader = _Reader(kind, crs)
    # OWSLib's filters have no root of their own.
    if name_of(root) != "Filter":
        return reader.predicate(root, 1)
    parts = tuple(reader.predicate(child, 1) for child in _children(root))
    if len(parts) == 1 or (parts and all(isinstance(part, HasId) for part in parts)):
        return Logical("OR", parts)
    raise invalid("filter", "A Filter takes one operator, or a list of ResourceId.")


def keys_of(ids: list[str], kind: FeatureType) -> HasId:
    """An id of another type, or of no known form, is simply that of no feature."""
    named = (text.strip().partition(".") for text in ids)
    return HasId(tuple(key for x, _, rest in named if x == kind.name and (key := Key.read(rest))))


def field_named(text: str, kind: FeatureType, locator: str) -> Field | None:
    """None is the geometry. A name may have a prefix, and the type's name before it."""
    known: dict[str, Field | None] = {"geometry": None}
    known |= {
        x.name: own for x, own in zip(xml_fields(kind.layer), fields(kind.layer), strict=True)
    }
    name = re.sub(rf"^(?:[\w.-]+:)?(?:{kind.name}/(?:[\w.-]+:)?)?", "", text.strip())
    if name not in known:
        words = f"{kind.qualified} has no field {quoted(text)}. {suggestion(name[:60], known)}"
        raise invalid(locator, words)
    return known[name]


def _unreadable(words: str) -> WfsError:
    return WfsError("OperationParsingFailed", "filter", words)


def _children(node: Element) -> list[Element]:
    if (node.text or "").strip() or any((child.tail or "").strip() for child in node):
        raise invalid("filter", f"{name_of(node)} takes elements, and no text.")
    return list(node)


class _Reader:
    def __init__(self, kind: FeatureType, crs: Crs) -> None:
        self._kind = kind
        self._crs = crs
        self._operators = 0
        self._readers: dict[str, Callable[[Element, str], Predicate]] = {
            **dict.fromkeys(_COMPARISONS, self._comparison),
            **dict.fromkeys(SPATIAL, self._spatial),
            "PropertyIsLike": self._like,
            "PropertyIsNull": self._null,
            "PropertyIsBetween": self._between,
            "ResourceId": self._id,
        }

    def predicate(self, node: Element, depth: int) -> Predicate:
        name = name_of(node)
        self._operators += 1
        if depth > MOST_DEPTH or self._operators > MOST_OPERATORS:
            limits = f"{MOST_OPERATORS} operators, at most {MOST_DEPTH} deep"
            raise invalid("filter", f"A filter may have at most {limits}.")
        if name not in OPERATORS:
            offered = ", ".join(OPERATORS)
            raise unsupported(name, f"The operator {quoted(name)} is not supported. Use {offered}.")
        for attribute in map(str, node.attrib):
            if attribute not in _ATTRIBUTES.get(name, ()):
                raise unsupported(attribute, f"{name} does not support {quoted(attribute)}.")
        if name not in LOGICAL:
            return self._readers[name](node, name)
        parts = tuple([self.predicate(child, depth + 1) for child in _children(node)])
        if not parts or (name == "Not" and len(parts) > 1):
            raise invalid("filter", f"{name} has the wrong number of operands.")
        return Logical("NOT" if name == "Not" else "AND" if name == "And" else "OR", parts)

    def _operands(self, node: Element, number: int) -> list[Element]:
        if len(children := _children(node)) != number:
            raise invalid("filter", f"{name_of(node)} has the wrong number of operands.")
        return children

    def _text(self, node: Element, names: tuple[str, ...]) -> str:
        name = name_of(node)
        if name not in (*_FIELD, "Literal"):
            shown = quoted(" ".join(filter(None, [name, node.get("name")])))
            raise unsupported(name, f"{shown} is not supported. Use ValueReference and Literal.")
        if name not in names or len(node):
            raise invalid("filter", f"A {names[0]} with only text is needed, not this {name}.")
        return node.text or ""

    def _property(self, node: Element) -> Field | None:
        return field_named(self._text(node, _FIELD), self._kind, "filter")

    def _field(self, node: Element) -> Field:
        if (field := self._property(node)) is None:
            raise invalid("filter", "The geometry takes only BBOX, Intersects and PropertyIsNull.")
        return field

    def _value(self, node: Element, field: Field) -> Field | str | datetime | Decimal:
        if name_of(node) in _FIELD:
            other = self._field(node)
            if other.kind != field.kind and {other.kind, field.kind} != {"integer", "real"}:
                raise invalid("filter", f"{field.name} can't be compared with {other.name}.")
            return other
        text = self._text(node, ("Literal",))
        if field.kind == "text":
            return text
        if field.kind == "time":
            return _time(with_plus(text.strip()), field.name)
        if not _NUMBER.fullmatch(text.strip()):
            raise invalid("filter", f"{field.name}: {quoted(text)} is not a number.")
        return Decimal(text)

    def _comparison(self, node: Element, name: str) -> Predicate:
        (left, right), (operator, reverse) = self._operands(node, 2), _COMPARISONS[name]
        if name_of(left) == "Literal":
            left, right, operator = right, left, reverse
        field = self._field(left)
        return Comparison(field, operator, self._value(right, field), _match_case(node))

    def _between(self, node: Element, name: str) -> Predicate:
        first, *limits = self._operands(node, 3)
        field = self._field(first)
        if list(map(name_of, limits)) != ["LowerBoundary", "UpperBoundary"]:
            raise invalid("filter", f"{name} takes a LowerBoundary and an UpperBoundary.")
        low, high = (self._value(self._operands(limit, 1)[0], field) for limit in limits)
        return Logical("AND", (Comparison(field, ">=", low), Comparison(field, "<=", high)))

    def _like(self, node: Element, name: str) -> Predicate:
        first, second = self._operands(node, 2)
        if (field := self._field(first)).kind != "text":
            raise invalid("filter", f"{name} takes a field of text, which {field.name} is not.")
        escape = node.get("escapeChar", node.get("escape", "\\"))
        many, one = node.get("wildCard", "*"), node.get("singleChar", "?")
        if len({many, one, escape}) != 3 or {len(many), len(one), len(escape)} != {1}:
            raise invalid("filter", "wildCard, singleChar and escapeChar take a character each.")
        pattern = "".join(
            {many: "%", one: "_"}.get(part) or re.sub(r"[\\%_]", r"\\\g<0>", part[-1])
            for part in re.findall(rf"(?s){re.escape(escape)}?.", self._text(second, ("Literal",)))
        )
        return Like(field, pattern, _match_case(node))

    def _null(self, node: Element, _: str) -> Predicate:
        return IsNull(self._property(*self._operands(node, 1)))

    def _spatial(self, node: Element, name: str) -> Predicate:
        children = _children(node)
        shapes = [child for child in children if name_of(child) not in _FIELD]
        named = [self._property(child) for child in children if name_of(child) in _FIELD]
        if len(shapes) != 1 or named not in ([], [None]):
            raise invalid("filter", f"{name} takes the field geometry, and one GML geometry.")
        (shape,) = self._operands(shapes[0], 1) if name_of(shapes[0]) == "Literal" else shapes
        if name == "BBOX" and name_of(shape) not in ("Envelope", "Box"):
            raise invalid("filter", "BBOX takes an Envelope. For another shape, use Intersects.")
        return Intersects(read_geometry(shape, self._crs))

    def _id(self, node: Element, name: str) -> Predicate:
        self._operands(node, 0)
        if (rid := node.get("rid")) is None:
            raise invalid("filter", f"{name} needs a rid.")
        return keys_of([rid], self._kind)


def _match_case(node: Element) -> bool:
    if (text := node.get("matchCase", "true")) not in ("true", "false", "1", "0"):
        raise invalid("filter", "matchCase takes true or false.")
    return text in ("true", "1")


def _time(text: str, name: str) -> datetime:
    """With no offset it is in UTC, as the fields are: QGIS shows them so, and drops offsets."""
    # Clients write the calendar's first and last years for an open end.
    if text.startswith(("0001-", "9999-")):
        with suppress(ValueError):
            time = datetime.fromisoformat(text)
            return time if time.tzinfo else time.replace(tzinfo=UTC)
    try:
        return parse_time(text, UTC, name)[0]
    except UsageError as error:
        raise invalid("filter", str(error)) from None
