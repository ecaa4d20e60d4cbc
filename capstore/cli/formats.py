"""Results as tables, JSON and CSV."""

import csv
import dataclasses
import io
import json
import shutil
import sys
from collections.abc import Container, Iterable, Sequence
from datetime import datetime
from itertools import chain, islice
from typing import Any

from capstore.cli.common import show
from capstore.common.text import one_line, quoted, suggestion
from capstore.errors import UsageError
from capstore.export.cells import csv_text

_FORMATS = ("table", "json", "csv")
# In columns of a terminal. On a narrower one, a table that is cut has narrow gaps too.
_ROOMY = 100
_NARROWEST = 6


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    return {item.name: getattr(value, item.name) for item in dataclasses.fields(value)}


def to_json(value: Any) -> str:
    """In ASCII, so that it is safe on a terminal and in any locale."""
    return json.dumps(value, default=_plain)


def print_json_array(items: Iterable[Any]) -> None:
    separator = "[\n"
    for item in items:
        print(separator, to_json(item), sep="", end="")
        separator = ",\n"
    print("[]" if separator == "[\n" else "\n]")


def print_csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    writer = csv.writer(sys.stdout)
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    if isinstance(value, tuple):
        return csv_text(" | ".join(value))
    return value.isoformat() if isinstance(value, datetime) else value


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    whole: Container[int] = (),
    by_end: Container[int] = (),
    right: Container[int] = (),
) -> int:
    """Counts the rows. On a terminal it is cut to fit, but for the columns to keep `whole`.

    The columns that are told apart `by_end` lose their start instead. Numbers go to the `right`.
    """
    lines = ([one_line("" if cell is None else str(cell)) for cell in row] for row in rows)
    # The first rows set the widths, so that a long result streams.
    first = [list(header), *islice(lines, 500)]
    widths = [max(_width(line[at]) for line in first) for at in range(len(header))]
    gap = "  "
    if room := terminal_width():
        gap = " " if sum(widths) + 2 * len(widths) > room and room < _ROOMY else gap
        while sum(widths) + len(gap) * (len(widths) - 1) > room:
            loose = [at for at in range(len(widths)) if at not in whole and widths[at] > _NARROWEST]
            widths[max(loose or range(len(widths)), key=widths.__getitem__)] -= 1
    else:
        widths = [min(width, 60) for width in widths]
    count = -1
    for line in chain(first, lines):
        count += 1
        cells = []
        for at, (cell, width) in enumerate(zip(line, widths, strict=True)):
            if room and _width(cell) > width:
                cell = (
                    _cut(cell[::-1], width)[::-1] if at in by_end and count else _cut(cell, width)
                )
            padding = " " * (width - _width(cell))
            cells.append(padding + cell if at in right else cell + padding)
        show(gap.join(cells).rstrip())
    return count


def terminal_width() -> int:
    """0 if the output is not a terminal."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else 0


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _cut(text: str, width: int) -> str:
    from rich.cells import set_cell_size

    return set_cell_size(text, width - 1) + "…" if width > 0 else ""


def chosen_format(name: str, as_json: bool) -> str:
    if name not in _FORMATS:
        raise UsageError(f"--format: {quoted(name)} is unknown. {suggestion(name, _FORMATS)}")
    if as_json and name == "csv":
        raise UsageError("Give --json or --format csv, not both.")
    return "json" if as_json else name
