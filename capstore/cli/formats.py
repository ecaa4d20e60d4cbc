"""Results as tables, JSON and CSV."""

import csv
import dataclasses
import io
import json
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from capstore.cli.common import show
from capstore.export.cells import csv_text
from capstore.text import one_line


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


def print_csv(kind: Any, items: Iterable[Any]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    writer = csv.writer(sys.stdout)
    writer.writerow(field.name for field in dataclasses.fields(kind))
    for item in items:
        writer.writerow(map(_cell, _plain(item).values()))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    if isinstance(value, tuple):
        return csv_text(" | ".join(value))
    return value.isoformat() if isinstance(value, datetime) else value


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, wide: int = -1) -> int:
    """Counts the rows. On a terminal, text is cut to fit, except in the column `wide`."""
    import shutil
    from itertools import chain, islice

    from rich.cells import cell_len, set_cell_size

    lines = ([one_line("" if cell is None else str(cell)) for cell in row] for row in rows)
    # The first rows set the widths, so that a long result streams.
    first = [list(header), *islice(lines, 500)]
    widths = [max(cell_len(line[at]) for line in first) for at in range(len(header))]
    fit = sys.stdout.isatty()
    if fit:
        room = shutil.get_terminal_size().columns - 2 * len(header)
        shrinkable = [at for at in range(len(header)) if at != wide]
        while sum(widths) > room and widths[at := max(shrinkable, key=widths.__getitem__)] > 16:
            widths[at] -= 1
    else:
        widths = [min(width, 60) for width in widths]
    count = -1
    for line in chain(first, lines):
        count += 1
        cells = []
        for at, (cell, width) in enumerate(zip(line, widths, strict=True)):
            if fit and at != wide and cell_len(cell) > width:
                cell = set_cell_size(cell, width - 1) + "…"
            cells.append(cell + " " * (width - cell_len(cell)))
        show("  ".join(cells).rstrip())
    return count
