"""An Excel workbook, written row by row."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from capstore.export import table
from capstore.export.job import ExportJob
from capstore.export.output import Output, drafted
from capstore.query.features import Field

# Excel's limit, less the header. Further rows go on another sheet.
ROWS_PER_SHEET = 1_048_575
_WIDE = ("identifier", "sender", "event", "headline", "description", "instruction", "area_desc")


def write(job: ExportJob) -> None:
    with workbook(job.output, job.selection.newest()) as book:
        _fill(book, job)


@contextmanager
def workbook(output: Output, created: datetime) -> Iterator[Any]:
    with drafted(output, ".xlsx") as draft, tempfile.TemporaryDirectory() as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        try:
            with xlsxwriter.Workbook(draft, options) as book:
                book.set_properties({"created": created})
                yield book
        except FileCreateError as error:
            raise error.args[0] from None


def _fill(book: Any, job: ExportJob) -> None:
    columns = table.columns(job)
    # The text format keeps 00123 as it is even when someone edits the cell.
    styles = {
        "text": book.add_format({"num_format": "@"}),
        "time": book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
    }
    sheet, line = _add_sheet(book, columns), 0
    for row in table.rows(job):
        if line == ROWS_PER_SHEET:
            sheet, line = _add_sheet(book, columns), 0
        line += 1
        for at, (value, field) in enumerate(zip(row, columns, strict=True)):
            if value is None or value == "":
                continue
            if field.kind == "text":
                write_text(sheet, line, at, table.fitted(value, field, job), styles["text"])
            elif field.kind != "time":
                sheet.write_number(line, at, value)
            elif value.year > 1900:
                sheet.write_datetime(line, at, value, styles["time"])
            else:
                # Excel's calendar doesn't reach back that far.
                sheet.write_string(line, at, str(value))


def _add_sheet(book: Any, columns: tuple[Field, ...]) -> Any:
    number = len(book.worksheets()) + 1
    sheet = book.add_worksheet("Alerts" if number == 1 else f"Alerts {number}")
    bold = book.add_format({"bold": True})
    for at, field in enumerate(columns):
        width = 36 if field.name in _WIDE else 20 if field.kind == "time" else 16
        sheet.set_column(at, at, width)
        sheet.write_string(0, at, field.name, bold)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, ROWS_PER_SHEET, len(columns) - 1)
    return sheet


def write_text(sheet: Any, line: int, at: int, text: str, style: Any) -> None:
    # Excel shows ### for a cell in the text format that is longer than this.
    styled = [style] if len(text) <= 255 else []
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup and not escape it. In pieces, it does.
        sheet.write_rich_string(line, at, text[0], text[1], text[2:], *styled)
    else:
        sheet.write_string(line, at, text, *styled)
