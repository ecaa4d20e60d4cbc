"""A file of boundaries to one outline for each code."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import quoted, suggestion
from capstore.errors import InputError, UsageError
from capstore.geo import globe
from capstore.geo.footprint import ewkb
from capstore.geo.named import stated_name
from capstore.geo.templates import Template
from capstore.geo.vectors import read_features
from capstore.net.download import Location

_LONGEST_CODE = 500


class Outlines(NamedTuple):
    # A valid multipolygon as EWKB, by code.
    by_code: dict[str, bytes]
    # Features with no code or no polygon.
    skipped: int
    # By code, where the file gives one.
    names: dict[str, str]


def templates(code_field: str | None, code: str | Sequence[str] | None) -> list[Template]:
    if (code_field is None) == (not code):
        raise UsageError("Give either --code TEMPLATE or --code-field FIELD.")
    if code_field is not None:
        return [Template.of_field(code_field)]
    return [Template.parse(text) for text in ([code] if isinstance(code, str) else code or ())]


def read(path: Location, codes: list[Template], layer: str | None, crs: str | None) -> Outlines:
    return read_schemes(path, {"": codes}, layer, crs)[""]


def read_schemes(
    path: Location,
    schemes: Mapping[str, list[Template]],
    layer: str | None,
    crs: str | None,
    name_field: str | None = None,
) -> dict[str, Outlines]:
    """A code that several features share gets their union, and the name of the first."""
    # As EWKB, which takes far less memory than geometries do.
    parts: dict[str, dict[str, list[bytes]]] = {scheme: {} for scheme in schemes}
    names: dict[str, dict[str, str]] = {scheme: {} for scheme in schemes}
    skipped = dict.fromkeys(schemes, 0)
    fields: dict[str, None] = {}
    for properties, geometry in read_features(path, layer, crs):
        fields.update(dict.fromkeys(properties))
        surfaces = [part for part in map(globe.on_globe, globe.parts(geometry, 2)) if part]
        outline = ewkb(_unite(surfaces), 2) if surfaces else b""
        name = stated_name({"name": properties.get(name_field)} if name_field else properties)
        for scheme, codes in schemes.items():
            found = set(filter(None, (template.fill(properties) for template in codes)))
            skipped[scheme] += not (found and outline)
            for code in found if outline else ():
                if len(code) > _LONGEST_CODE:
                    problem = f"{quoted(code)} is too long for a code. Check the field."
                    raise InputError(f"{path}: {problem}")
                parts[scheme].setdefault(code, []).append(outline)
                if name:
                    names[scheme].setdefault(code, name)
    for name in (name for codes in schemes.values() for item in codes for name in item.fields):
        if fields and name.lower() not in map(str.lower, fields):
            raise UsageError(f"{path} has no field {name}. {suggestion(name, fields)}")
    if not all(parts.values()):
        raise InputError(f"{path} has no polygon with a code, so nothing was changed.")
    return {
        scheme: Outlines(
            {code: _joined(x) for code, x in found.items()}, skipped[scheme], names[scheme]
        )
        for scheme, found in parts.items()
    }


def _joined(outlines: list[bytes]) -> bytes:
    if len(outlines) == 1:
        return outlines[0]
    return ewkb(_unite([shapely.from_wkb(outline) for outline in outlines]), 2)


def _unite(parts: list[Geometry]) -> Geometry:
    singles: list[Any] = [one for part in parts for one in globe.parts(part, 2)]
    together = shapely.MultiPolygon(singles)
    if len(parts) == 1 or shapely.is_valid(together):
        return together
    return globe.valid_surface(shapely.union_all(parts))


def digest(ewkb: bytes) -> str:
    """Of one outline, as cap.boundary keeps it."""
    return hashlib.sha256(ewkb).hexdigest()[:32]
