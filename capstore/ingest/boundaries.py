"""Geocode boundaries: loading them, naming their schemes, and finding the codes without one."""

import hashlib
import os
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.db.connection import Connection, scalar
from capstore.derive import features
from capstore.errors import InputError, UsageError
from capstore.geo import globe
from capstore.geo.footprint import ewkb
from capstore.geo.vectors import read_features
from capstore.text import quoted, suggestion

_LONGEST_CODE = 500
_SCHEMES = """
SELECT b.scheme, count(*),
    ARRAY(SELECT alias FROM cap.scheme_alias s WHERE s.scheme = b.scheme ORDER BY alias)
FROM cap.boundary b GROUP BY b.scheme ORDER BY b.scheme
"""
# A convention may look a code up in another scheme, so any area without shapes could move.
_SHAPELESS = """
SELECT DISTINCT cap_alert_id FROM cap.feature
WHERE area_id IS NOT NULL AND placed_by IS DISTINCT FROM 'shapes' ORDER BY 1
"""
_UNMATCHED = """
SELECT k.scheme, k.code, count(DISTINCT l.cap_alert_id),
    count(DISTINCT l.cap_alert_id) FILTER (WHERE f.footprint_id IS NULL)
FROM cap_internal.geo_code_key k
JOIN cap.area_geo_code l USING (geo_code_id)
JOIN cap.feature f USING (cap_alert_id, info_id, area_id)
WHERE k.scheme <> 'EXCLUDE_POLYGON' AND k.code <> ''
  AND NOT EXISTS (SELECT FROM cap.boundary b WHERE (b.scheme, b.code) = (k.scheme, k.code))
GROUP BY k.scheme, k.code ORDER BY 4 DESC, 3 DESC, 1, 2
"""


@dataclass(frozen=True)
class GeocodeReport:
    """What loading a file of boundaries did."""

    scheme: str
    codes: int
    # Features with no code or no polygon.
    skipped: int
    areas_changed: int


@dataclass(frozen=True)
class GeocodeScheme:
    """A scheme that has boundaries."""

    name: str
    codes: int
    aliases: list[str]


@dataclass(frozen=True)
class UnmatchedGeocode:
    """A code that alerts use and no boundary matches."""

    scheme: str
    code: str
    alerts: int
    unplaced_alerts: int


def read_boundaries(
    path: str | os.PathLike[str], code_field: str, layer: str | None, crs: str | None
) -> tuple[dict[str, bytes], int]:
    """One valid multipolygon for each code, and the number of features passed over."""
    by_code: defaultdict[str, list[Geometry]] = defaultdict(list)
    fields: dict[str, None] = {}
    skipped = 0
    for properties, geometry in read_features(path, layer, crs):
        fields.update(dict.fromkeys(properties))
        by_case = {name.lower(): value for name, value in properties.items()}
        code = _code(properties.get(code_field, by_case.get(code_field.lower())))
        if len(code) > _LONGEST_CODE:
            raise InputError(f"{path}: {quoted(code)} is too long for a code. Check --code-field.")
        surfaces = [part for part in map(globe.on_globe, globe.parts(geometry, 2)) if part]
        if code and surfaces:
            by_code[code] += surfaces
        else:
            skipped += 1
    if fields and code_field.lower() not in map(str.lower, fields):
        raise UsageError(f"{path} has no field {code_field}. {suggestion(code_field, fields)}")
    if not by_code:
        raise InputError(f"{path} has no polygon with a code, so nothing was changed.")
    return {code: ewkb(_unite(parts), 2) for code, parts in by_code.items()}, skipped


def _code(value: object) -> str:
    if isinstance(value, float):
        value = None if value != value else int(value) if value.is_integer() else value
    return "" if value is None else str(value).replace("\0", "").strip().upper()


def _unite(parts: list[Geometry]) -> Geometry:
    singles: list[Any] = [one for part in parts for one in globe.parts(part, 2)]
    together = shapely.MultiPolygon(singles)
    if len(parts) == 1 or shapely.is_valid(together):
        return together
    return globe.valid_surface(shapely.union_all(parts))


def store(
    connection: Connection, scheme: str, outlines: dict[str, bytes], *, merge: bool
) -> tuple[str, int]:
    """Replace or extend a scheme. Gives its own name, and how many stored areas changed."""
    with features.deriving(connection):
        scheme = _own_name(connection, scheme)
        connection.execute(
            "DELETE FROM cap.boundary WHERE scheme = %s AND (NOT %s OR code = ANY (%s))",
            [scheme, merge, list(outlines)],
        )
        statement = "COPY cap.boundary (scheme, code, digest, geom) FROM STDIN"
        with connection.cursor().copy(statement) as copy:
            for code, outline in outlines.items():
                digest = hashlib.sha256(outline).hexdigest()[:32]
                copy.write_row((scheme, code, digest, outline.hex()))
        connection.execute("ANALYZE cap.boundary (scheme, code)")
        return scheme, _place_again(connection).changed


def _place_again(connection: Connection) -> features.Moves:
    return features.place_again(connection, [row[0] for row in connection.execute(_SHAPELESS)])


def _own_name(connection: Connection, name: str) -> str:
    if not name.strip():
        raise UsageError("The scheme has no name. Give the geocode's valueName, such as SAME.")
    query = "SELECT scheme FROM cap.scheme_alias WHERE alias = %s"
    name = name.strip().upper()
    return scalar(connection, query, [name]) or name


def add_alias(connection: Connection, alias: str, scheme: str) -> int:
    """Counts the stored areas that changed."""
    with features.deriving(connection):
        alias, scheme = alias.strip().upper(), _own_name(connection, scheme)
        if alias in ("", scheme):
            raise UsageError(f"An alias needs a name other than {scheme}.")
        if scalar(connection, "SELECT 1 FROM cap.boundary WHERE scheme = %s LIMIT 1", [alias]):
            raise UsageError(f"{alias} has boundaries of its own, so it can't be an alias.")
        names = {"alias": alias, "scheme": scheme}
        connection.execute("DELETE FROM cap.scheme_alias WHERE alias = %(alias)s", names)
        connection.execute("INSERT INTO cap.scheme_alias VALUES (%(alias)s, %(scheme)s)", names)
        connection.execute(
            "UPDATE cap.scheme_alias SET scheme = %(scheme)s WHERE scheme = %(alias)s", names
        )
        return _place_again(connection).changed


def schemes(connection: Connection) -> list[GeocodeScheme]:
    return [GeocodeScheme(*row) for row in connection.execute(_SCHEMES)]


def unmatched(connection: Connection) -> list[UnmatchedGeocode]:
    """Those that leave the most alerts unplaced come first."""
    return [UnmatchedGeocode(*row) for row in connection.execute(_UNMATCHED)]
