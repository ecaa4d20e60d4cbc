"""The regions in a user's file: counties, catchments, roads or sites."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import one_line, quoted, suggestion
from capstore.errors import InputError, UsageError
from capstore.geo import named, vectors
from capstore.geo.features import ReadOptions

_CODE = re.compile(r"(?:.*[ _])?id|geoid|.*(?:code|kode|nummer|fips)|region", re.IGNORECASE)


class Region(NamedTuple):
    code: str
    name: str | None
    # In longitude and latitude, valid, and split at the antimeridian.
    outline: Geometry
    # How many rows of a file were joined for having one name, with no code to tell them apart.
    namesakes: int = 1


def read_file(path: Path, options: ReadOptions, field: str | None = None) -> list[Region]:
    """Rows are told apart by `field`, or by a code that each has to itself, or else by name."""
    rows = list(named.named_rows(path, options))
    names = [name for name, _, _ in rows]
    columns = [fields for _, fields, _ in rows]
    codes = _stated_codes(path, columns, field) if field else _likely_codes(columns)
    members: defaultdict[str, list[int]] = defaultdict(list)
    for at, code in enumerate(codes or names):
        members[code].append(at)
    found = []
    with vectors.explaining_damage(path):
        for code, places in members.items():
            parts = [part for at in places for part in rows[at][2]]
            name = names[places[0]] if len({names[at] for at in places}) == 1 else code
            outline = parts[0] if len(parts) == 1 else shapely.union_all(parts)
            found.append(Region(code, name, outline, 1 if codes else len(places)))
    return found


def _text(value: Any) -> str:
    # GDAL gives NaN for an empty number, and then reads the whole column as floats.
    if isinstance(value, float):
        return "" if value != value else str(value).removesuffix(".0")
    return "" if value is None else one_line(str(value)).strip()


def _likely_codes(rows: list[dict[str, Any]]) -> list[str] | None:
    for key in filter(_CODE.fullmatch, rows[0]):
        codes = [_text(fields.get(key)) for fields in rows]
        if all(codes) and len(set(codes)) == len(rows):
            return codes
    return None


def _stated_codes(path: Path, rows: list[dict[str, Any]], field: str) -> list[str]:
    known = {key.lower(): key for fields in rows for key in fields}
    if (key := field if field in rows[0] else known.get(field.lower())) is None:
        hint = suggestion(field, known.values()) if known else "Leave out --regions-field."
        raise UsageError(one_line(f"{path} has no field {quoted(field)}. {hint}"))
    codes = [_text(fields.get(key)) for fields in rows]
    if not all(codes):
        place = f"place {codes.index('') + 1}"
        raise InputError(f"{path}: {place} has no {quoted(key)}. Fill it in, or use another field.")
    return codes
