"""query and show."""

from dataclasses import fields
from itertools import chain, islice
from typing import Annotated, Any

import typer

from capstore.cli.common import Format, Json, app, examples, open_store, say, show, with_options
from capstore.cli.filtering import check_filters, tell_unknown_senders, tell_unplaced
from capstore.common.text import counted, quoted
from capstore.errors import InputError
from capstore.query.filters import Filters

_SORT = (
    "severity, state, sent, starts, ends, event, sender or identifier. "
    "A - in front reverses it. Default: the most severe first."
)


@app.command(
    epilog=examples(
        "query --active --point 59.91,10.75",
        'query --at "2022-02-19 14:00" --min-severity severe --format csv',
        "query --sort -sent --limit 10 --columns sent,sender,headline",
    )
)
@with_options(fields(Filters))
def query(
    context: typer.Context,
    format: Format = "table",
    as_json: Json = False,
    sort: Annotated[str | None, typer.Option(metavar="KEY", help=_SORT)] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Keys of the JSON, separated by commas.")
    ] = None,
    **given: Any,
) -> None:
    """List alerts, one row each, most severe first."""
    from capstore.cli import formats, listing

    format = formats.chosen_format(format, as_json)
    names = None if columns is None else listing.columns_named(columns, for_table=format == "table")
    filters = Filters(**given)
    zone = check_filters(filters)
    store = open_store(context)
    found = store.query(filters, sort=sort)
    first = list(islice(found, 1))
    found = chain(first, found)
    if format == "table":
        all_active = bool(filters.active or filters.at) and not (filters.state or filters.status)
        usual = listing.usual_columns(with_places=bool(filters.intersects), all_active=all_active)
        say(f"{counted(listing.print_alerts(found, names or usual, zone), 'alert')}.")
    else:
        names = names or listing.FIELDS
        rows = ([getattr(alert, name) for name in names] for alert in found)
        if format == "csv":
            formats.print_csv(names, rows)
        else:
            formats.print_json_array(dict(zip(names, row, strict=True)) for row in rows)
    if not first:
        tell_unknown_senders(store, filters)
    if filters.point or filters.bbox or filters.intersects:
        tell_unplaced(store.count_unplaced(filters))


@app.command("show", epilog=examples("show sample-flood-2"))
def show_alert(
    context: typer.Context,
    identifier: Annotated[
        str, typer.Argument(metavar="IDENTIFIER", help="Or a part that no other has.")
    ],
    sender: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Where several senders use the identifier.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show one alert, with its state, its chain and its findings."""
    from capstore.cli import detail, formats

    store = open_store(context)
    found = store.show(identifier, sender=sender, partial=True)
    if not found:
        tell_unknown_senders(store, Filters(sender=sender))
        raise InputError(f"No alert has the identifier {quoted(identifier)}. See: capstore query")
    if as_json:
        formats.print_json_array(map(detail.as_data, found))
    else:
        show(f"\n\n{'=' * 72}\n\n".join("\n".join(detail.lines(item)) for item in found))
