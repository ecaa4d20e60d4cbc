"""Which columns of a table give a position, and how their cells are spelt."""

import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import quoted
from capstore.errors import InputError
from capstore.geo.features import RawFeature, ReadOptions, projection

_LATITUDE = r"lat(itude?|itudine)?|(geografische)?breite(ngrad)?|breddegrad|breedtegraad"
_LONGITUDE = r"lon(g|gitude?|gitudine)?|lng|(geografische)?lae?nge(ngrad)?|lengdegrad|lengtegraad"
_NORTHING = r"north(ing)?|nord(wert)?|hochwert"
_EASTING = r"east(ing)?|ost(wert)?|rechtswert"
_AROUND = r"(?:site|gps|geo|decimal|dec|coord|point|wgs84|degrees|deg|dd|utm\d*|[nesw])*"
_GEOGRAPHIC, _PLAIN, _GRID = (
    [re.compile(f"{_AROUND}(?:{name}){_AROUND}") for name in pair]
    for pair in ((_LATITUDE, _LONGITUDE), ("y", "x"), (_NORTHING, _EASTING))
)
_WKT = re.compile(r"(\w+[ _])?wkt([ _]\w+)?|(the_|wkb_)?geom(etry|etrie)?|shape", re.IGNORECASE)
_DEGREES = re.compile(
    r"([NSEW])?\s*([+-]?\d+(?:[.,]\d*)?)\s*°?\s*"
    r"(?:(?<=[°\s])(\d+(?:[.,]\d*)?)\s*['′’]\s*(?:(\d+(?:[.,]\d*)?)\s*(?:\"|″|”|''))?)?\s*([NSEW])?"
)
_LOOKALIKES = str.maketrans("\u2212－．º", "--.°")
_SCIENTIFIC = re.compile(r"[+-]?[0-9](?:[.,][0-9]+)?[eE][+-][0-9]{1,2}")
_GROUPED = re.compile(r"([+-]?[0-9]{1,3}([.,])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)([.,][0-9]+)?")


class _BadCell(Exception):
    """Its text says what is wrong with the cell."""


@dataclass(frozen=True)
class Columns:
    headings: list[str]
    # The columns of latitude (or northing) and longitude (or easting), or the one of WKT.
    position: list[int]
    options: ReadOptions

    def fields(self, row: list[str]) -> dict[str, str]:
        """All but the position."""
        cells = enumerate(zip(self.headings, self._padded(row), strict=False))
        return {name: cell for at, (name, cell) in cells if at not in self.position}

    def feature(self, where: str, row: list[str]) -> RawFeature | None:
        """In degrees. None for a row that is blank, or repeats the headings."""
        cells = self._padded(row)
        if not any(cells) or cells[: len(self.headings)] == self.headings:
            return None
        fields, given = self.fields(row), [cells[at] for at in self.position]
        if not any(given):
            problem = " has no coordinates. Give them, or take it out of the file."
            return RawFeature(where, fields, problem=problem)
        try:
            shape, own_crs = _wkt(*given) if len(given) == 1 else (self._point(*given), None)
        except _BadCell as error:
            return RawFeature(where, fields, problem=f": {error}")
        source = projection(self.options.crs or own_crs, self.options.prefix)
        return source.to_degrees(RawFeature(where, fields, shape), check_fit=True)

    def _padded(self, row: list[str]) -> list[str]:
        return [cell.strip() for cell in row] + [""] * (len(self.headings) - len(row))

    def _point(self, north: str, east: str) -> Geometry:
        if projection(self.options.crs, self.options.prefix).is_projected:
            return shapely.Point(_metres(east, "easting"), _metres(north, "northing"))
        lat = _degrees(north, "latitude", "NS", 90, self.options.prefix)
        return shapely.Point(_degrees(east, "longitude", "EW", 180, self.options.prefix), lat)


def find_columns(
    path: Path, row: list[str], options: ReadOptions, *, as_wkt: bool
) -> Columns | None:
    """None unless the row is the headings."""
    headings = [cell.strip() for cell in row]
    if as_wkt:
        found = [at for at, name in enumerate(headings) if _WKT.fullmatch(name)]
        choices = [[[at for at in found if "wkt" in headings[at].lower()] or found]]
    else:
        names = [_plain(name) for name in headings]
        is_projected = projection(options.crs, options.prefix).is_projected
        pairs = (_GRID, _PLAIN, _GEOGRAPHIC) if is_projected else (_GEOGRAPHIC, _PLAIN, _GRID)
        choices = [
            [[at for at, name in enumerate(names) if each.fullmatch(name)] for each in pair]
            for pair in pairs
        ]
    for choice in filter(all, choices):
        for columns in choice:
            if len(columns) > 1:
                either = " or ".join(quoted(row[at]) for at in columns)
                raise InputError(f"{path}: is it {either}? Rename the one that is not meant.")
        return Columns(headings, [columns[0] for columns in choice], options)
    return None


def _plain(heading: str) -> str:
    """Without its unit, accents and punctuation."""
    name = re.sub(r"\(.*\)|\[.*\]", "", heading[:200]).lower().replace("ø", "o")
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


def _degrees(text: str, what: str, sides: str, most: int, prefix: str) -> float:
    if _SCIENTIFIC.fullmatch(text):
        text = f"{float(text.replace(',', '.')):.12f}"
    spelt = " ".join(text.upper().translate(_LOOKALIKES).lstrip("'").split())
    match = _DEGREES.fullmatch(spelt)
    side = (match[1] or match[5] or "") if match else ""
    if not match or side not in sides or (side and "-" in match[2]):
        raise _BadCell(f"{quoted(text)} is no {what}. Give degrees, as in 59.91.")
    degrees, minutes, seconds = (float((match[n] or "0").replace(",", ".")) for n in (2, 3, 4))
    size = abs(degrees) + minutes / 60 + seconds / 3600
    if size > most:
        raise _BadCell(
            f"the {what} {quoted(text)} is past {most}. Are the columns swapped? "
            f"If they are in metres, name the CRS with {prefix}crs."
        )
    return -size if side == sides[1] else math.copysign(size, degrees)


def _metres(text: str, what: str) -> float:
    digits = re.sub(r"[\s'’]", "", text).translate(_LOOKALIKES)
    if grouped := _GROUPED.fullmatch(digits):
        if len(re.findall("[.,]", digits)) == 1:
            raise _BadCell(
                f"the {what} {quoted(text)} may have thousands or decimals. "
                "Write it with no mark for thousands."
            )
        digits = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise _BadCell(f"{quoted(text)} is no {what}. Give a number, as in 262409.7.")
    return number


def _wkt(text: str) -> tuple[Geometry, str | None]:
    """The shape, and the CRS if it names one, as PostGIS writes it: SRID=25833;POINT(...)."""
    srid = re.match(r"SRID=([0-9]+);", text, re.IGNORECASE)
    wkt = text[srid.end() if srid else 0 :]
    shape = None
    # GEOS reads nested collections by recursion, and would overflow the stack.
    if wkt.upper().count("COLLECTION") <= 100:
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                shape = shapely.from_wkt(wkt, on_invalid="fix")
        except NotImplementedError:
            raise _BadCell("its WKT has curves. Save it with straight segments.") from None
    if shape is None:
        raise _BadCell(f"{quoted(text)} is no WKT. Give a shape, as in POINT (10.75 59.91).")
    return shape, f"EPSG:{srid[1]}" if srid and int(srid[1]) else None
