"""CSV that Excel opens rightly."""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from capstore.export import table
from capstore.export.cells import csv_text
from capstore.export.job import ExportJob, ExportReport
from capstore.export.output import writing
from capstore.query.features import Field, LayerFeature

# Excel turns these into other numbers, quoted or not: 00123, 12E3, and 16 digits or more.
_MISREAD = re.compile(r"0\d+|\d+[eE]\d+|\d{16,}")


def write(job: ExportJob) -> None:
    layer, columns, row_of = job.options.layer or "all", table.columns(job), table.row_maker(job)
    # A writer hands back what its file's `write` gives.
    line = csv.writer(SimpleNamespace(write=str.encode)).writerow
    # An alert's notes are kept with its lines, so they are first gathered apart.
    apart = replace(job, report=ExportReport())

    def line_of(feature: LayerFeature, noting: ExportJob) -> Any:
        return line([_cell(*pair, noting) for pair in zip(row_of(feature), columns, strict=True)])

    def lines(features: list[LayerFeature], _: int, notes: list[str]) -> Iterator[bytes]:
        yield from (line_of(feature, apart) for feature in features)
        notes += apart.report.notes.elements()
        apart.report.notes.clear()

    with writing(job.output) as file:
        # Without the byte order mark, Excel would not take the file for UTF-8.
        file.write(codecs.BOM_UTF8 + line(field.name for field in columns))
        if layer == "chains":
            file.writelines(line_of(feature, job) for feature in job.listed(layer))
        else:
            file.writelines(job.texts_by_alert(layer, lines, as_table=True))


def _cell(value: Any, field: Field, job: ExportJob) -> Any:
    if field.kind != "text" or not value:
        return value
    if _MISREAD.fullmatch(value):
        job.report.notes[f"Excel will take {field.name} for a number; xlsx keeps it as text"] += 1
    # Excel would spill a longer text into new rows, where it could start a formula.
    return table.fitted(csv_text(value), field, job)
