"""A file of boundaries to one outline for each code."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import quoted, suggestion
from capstore.errors import InputError, UsageError
from capstore.geo import globe
from capstore.geo.footprint import ewkb
from capstore.geo.templates import Template
from capstore.geo.vectors import read_features
from capstore.net.download import Location

_LONGEST_CODE = 500


class Outlines(NamedTuple):
    # A valid multipolygon as EWKB, by code.
    by_code: dict[str, bytes]
    # Features with no code or no polygon.
    skipped: int


def templates(code_field: str | None, code: str | Sequence[str] | None) -> list[Template]:
    if (code_field is None) == (not code):
        raise UsageError("Give either --code TEMPLATE or --code-field FIELD.")
    if code_field is not None:
        return [Template.of_field(code_field)]
    return [Template.parse(text) for text in ([code] if isinstance(code, str) else code or ())]


def read(path: Location, codes: list[Template], layer: str | None, crs: str | None) -> Outlines:
    by_code: defaultdict[str, list[Geometry]] = defaultdict(list)
    fields: dict[str, None] = {}
    skipped = 0
    for properties, geometry in read_features(path, layer, crs):
        fields.update(dict.fromkeys(properties))
        found = set(filter(None, (template.fill(properties) for template in codes)))
        surfaces = [part for part in map(globe.on_globe, globe.parts(geometry, 2)) if part]
        skipped += not (found and surfaces)
        for code in found if surfaces else ():
            if len(code) > _LONGEST_CODE:
                raise InputError(f"{path}: {quoted(code)} is too long for a code. Check the field.")
            by_code[code] += surfaces
    for name in (name for template in codes for name in template.fields):
        if fields and name.lower() not in map(str.lower, fields):
            raise UsageError(f"{path} has no field {name}. {suggestion(name, fields)}")
    if not by_code:
        raise InputError(f"{path} has no polygon with a code, so nothing was changed.")
    return Outlines({code: ewkb(_unite(parts), 2) for code, parts in by_code.items()}, skipped)


def _unite(parts: list[Geometry]) -> Geometry:
    singles: list[Any] = [one for part in parts for one in globe.parts(part, 2)]
    together = shapely.MultiPolygon(singles)
    if len(parts) == 1 or shapely.is_valid(together):
        return together
    return globe.valid_surface(shapely.union_all(parts))
