"""query and show."""

import sys
from dataclasses import fields
from typing import Annotated, Any

import typer

from capstore.cli.common import Json, app, examples, open_store, say, show, with_options
from capstore.cli.filtering import check_filters, tell_unplaced
from capstore.errors import InputError, UsageError
from capstore.query.filters import Filters
from capstore.text import counted, quoted, suggestion

_QUERY_FORMATS = ("table", "json", "csv")


@app.command(
    epilog=examples(
        "query --active --point 59.91,10.75",
        'query --at "2022-02-19 14:00" --min-severity severe --format csv',
    )
)
@with_options(fields(Filters))
def query(
    context: typer.Context,
    format: Annotated[str, typer.Option(metavar="NAME", help="table, json or csv.")] = "table",
    **given: Any,
) -> None:
    """List alerts, one row each, most severe first."""
    from capstore.cli import formats
    from capstore.query.summaries import AlertSummary
    from capstore.times import readable

    if format not in _QUERY_FORMATS:
        raise UsageError(
            f"--format: {quoted(format)} is unknown. {suggestion(format, _QUERY_FORMATS)}"
        )
    filters = Filters(**given)
    zone = check_filters(filters)
    store = open_store(context)
    found = store.query(filters)
    if format == "json":
        formats.print_json_array(found)
    elif format == "csv":
        formats.print_csv(AlertSummary, found)
    else:
        header = ["Severity", "State", "Event", "Area", f"Ends ({zone})", "Identifier"]
        # Scripts count on the columns of piped output, so only a terminal gets this one.
        onsets = sys.stdout.isatty()
        header[4:4] = ["Onset"] if onsets else []
        header += ["Places"] if filters.intersects else []
        wide = header.index("Identifier")
        rows = (
            (
                item.severity,
                item.state if item.status == "Actual" else f"{item.state} ({item.status})",
                item.event or item.msg_type,
                item.area_desc,
                *([item.onset and readable(item.onset, zone)[:16]] if onsets else []),
                readable(item.ends_at, zone)[:16] if item.starts_at < item.ends_at else "",
                item.identifier,
                *([", ".join(item.places)] if filters.intersects else []),
            )
            for item in found
        )
        say(f"{counted(formats.print_table(header, rows, wide=wide), 'alert')}.")
    if filters.point or filters.bbox or filters.intersects:
        tell_unplaced(store.count_unplaced(filters))


@app.command("show", epilog=examples("show sample-flood-2"))
def show_alert(
    context: typer.Context,
    identifier: Annotated[str, typer.Argument(metavar="IDENTIFIER", help="As `query` lists it.")],
    sender: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Where several senders use the identifier.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show one alert, with its state, its chain and its findings."""
    from capstore.cli import detail, formats

    found = open_store(context).show(identifier, sender=sender)
    if not found:
        raise InputError(f"No alert has the identifier {quoted(identifier)}. See: capstore query")
    if as_json:
        formats.print_json_array(map(detail.as_data, found))
    else:
        show(f"\n\n{'=' * 72}\n\n".join("\n".join(detail.lines(item)) for item in found))
