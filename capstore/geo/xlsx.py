"""The cells of an Excel workbook, as text.

It stands in for openpyxl, which expands XML entities unless defusedxml is installed too, and
unzips without a limit. Only values are needed here.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from lxml.etree import _Element as Element

from capstore.geo.unpacking import check_expansion, parse_xml, unzip

_WORKBOOK = "xl/workbook.xml"


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return _WORKBOOK in archive.namelist()


class Workbook:
    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self._path, self._archive = path, archive
        check_expansion(path, archive, archive.namelist())
        parts: dict[str | None, str] = {}
        self._strings: list[str] = []
        for link in self._parse("xl/_rels/workbook.xml.rels"):
            part = posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))).lstrip("/")
            parts[link.get("Id")] = part
            if link.get("Type", "").endswith("/sharedStrings"):
                self._strings = [_string(item) for item in self._parse(part).iterfind("{*}si")]
        # The part of the zip that holds each sheet, by the sheet's name.
        self.sheets = {
            sheet.get("name", ""): parts[value]
            for sheet in self._parse(_WORKBOOK).iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id")
        }

    def rows(self, sheet: str) -> Iterator[tuple[int, list[str]]]:
        """Each with its number, as Excel shows it. A formula gives the value that was saved."""
        number = 0
        for row in self._parse(self.sheets[sheet]).iterfind("{*}sheetData/{*}row"):
            number = int(row.get("r", number + 1))
            cells: list[str] = []
            for cell in row.iterfind("{*}c"):
                cells += [""] * (_column(cell.get("r", "")) - len(cells))
                cells.append(self._value(cell))
            yield number, cells

    def _parse(self, part: str) -> Element:
        return parse_xml(self._path, unzip(self._path, self._archive, part))

    def _value(self, cell: Element) -> str:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v") or ""
        if kind == "inlineStr":
            return "".join(map(_string, cell.iterfind("{*}is")))
        if kind == "s" and value:
            return self._strings[int(value)]
        # Excel saves 17 digits and shows 15: 59.91 is stored as 59.909999999999997.
        return f"{float(value):.15g}" if kind == "n" and value else value


def _string(item: Element) -> str:
    # Not every <t>: those in <rPh> are a guide to pronunciation.
    text = "".join(t.text or "" for t in item.findall("{*}t") + item.findall("{*}r/{*}t"))
    return re.sub("_x([0-9A-F]{4})_", lambda match: chr(int(match[1], 16)), text)


def _column(reference: str) -> int:
    """A1 is in column 0."""
    number = 0
    for letter in reference.rstrip("0123456789")[:3]:
        number = number * 26 + int(letter, 36) - 9
    return number - 1
