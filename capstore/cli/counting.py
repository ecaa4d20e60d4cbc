"""stats."""

from dataclasses import fields
from typing import Annotated, Any

import typer

from capstore.cli.common import Format, Json, app, examples, open_store, with_options
from capstore.cli.filtering import check_filters, tell_unknown_senders
from capstore.cli.progress import Activity
from capstore.query.filters import Filters

_BY = "event, severity, sender, source, state, geocode, day, month or year. Repeatable."
_FIGURES = ["alerts", "chains", "hours"]


@app.command(
    epilog=examples("stats --by event --language en", "stats --by year --by severity --format csv")
)
@with_options(fields(Filters))
def stats(
    context: typer.Context,
    by: Annotated[list[str] | None, typer.Option(metavar="KEY", help=_BY)] = None,
    format: Format = "table",
    as_json: Json = False,
    **given: Any,
) -> None:
    """Count alerts, their chains, and the hours that they were in force."""
    from capstore.cli import formats
    from capstore.query.stats import checked_keys

    format, keys, filters = (
        formats.chosen_format(format, as_json),
        checked_keys(by),
        Filters(**given),
    )
    check_filters(filters)
    store = open_store(context)
    with Activity("Counting"):
        found = store.stats(filters, by=keys)
    header = [*keys, *_FIGURES]
    rows = [
        [*item.group.values(), item.alerts, item.chains, round(item.hours, 2)] for item in found
    ]
    if format == "json":
        formats.print_json_array(dict(zip(header, row, strict=True)) for row in rows)
    elif format == "csv":
        formats.print_csv(header, rows)
    else:
        most = max((item.alerts for item in found), default=0)
        room = formats.terminal_width() // 4 if keys and most else 0
        lines = (
            [
                *(value or "(none)" for value in item.group.values()),
                *(f"{figure:,.0f}" for figure in (item.alerts, item.chains, item.hours)),
                *(["█" * -(-item.alerts * room // most)] if room else []),
            ]
            for item in found
        )
        titles = [name.capitalize() for name in header] + ([""] if room else [])
        figures = range(len(keys), len(header))
        formats.print_table(titles, lines, whole=range(len(keys), len(titles)), right=figures)
    if not any(item.alerts for item in found):
        tell_unknown_senders(store, filters)
