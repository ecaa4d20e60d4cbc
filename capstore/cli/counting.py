"""stats."""

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capstore.cli.common import Format, Json, app, examples, open_store, say, with_options
from capstore.cli.filtering import check_filters, tell_unknown_senders
from capstore.cli.progress import stages
from capstore.common.text import counted, quoted
from capstore.errors import UsageError
from capstore.query.filters import Filters

if TYPE_CHECKING:
    from capstore.query.stats import Tallies

_BY = (
    "hazard, level, region, event, severity, sender, source, state, geocode, day, month or year; "
    "or finding, for each sender's faults. Repeatable."
)
_REGIONS = "A loaded scheme, or a file of areas, lines or sites. Implies --by region."
_OVERLAP = "How far an area must overlap a region to count, of the smaller of the two. Default: 5."
_FIELD = "The field that tells the file's regions apart. Default: a code, or else the name."
_OUTPUT = "Write a .gpkg, .geojson, .xlsx or .csv file, and print no table."
_TITLES = {"hours_covered": "Covered", "days_covered": "Days", "lead_hours": "Lead"}
_LEGEND = (
    "Covered: hours under any warning. Days: days with any such time. Lead: median hours of notice."
)
# A narrower terminal has no room for bars beside the figures.
_NARROWEST_BAR = 5


def _text(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


@app.command(
    epilog=examples(
        "stats --by hazard --by level",
        "stats --by region --regions counties.gpkg --hazard wind -o wind.gpkg",
        "stats --by year --by severity --format csv",
    )
)
@with_options(fields(Filters))
def stats(
    context: typer.Context,
    by: Annotated[list[str] | None, _text("KEY", _BY)] = None,
    regions: Annotated[str | None, _text("SCHEME_OR_FILE", _REGIONS)] = None,
    min_overlap: Annotated[str | None, _text("PERCENT", _OVERLAP)] = None,
    regions_field: Annotated[str | None, _text("NAME", _FIELD)] = None,
    regions_layer: Annotated[str | None, _text("NAME", "The file's layer or sheet.")] = None,
    regions_crs: Annotated[str | None, _text("CRS", "The file's CRS, such as EPSG:25833.")] = None,
    output: Annotated[str | None, _text("FILE", _OUTPUT, "--output", "-o")] = None,
    format: Format = "table",
    as_json: Json = False,
    **given: Any,
) -> None:
    """Count alerts and chains, the time under warning, and the notice that they gave."""
    from capstore.cli import formats
    from capstore.export import tallies
    from capstore.query.quality import is_by_finding
    from capstore.query.stats import checked_keys, checked_overlap

    format, filters = formats.chosen_format(format, as_json), Filters(**given)
    reading = regions_field, regions_layer, regions_crs
    if is_by_finding(by, regions, min_overlap, *reading, output):
        from capstore.cli.quality import print_quality

        check_filters(filters)
        print_quality(open_store(context).stats(filters, by="finding"), format)
        return
    keys = checked_keys(by, regions is not None)
    if min_overlap is not None and "region" not in keys:
        raise UsageError("--min-overlap needs --by region.")
    percent = checked_overlap(5 if min_overlap is None else min_overlap)
    if output is not None:
        if format != "table":
            raise UsageError("-o takes its format from the file's name. Leave out --format.")
        tallies.checked_format(output, keys)
    check_filters(filters)
    store = open_store(context)
    with stages("Counting") as tell:
        found = store.stats(
            filters,
            by=keys,
            regions=regions,
            min_overlap=percent,
            regions_field=regions_field,
            regions_layer=regions_layer,
            regions_crs=regions_crs,
            output=output,
            on_progress=tell,
        )
    if output is not None:
        say(f"Wrote {counted(len(found), 'row')} to {output}.")
    elif format == "json":
        formats.print_json_array(tallies.records(found))
    elif format == "csv":
        rows = (record.values() for record in tallies.records(found))
        formats.print_csv(list(tallies.columns(found)), rows)
    else:
        _print_table(found)
    _tell_doubts(found)
    if not any(item.alerts for item in found):
        tell_unknown_senders(store, filters)


def _print_table(found: "Tallies") -> None:
    from capstore.cli import formats
    from capstore.export import tallies

    kinds = tallies.columns(found)
    if all(item.name in (None, item.group.get("region")) for item in found):
        kinds.pop("name", None)
    titles = [_TITLES.get(name, name.capitalize()) for name in kinds]
    lines = [
        [_cell(name, kind, record[name]) for name, kind in kinds.items()]
        for record in tallies.records(found)
    ]
    sizes = [item.hours_covered if found.regions else item.alerts for item in found]
    used = sum(max(map(len, column)) + 2 for column in zip(titles, *lines, strict=True))
    room = min(formats.terminal_width() // 4, formats.terminal_width() - used)
    if found.keys and room >= _NARROWEST_BAR and (most := max(sizes, default=0)):
        titles.append("")
        for line, size in zip(lines, sizes, strict=True):
            line.append("█" * int(-(-size * room // most)))
    figures = [at for at, kind in enumerate(kinds.values()) if kind != "text"]
    codes = [at for at, name in enumerate(kinds) if name == "geocode"]
    formats.print_table(titles, lines, whole=[*codes, *figures, len(kinds)], right=figures)
    if formats.terminal_width():
        say(_LEGEND)


def _cell(name: str, kind: str, value: Any) -> str:
    if kind == "text":
        return str(value or ("" if name == "name" else "(none)"))
    return "" if value is None else f"{value:z,.{int(name == 'lead_hours')}f}"


def _tell_doubts(found: "Tallies") -> None:
    remedy = "`capstore geocodes` lists the boundaries that are missing."
    if found.unplaced:
        say(f"Not counted: {counted(found.unplaced, 'area')} with no place. {remedy}")
    if found.partly_placed:
        partly = counted(found.partly_placed, "area")
        say(f"Counted only in part: {partly} with a boundary for only some codes. {remedy}")
    if joined := [region for region in found.regions if region.namesakes > 1]:
        more = f", and so for {counted(len(joined) - 1, 'more name')}" * (len(joined) > 1)
        say(
            f"The {joined[0].namesakes} rows named {quoted(joined[0].code)} count as one "
            f"region{more}. --regions-field can tell them apart."
        )
