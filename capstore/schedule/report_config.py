"""Reading a [[layer]] whose format is "report"."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from capstore.common.text import one_line
from capstore.errors import UsageError
from capstore.export.options import Options
from capstore.export.report.options import ReportOptions
from capstore.schedule.jobs import ReportJob
from capstore.schedule.tables import (
    FILTER_KEYS,
    absolute_path,
    checked_table,
    one_of,
    read_filters,
    read_timing,
)

_OPTION_KEYS = [item.name for item in fields(ReportOptions)]
_KINDS = {"min_overlap": ("a number", str | int | float), "regions_crs": ("a CRS", str | int)}


def read_report(
    table: dict[str, Any], top: dict[str, Any], base: Path, layer_keys: list[str]
) -> ReportJob:
    table = checked_table(table, [*layer_keys, *_OPTION_KEYS], _KINDS)
    table = top | table | checked_table(table.get("filters", {}), FILTER_KEYS)
    if os.path.isdir(target := absolute_path(base, table[one_of(table, "path")])):
        raise UsageError("path must name a file.")
    given = {key: table[key] for key in _OPTION_KEYS if key in table}
    if regions := given.get("regions"):
        path = absolute_path(base, regions)
        # Otherwise it is a scheme, whose name may end in a version: Location:0.3.
        if os.path.isfile(path) or Path(path).suffix[1:].isalpha():
            given["regions"] = path
    options = ReportOptions(**given)
    options.checked_overlap()
    name, filters = one_line(table.get("name") or target), read_filters(table, base)
    return ReportJob(name, read_timing(table), target, "report", filters, Options(), options)
