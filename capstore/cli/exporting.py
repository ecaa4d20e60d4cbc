"""export."""

import gc
import sys
from contextlib import nullcontext
from dataclasses import fields
from typing import Any

import typer

from capstore.cli.common import app, examples, group, open_store, say, with_options
from capstore.cli.filtering import check_filters, tell_left_out
from capstore.cli.progress import Activity, progress
from capstore.common.text import counted
from capstore.errors import UsageError
from capstore.export.options import FORMATS, Format, Options, checked
from capstore.query.filters import Filters

export = group(
    "Write CAP files, GIS layers, tables, feeds or a site. Public alerts only by default.",
    example="export gml --active -o now.gml",
)
app.add_typer(export, name="export")


def _add_export(name: str, format: Format) -> None:
    own = [item for item in fields(Options) if item.name in format.options]
    target = typer.Option(
        ... if format.is_folder else None,
        "--output",
        "-o",
        metavar="DIR" if format.is_folder else "FILE",
        help="The folder." if format.is_folder else "Default: standard output.",
    )
    published = {"site": "site", "qgis": "site or server"}.get(name, "files of `export cap`")
    background = "OpenStreetMap" if name == "site" else "none"
    example = name if format.is_folder else f"now.{format.suffix or name}"

    @export.command(
        name,
        help=format.help,
        epilog=examples(f"export {name} --active -o {example}"),
    )
    @with_options(
        [*own, *fields(Filters)],
        layers=", ".join(format.layers),
        published=published,
        background=background,
    )
    def command(context: typer.Context, output: str = target, **given: Any) -> None:
        options = {item.name: given.pop(item.name) for item in own}
        checked(name, Options(**options))
        filters = Filters(**given)
        check_filters(filters)
        piped = output in (None, "-")
        if piped and format.is_binary and sys.stdout.isatty():
            raise UsageError(f"The {name} format is binary. Name a file with -o FILE.")
        store = open_store(context)
        # Rows come by the million and hold no cycles. Looking for some took an eighth of the time.
        gc.freeze()
        gc.set_threshold(50_000)
        # A site tells how far it has come, and so has a bar of its own.
        no_activity = name == "site" or (piped and sys.stdout.isatty())
        with nullcontext() if no_activity else Activity("Exporting"), progress("Exporting") as tell:
            to = sys.stdout.buffer if piped else output
            report = store.export(name, to, filters, on_progress=tell, **options)
        what = counted(report.alerts, "alert") if name == "cap" else str(report)
        if name == "qgis":
            when = "in force now" if filters.active else "in force or to come"
            what = f"a project, which shows {counted(report.alerts, 'alert')} {when},"
        say(f"Wrote {what} to {'standard output' if piped else output}.")
        tell_left_out(store, filters, report)
        for note, times in sorted(report.notes.items()):
            say(f"Note: {note} ({counted(times, 'time')}).")


for _name, _format in FORMATS.items():
    _add_export(_name, _format)
