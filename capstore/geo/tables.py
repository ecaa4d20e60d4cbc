"""Points from a CSV file, as spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common import charset
from capstore.common.text import quoted
from capstore.errors import InputError

_LATITUDE = r"lat(itude?|itudine)?|(geografische)?breite(ngrad)?|breddegrad|breedtegraad"
_LONGITUDE = r"lon(g|gitude?|gitudine)?|lng|(geografische)?lae?nge(ngrad)?|lengdegrad|lengtegraad"
_AROUND = r"(?:site|gps|geo|decimal|dec|coord|point|wgs84|degrees|deg|dd|[nesw])*"
# A pair is looked for by its proper names first, and then as y and x.
_HEADINGS = [
    [re.compile(f"{_AROUND}(?:{name}){_AROUND}") for name in pair]
    for pair in ((_LATITUDE, _LONGITUDE), ("y", "x"))
]
_DEGREES = re.compile(
    r"([NSEW])?\s*([+-]?\d+(?:[.,]\d*)?)\s*°?\s*"
    r"(?:(?<=[°\s])(\d+(?:[.,]\d*)?)\s*['′’]\s*(?:(\d+(?:[.,]\d*)?)\s*(?:\"|″|”|''))?)?\s*([NSEW])?"
)
_SCIENTIFIC = re.compile(r"[+-]?[0-9](?:[.,][0-9]+)?[eE][+-][0-9]{1,2}")
_MOST_TITLE_ROWS = 20


def read_points(path: Path, data: bytes) -> Iterator[tuple[dict[str, Any], Geometry]]:
    """Each row's other fields, and its point. Raises `InputError`."""
    codec = charset.wide_encoding(data) or _unmarked_utf16(data)
    text = data.decode(codec, "replace") if codec else charset.decode_leniently(data)[0]
    rows, header, columns = _find_header(path, text.lstrip("\ufeff"))
    for number, row in rows:
        cells = [cell.strip() for cell in row] + [""] * (len(header) - len(row))
        if not any(cells) or cells[: len(header)] == header:
            continue
        where = f"{path}, row {number}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{where} has more cells than the headings. "
                "If commas are both separators and decimal marks, put the numbers in quotes."
            )
        lat = _degrees(where, cells[columns[0]], "latitude", "NS", 90)
        lon = _degrees(where, cells[columns[1]], "longitude", "EW", 180)
        fields = {name: cells[at] for at, name in enumerate(header) if at not in columns}
        yield fields, shapely.Point(lon, lat)


def _unmarked_utf16(data: bytes) -> str | None:
    return "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else None


def _find_header(
    path: Path, text: str
) -> tuple[Iterator[tuple[int, list[str]]], list[str], list[int]]:
    """The rows that follow it, the headings, and the columns of latitude and longitude."""
    for delimiter in ",;\t|":
        lines = io.StringIO(text.rstrip("\x1a"), newline=None)
        rows = enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1)
        for number, row in rows:
            if columns := _columns(path, row):
                return rows, [cell.strip() for cell in row], columns
            if number > _MOST_TITLE_ROWS:
                break
    raise InputError(
        f"{path} is not GeoJSON, a Shapefile or a GeoPackage, and as CSV it has no columns that "
        "are headed latitude and longitude. Name the two columns so."
    )


def _columns(path: Path, row: list[str]) -> list[int] | None:
    plain = (unicodedata.normalize("NFKD", re.sub(r"\(.*\)|\[.*\]", "", cell)) for cell in row)
    names = [re.sub("[^a-z0-9]", "", name.lower()) for name in plain]
    for pair in _HEADINGS:
        found = [[at for at, name in enumerate(names) if each.fullmatch(name)] for each in pair]
        if all(found):
            for columns in found:
                if len(columns) > 1:
                    options = " or ".join(quoted(row[at]) for at in columns)
                    raise InputError(f"{path}: is it {options}? Rename the one that is not meant.")
            return [columns[0] for columns in found]
    return None


def _degrees(where: str, text: str, what: str, sides: str, most: int) -> float:
    if _SCIENTIFIC.fullmatch(text):
        text = f"{float(text.replace(',', '.')):.12f}"
    match = _DEGREES.fullmatch(text.upper().replace("\u2212", "-").replace("º", "°").lstrip("'"))
    side = (match[1] or match[5] or "") if match else ""
    if not match or side not in sides or (side and "-" in match[2]):
        raise InputError(f"{where}: {quoted(text)} is no {what}. Give degrees, as in 59.91.")
    degrees, minutes, seconds = (float((match[n] or "0").replace(",", ".")) for n in (2, 3, 4))
    size = abs(degrees) + minutes / 60 + seconds / 3600
    if size > most:
        raise InputError(
            f"{where}: the {what} {quoted(text)} is past {most}. "
            "Are the columns swapped, or in metres and not degrees?"
        )
    return -size if side == sides[1] else math.copysign(size, degrees)
