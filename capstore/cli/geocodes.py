"""geocodes."""

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from capstore.cli.common import (
    DryRun,
    Json,
    Yes,
    agreed,
    app,
    can_ask,
    examples,
    group,
    open_store,
    say,
    show,
)
from capstore.cli.progress import Activity
from capstore.common.text import counted, one_line
from capstore.errors import UsageError

if TYPE_CHECKING:
    from capstore.geocodes.boundaries import Confirm, GeocodeReport

_MOST_LISTED = 30

geocodes = group(
    "Fetch or load boundaries, so that alerts with only geocodes get a place.", bare=True
)
app.add_typer(geocodes, name="geocodes")


@geocodes.callback(
    epilog=examples(
        "geocodes", "geocodes fetch", "geocodes load same.zip --scheme SAME --code-field code"
    )
)
def _geocodes(context: typer.Context, as_json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_geocodes(context, as_json)


@geocodes.command("list", epilog=examples("geocodes list --json"))
def list_geocodes(context: typer.Context, as_json: Json = False) -> None:
    """List the boundaries and their credits, and the codes that no boundary matches."""
    from capstore.cli.formats import print_table, to_json

    store = open_store(context)
    with Activity("Counting"):
        schemes, unmatched = store.geocode_schemes(), store.unmatched_geocodes()
        sets = store.geocode_sets()
    if as_json:
        dated = [asdict(item) | {"editions": list(map(str, item.editions))} for item in schemes]
        show(to_json({"schemes": dated, "unmatched": unmatched, "sets": sets}))
        return
    if schemes:
        rows = [
            (x.name, x.codes, ", ".join(x.aliases), ", ".join(map(str, x.editions)), x.code_aliases)
            for x in schemes
        ]
        print_table(("Scheme", "Codes", "Aliases", "Editions", "Aliased codes"), rows)
    else:
        show("No boundaries are loaded. See: capstore geocodes fetch --help")
    for item in sets:
        if item.files:
            show(f"\nThe set {item.name}: {', '.join(item.files)}")
            show(f"  Credit: {item.credit}\n  Licence: {item.licence}")
    if unmatched:
        show(f"\n{counted(len(unmatched), 'code')} that alerts use and no boundary matches:")
        print_table(
            ("Scheme", "Code", "Alerts", "Left unplaced", "Partly placed"),
            (
                (x.scheme, x.code, x.alerts, x.unplaced_alerts, x.partly_placed_alerts)
                for x in unmatched[:_MOST_LISTED]
            ),
        )
    if len(unmatched) > _MOST_LISTED:
        say(f"These are the first {_MOST_LISTED}. --json gives them all.")
    harmful = [x for x in unmatched if x.unplaced_alerts or x.partly_placed_alerts]
    remedies = Counter((x.scheme, x.remedy) for x in harmful)
    if remedies:
        show("\nTo place the rest:")
    for (scheme, remedy), number in remedies.most_common(_MOST_LISTED):
        show(f"  {one_line(scheme)[:60]}, {counted(number, 'code')}: {remedy}")
    if unmatched and not harmful:
        show("\nNone of them leaves an area without its place.")


@geocodes.command(epilog=examples("geocodes fetch", "geocodes fetch us --mirror /srv/boundaries"))
def fetch(
    context: typer.Context,
    sets: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SET]...",
            help="us, meteoalarm, dwd, dwd-municipalities, canada-zones, canada-census or taiwan.",
            show_default=False,
        ),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(metavar="URL_OR_FOLDER", help="Get the files here, and ask no other host."),
    ] = None,
) -> None:
    """Download the boundaries that the stored alerts need, or the sets named."""
    store = open_store(context)
    with Activity("Fetching"):
        reports = store.fetch_geocodes(*sets or (), mirror=mirror)
    if not reports:
        show("No stored alert needs a set of the catalogue. To get one ahead of time, name it.")
    for report in reports:
        show(f"{report}.")
        if report.loaded:
            show(f"  Credit: {report.credit}")
        for warning in report.warnings:
            say(f"Warning: {warning}")
        for error in report.errors:
            say(f"Error: {one_line(error)}")
    if any(report.errors for report in reports):
        raise typer.Exit(1)


