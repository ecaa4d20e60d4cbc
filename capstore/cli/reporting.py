"""report."""

import sys
from dataclasses import fields
from typing import Annotated, Any

import typer

from capstore.cli.common import app, examples, open_store, say, with_options
from capstore.cli.filtering import check_filters, tell_left_out
from capstore.cli.progress import Activity
from capstore.common.text import counted
from capstore.export.report.options import ReportOptions
from capstore.query.filters import Filters

_OUTPUT = typer.Option("--output", "-o", metavar="FILE", help="The page, or - for standard output.")


@app.command(
    epilog=examples(
        "report --since 2022-01-01 --until 2023-01-01 --timezone Europe/Oslo -o 2022.html",
        "report --hazard wind --regions counties.gpkg -o wind.html",
    ),
)
@with_options([*fields(ReportOptions), *fields(Filters)])
def report(context: typer.Context, output: Annotated[str, _OUTPUT], **given: Any) -> None:
    """Write a printable page: a map, a calendar and counts. Public alerts only by default."""
    from capstore.web import basemap

    options = {item.name: given.pop(item.name) for item in fields(ReportOptions)}
    ReportOptions(**options).checked_overlap()
    filters = Filters(**given)
    check_filters(filters)
    store = open_store(context)
    with Activity("Counting"):
        done = store.report(sys.stdout.buffer if output == "-" else output, filters, **options)
    what = f"{counted(done.alerts, 'alert')} in {counted(done.features, 'chain')}"
    say(f"Wrote a report of {what} to {'standard output' if output == '-' else output}.")
    tell_left_out(store, filters, done)
    if done.alerts and not basemap.folder():
        say(basemap.MISSING)
