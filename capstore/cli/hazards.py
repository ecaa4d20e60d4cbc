"""hazards."""

from dataclasses import astuple, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capstore.cli.common import Format, Json, app, examples, open_store, say, show, with_options
from capstore.cli.filtering import check_filters, tell_unknown_senders
from capstore.cli.progress import Activity
from capstore.common.hazards import UNKNOWN
from capstore.query.filters import Filters

if TYPE_CHECKING:
    from capstore.query.hazards import HazardCount, UnknownEvent

_UNKNOWN = "List the events that have no hazard, with a convention to paste."


@app.command(epilog=examples("hazards --since 2022-01-01", "hazards --unknown"))
@with_options(fields(Filters))
def hazards(
    context: typer.Context,
    unknown: Annotated[bool, typer.Option("--unknown", help=_UNKNOWN)] = False,
    format: Format = "table",
    as_json: Json = False,
    **given: Any,
) -> None:
    """Count alerts by hazard, or list the events that have none."""
    from capstore.cli import formats
    from capstore.query.hazards import HazardCount, UnknownEvent

    format, filters = formats.chosen_format(format, as_json), Filters(**given)
    check_filters(filters)
    store = open_store(context)
    with Activity("Counting"):
        found: list[Any] = store.unknown_events(filters) if unknown else store.hazards(filters)
    if format == "json":
        formats.print_json_array(found)
    elif format == "csv":
        header = [item.name for item in fields(UnknownEvent if unknown else HazardCount)]
        formats.print_csv(header, map(astuple, found))
    elif unknown:
        _print_unknown(found)
    else:
        _print_counts(found)
    if not found:
        tell_unknown_senders(store, filters)


def _print_counts(found: list["HazardCount"]) -> None:
    from capstore.cli.formats import print_table

    rows = ([item.hazard, f"{item.alerts:,}", f"{item.main:,}"] for item in found)
    print_table(["Hazard", "Alerts", "As the main one"], rows, right=(1, 2))
    if any(item.hazard == UNKNOWN for item in found):
        say("To give the unknown ones a hazard, see: capstore hazards --unknown")


def _print_unknown(found: list["UnknownEvent"]) -> None:
    from capstore.cli.formats import print_table

    if not found:
        say("No selected event lacks a hazard.")
        return
    rows = (
        [f"{item.alerts:,}", item.sender, item.event, " | ".join(item.event_codes)]
        for item in found
    )
    print_table(
        ["Alerts", "Sender", "Event", "Event codes"], rows, whole=[0], by_end=[3], right=[0]
    )
    show("\n# For the first. Put in its hazards, save this as FILE, and run:")
    show("#   capstore conventions add FILE")
    for line in found[0].convention.splitlines():
        show(line)
    if len(found) > 1:
        say("--json has a convention for each.")
