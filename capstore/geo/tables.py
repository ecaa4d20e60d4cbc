"""Places from a CSV file or an Excel sheet, as people keep them."""

import csv
import io
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from capstore.common import charset
from capstore.common.text import quoted
from capstore.errors import InputError
from capstore.geo.columns import Columns, find_columns
from capstore.geo.features import RawFeature, ReadOptions
from capstore.geo.xlsx import Workbook

_MOST_TITLE_ROWS = 20
_NO_COLUMNS = (
    "no columns that are headed latitude and longitude, x and y, or WKT. Name the columns so."
)


def read_csv(path: Path, options: ReadOptions) -> Iterator[RawFeature]:
    """The delimiter is the one that gives coordinate headings.

    This stands in for `csv.Sniffer`, which guesses from how often each character occurs, and so is
    misled by decimal commas, WKT and title rows.
    """
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls file, or has a password. Save it as plain .xlsx.")
    codec = charset.wide_encoding(data) or _unmarked_utf16(data)
    text = data.decode(codec, "replace") if codec else charset.decode_leniently(data)[0]
    if not text.strip():
        raise InputError(f"{path} is empty.")
    # One cell of WKT can be most of the file.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    lines = io.StringIO(text.lstrip("\ufeff").rstrip("\x1a"), newline=None).readlines()
    for as_wkt in (False, True):
        for delimiter in ",;\t|":
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            for number, row in enumerate(islice(reader, _MOST_TITLE_ROWS + 1), 1):
                if columns := find_columns(path, row, options, as_wkt=as_wkt):
                    return _csv_rows(lines[reader.line_num :], delimiter, number, columns)
    raise InputError(
        f"{path} is not xlsx, KML, GPX, GeoJSON, a Shapefile or a GeoPackage, "
        f"and as CSV it has {_NO_COLUMNS}"
    )


def _unmarked_utf16(data: bytes) -> str | None:
    return "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else None


def _csv_rows(
    lines: list[str], delimiter: str, number: int, columns: Columns
) -> Iterator[RawFeature]:
    """After an unclosed quote it goes on at the next line, which `csv` would take into the cell."""
    start = 0
    while start < len(lines):
        number += 1
        rest = (lines[at] for at in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
        row = next(reader)
        taken = lines[start : start + reader.line_num]
        if _has_unclosed_quote(taken, row, delimiter, columns):
            fields = columns.fields(_split(taken[0], delimiter))
            problem = ' has a quote (") that is never closed. Close it, or take it out.'
            yield RawFeature(f"row {number}", fields, problem=problem)
            start += 1
            continue
        start += len(taken)
        if any(cell.strip() for cell in row[len(columns.headings) :]):
            problem = (
                " has more cells than the headings. "
                "If commas are both separators and part of a value, put the value in quotes."
            )
            yield RawFeature(f"row {number}", columns.fields(row), problem=problem)
        elif feature := columns.feature(f"row {number}", row):
            yield feature


def _has_unclosed_quote(lines: list[str], row: list[str], delimiter: str, columns: Columns) -> bool:
    if not any("\n" in cell for cell in row):
        return False
    # A space after a closing quote does no harm, but `strict` would refuse it.
    tight = [line.replace('" ', '"') for line in lines]
    try:
        next(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    # A second stray quote closes the first. What gives it away is that the lines are rows.
    features = (columns.feature("", _split(line, delimiter)) for line in lines)
    return sum(bool(feature and not feature.problem) for feature in features) > 1


def _split(line: str, delimiter: str) -> list[str]:
    return line.replace('"', "").split(delimiter)


def read_workbook(path: Path, options: ReadOptions) -> Iterator[RawFeature]:
    """From the sheet that the layer names, or else the only one with coordinates."""
    with zipfile.ZipFile(path) as archive:
        book = Workbook(path, archive)
        sheets = list(book.sheets)
        if options.layer is not None:
            sheets = [options.choose_layer(path, sheets, "sheet")]
        found = {name: rows for name in sheets if (rows := _sheet_rows(path, book, name, options))}
        if not found:
            raise InputError(f"{path} has {_NO_COLUMNS}")
        yield from found[options.choose_layer(path, list(found), "sheet")]


def _sheet_rows(
    path: Path, book: Workbook, sheet: str, options: ReadOptions
) -> Iterator[RawFeature] | None:
    for as_wkt in (False, True):
        rows = book.rows(sheet)
        for _, row in islice(rows, _MOST_TITLE_ROWS + 1):
            if columns := find_columns(path, row, options, as_wkt=as_wkt):
                read = (columns.feature(f"sheet {quoted(sheet)}, row {n}", x) for n, x in rows)
                return filter(None, read)
    return None
