"""Reading a table of aliases of single codes, in the form of MeteoAlarm's."""

import csv
import io
import re
from collections import defaultdict
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from capstore.common import charset
from capstore.errors import InputError, UsageError
from capstore.net.download import Location

_HEADINGS = "CODE", "ALIAS_CODE", "ALIAS_TYPE"
_MOST_TITLE_ROWS = 20
_LONGEST_CELL = 500


class AliasTable(NamedTuple):
    # The codes that each scheme and code stands for.
    targets: dict[tuple[str, str], set[str]]
    # Rows that lack one of the three values.
    skipped: int


def read(path: Location) -> AliasTable:
    text = _text(Path(path))
    try:
        for delimiter in ",;\t|":
            rows = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
            for row in islice(rows, _MOST_TITLE_ROWS + 1):
                headings = [re.sub(r"[\s_-]+", "_", cell.strip().upper()) for cell in row]
                if set(_HEADINGS) <= set(headings):
                    return _table(path, [(rows.line_num, row) for row in rows], headings)
    except csv.Error as error:
        raise InputError(f"{path} can't be read as CSV: {error}.") from None
    raise InputError(
        f"{path} is no table of aliases. It must be CSV with the columns {', '.join(_HEADINGS)}."
    )


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise UsageError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}.") from None
    codec = charset.wide_encoding(data)
    text = data.decode(codec, "replace") if codec else charset.decode_leniently(data)[0]
    return text.lstrip("\ufeff").rstrip("\x1a")


def _table(path: Location, rows: list[tuple[int, list[str]]], headings: list[str]) -> AliasTable:
    columns = [headings.index(name) for name in _HEADINGS]
    targets: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    skipped = 0
    for line, row in rows:
        cells = [row[at].strip().upper() if at < len(row) else "" for at in columns]
        if any(len(cell) > _LONGEST_CELL or re.search(r"[\x00-\x1f]", cell) for cell in cells):
            raise InputError(
                f"{path}: a code that ends in line {line} is too long, or has a line break or "
                'control character in it. Is a quote (") left open?'
            )
        if any(re.fullmatch(r"\d[.,]\d+E\+\d+", cell) for cell in cells):
            raise InputError(f"{path}: a spreadsheet has rounded the code in line {line}. Mend it.")
        code, alias, alias_scheme = cells
        if not all(cells):
            skipped += any(cells)
        elif code != _HEADINGS[0]:
            targets[alias_scheme, alias].add(code)
    if not targets:
        raise InputError(f"{path} has no row with a code, an alias and its type.")
    return AliasTable(dict(targets), skipped)
