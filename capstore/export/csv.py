"""CSV that Excel opens rightly."""

import codecs
import csv
import re
from typing import Any

from capstore.export import table
from capstore.export.cells import csv_text
from capstore.export.job import ExportJob
from capstore.export.output import writing
from capstore.query.features import Field

# Excel turns these into other numbers, quoted or not: 00123, 12E3, and 16 digits or more.
_MISREAD = re.compile(r"0\d+|\d+[eE]\d+|\d{16,}")


def write(job: ExportJob) -> None:
    columns = table.columns(job)
    with writing(job.output) as file:
        # Without the byte order mark, Excel would not take the file for UTF-8.
        writer = csv.writer(codecs.getwriter("utf-8-sig")(file))
        writer.writerow(field.name for field in columns)
        for row in table.rows(job):
            writer.writerow([_cell(*pair, job) for pair in zip(row, columns, strict=True)])


def _cell(value: Any, field: Field, job: ExportJob) -> Any:
    if field.kind != "text" or not value:
        return value
    if _MISREAD.fullmatch(value):
        job.report.notes[f"Excel will take {field.name} for a number; xlsx keeps it as text"] += 1
    # Excel would spill a longer text into new rows, where it could start a formula.
    return table.fitted(csv_text(value), field, job)