@geocodes.command(
    epilog=examples(
        "geocodes load zones.zip --scheme UGC --code '{STATE}Z{ZONE}' --merge",
        "geocodes load https://example.org/counties.zip --scheme SAME --code '0{FIPS}'",
    )
)
def load(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE_OR_URL",
            help="GeoJSON, KML, Shapefile or GeoPackage, zipped or not, or GeoParquet.",
        ),
    ],
    scheme: Annotated[
        list[str],
        typer.Option(
            metavar="NAME", help="The geocode's valueName. Repeatable, one for each --code."
        ),
    ],
    code: Annotated[
        list[str] | None,
        typer.Option(metavar="TEMPLATE", help="The code, with fields in braces. Repeatable."),
    ] = None,
    code_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="The field that holds the whole code.")
    ] = None,
    layer: Annotated[str | None, typer.Option(metavar="NAME", help="If there are several.")] = None,
    crs: Annotated[
        str | None, typer.Option("--crs", metavar="CRS", help="If the file's is missing or wrong.")
    ] = None,
    merge: Annotated[
        bool, typer.Option("--merge", help="Keep the scheme's codes that this file lacks.")
    ] = False,
    valid_from: Annotated[
        str | None, typer.Option(metavar="DATE", help="Load it as the edition from this day on.")
    ] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
) -> None:
    """Load or replace a scheme's boundaries, and place the stored alerts."""
    from capstore.geocodes import outlines
    from capstore.net.download import local_copy

    outlines.templates(code_field, code)
    by_scheme: dict[str, list[str]] = {}
    if len(scheme) == 1 or not code:
        by_scheme[scheme[-1]] = code or []
    elif len(scheme) != len(code):
        raise UsageError("With several schemes, give one --code after each --scheme.")
    else:
        for name, template in zip(scheme, code, strict=True):
            by_scheme.setdefault(name.strip().upper(), []).append(template)
    store = open_store(context)
    with local_copy(file) as path:
        for name, templates in by_scheme.items():
            with Activity("Loading") as activity:
                report = store.load_geocodes(
                    path,
                    scheme=name,
                    code=templates,
                    code_field=code_field,
                    layer=layer,
                    crs=crs,
                    merge=merge,
                    valid_from=valid_from,
                    dry_run=dry_run,
                    confirm=_asker(yes, activity),
                )
            _tell(report, dry_run)


@geocodes.command(epilog=examples("geocodes remove UGC --dry-run"))
def remove(
    context: typer.Context,
    scheme: Annotated[str, typer.Argument(metavar="SCHEME", help="As `geocodes` lists it.")],
    valid_from: Annotated[
        str | None, typer.Option(metavar="DATE", help="Only the edition from this day on.")
    ] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
) -> None:
    """Remove a scheme's boundaries. The areas that they placed lose their place."""
    store = open_store(context)
    with Activity("Removing") as activity:
        confirm = _asker(yes, activity)
        report = store.remove_geocodes(
            scheme, valid_from=valid_from, dry_run=dry_run, confirm=confirm
        )
    _tell(report, dry_run)


def _asker(yes: bool, activity: Activity) -> "Confirm | None":
    def ask(report: "GeocodeReport") -> bool:
        activity.stop()
        for line in *report.warnings, _summary(report):
            say(line)
        return agreed("Go on?")

    return ask if can_ask() and not yes else None


def _summary(report: "GeocodeReport") -> str:
    done = report.applied
    if report.codes:
        what = (
            f"{'Loaded' if done else 'Would load'} {counted(report.codes, 'code')} for "
            f"{report.scheme}: {report.added:,} added, {report.changed:,} changed, "
            f"{report.dropped:,} dropped."
        )
    else:
        verb = "Removed" if done else "Would remove"
        what = f"{verb} {counted(report.dropped, 'code')} from {report.scheme}."
    areas = (
        f"{counted(report.areas_changed, 'stored area')} {'changed' if done else 'would change'}"
    )
    parts = f": {report.areas_placed:,} gained one, {report.areas_unplaced:,} lost theirs"
    parts = parts if done else parts.replace("gained", "gain").replace("lost", "lose")
    return f"{what} {areas} place{parts if report.areas_changed else ''}."


def _tell(report: "GeocodeReport", dry_run: bool) -> None:
    if not report.applied and not dry_run:
        say(f"{report.scheme} was not changed.")
        raise typer.Exit(1)
    show(_summary(report))
    if report.skipped:
        say(f"Passed over {counted(report.skipped, 'feature')} with no code or no polygon.")
    for warning in report.warnings:
        say(f"Warning: {warning}")


@geocodes.command(
    epilog=examples(
        "geocodes alias FIPS SAME", "geocodes alias --table aliases.csv --scheme EMMA_ID"
    )
)
def alias(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Argument(metavar="[ALIAS]", help="The name that some alerts use.")
    ] = None,
    scheme: Annotated[
        str | None, typer.Argument(metavar="[SCHEME]", help="The scheme that it means.")
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(metavar="FILE_OR_URL", help="CSV with CODE, ALIAS_CODE and ALIAS_TYPE."),
    ] = None,
    table_scheme: Annotated[
        str | None, typer.Option("--scheme", metavar="NAME", help="The scheme of the table's CODE.")
    ] = None,
) -> None:
    """Give a scheme another name, or single codes theirs. FIPS6 already means SAME."""
    if name is not None and scheme is not None and table is None and table_scheme is None:
        with Activity("Placing"):
            changed = counted(open_store(context).alias_geocodes(name, scheme), "stored area")
        show(f"{name} now means {scheme}. {changed} changed place.")
        return
    if table is None or table_scheme is None or name is not None:
        raise UsageError("Give either ALIAS and SCHEME, or --table FILE and --scheme SCHEME.")
    store = open_store(context)
    with Activity("Placing"):
        report = store.load_geocode_aliases(table, scheme=table_scheme)
    show(
        f"Loaded {counted(report.codes, 'alias', 'aliases')} of {report.scheme} codes: "
        f"{report.added:,} added, {report.changed:,} changed. "
        f"{counted(report.areas_changed, 'stored area')} changed place."
    )
    if report.skipped:
        say(f"Passed over {counted(report.skipped, 'row')} with an empty cell.")
    for warning in report.warnings:
        say(f"Warning: {warning}")
