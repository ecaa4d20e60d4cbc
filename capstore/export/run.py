"""Running one export against one snapshot."""

import importlib
import importlib.util
import os
from collections.abc import Callable
from typing import Any

from capstore.common.cache import RenderCache
from capstore.db.connection import Database
from capstore.errors import OutputError, UsageError
from capstore.export.job import ExportJob, ExportReport
from capstore.export.options import FORMATS, Options, checked
from capstore.export.output import Output, explained
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filters import Filters
from capstore.query.selection import selecting


def export(
    database: Database,
    name: str,
    output: Output,
    filters: Filters,
    options: Options,
    on_progress: Callable[[int, int], None] | None = None,
    cache: RenderCache[Any, Any] | None = None,
) -> ExportReport:
    """`cache` is from `text_cache`, and serves one format with one set of filters and options."""
    options = checked(name, options)
    if FORMATS[name].is_folder and not isinstance(output, str | os.PathLike):
        raise UsageError(f"A {name} export is a folder. Name one with -o DIR.")
    conditions = Conditions(filters, Audience.READERS)
    check_library(name)
    if name == "qgis":
        # A project points at the views and selects no alert, so a read-only login may write one.
        from capstore.export.qgis.project import write

        with explained(output):
            return write(database, output, filters, options)
    # Loaded on demand, as some formats bring large libraries.
    module = importlib.import_module(f"capstore.export.{name}")
    with selecting(database, conditions) as selection, explained(output):
        report = ExportReport(not_public=selection.not_public(), unplaced=selection.unplaced())
        module.write(ExportJob(selection, output, options, report, on_progress, cache))
    return report


def check_library(name: str) -> None:
    if (needs := FORMATS[name].needs) and importlib.util.find_spec(needs) is None:
        raise OutputError(f"The {name} format needs {needs}. Run: pip install {needs}")
