"""The rows of a report: what CSV and xlsx share."""

from collections.abc import Callable, Iterator
from typing import Any

from capstore.export.job import ExportJob
from capstore.query.features import Field, LayerFeature, fields, in_zone

# Excel's limit for a cell, which it counts in UTF-16, less room for a mark on each side.
_LONGEST = 32_765


def columns(job: ExportJob) -> tuple[Field, ...]:
    """A spreadsheet's times have no offset, so a column names their zone."""
    zone = str(job.selection.conditions.zone)
    return fields(job.options.layer or "all", Field("timezone", "text", lambda _: zone))


def rows(job: ExportJob) -> Iterator[list[Any]]:
    """Most severe alert first. A value is text, a number, a time on the zone's clocks, or None."""
    return map(row_maker(job), job.listed(job.options.layer or "all"))


def row_maker(job: ExportJob) -> Callable[[LayerFeature], list[Any]]:
    zone, table = job.selection.conditions.zone, columns(job)
    times = [at for at, field in enumerate(table) if field.kind == "time"]

    def row_of(feature: LayerFeature) -> list[Any]:
        row = [field.get(feature) for field in table]
        for at in times:
            row[at] = row[at] and in_zone(row[at], zone).replace(tzinfo=None)
        return row

    return row_of


def fitted(text: str, field: Field, job: ExportJob) -> str:
    """Cut to what one cell can hold."""
    if len(text) <= _LONGEST // 2 or len(units := text.encode("utf-16-le")) <= 2 * _LONGEST:
        return text
    job.report.notes[f"A cell holds 32,767 characters; {field.name} was cut"] += 1
    return units[: 2 * _LONGEST].decode("utf-16-le", "ignore") + "…"
