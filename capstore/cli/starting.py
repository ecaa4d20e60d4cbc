"""init."""

from typing import Annotated

import typer

from capstore.cli.common import app, examples, say, show
from capstore.common.text import counted


def _list_presets(wanted: bool) -> None:
    if wanted:
        from capstore.presets import presets

        for name, preset in presets().items():
            show(f"{name:<12}  {preset['about']}")
        raise typer.Exit


@app.command(
    epilog=examples(
        "init --list",
        "init nws:KS,OK",
        "init meteoalarm:at dwd",
        "init --catalogue feeds.json --country nz",
    )
)
def init(
    presets: Annotated[
        list[str] | None, typer.Argument(metavar="[PRESET]...", help="Services; see --list.")
    ] = None,
    catalogue: Annotated[
        str | None,
        typer.Option(metavar="FILE_OR_URL", help="Add the feeds of an alert-hub catalogue."),
    ] = None,
    country: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="Of the catalogue, or of meteoalarm. Repeatable."),
    ] = None,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="Default: capstore.toml.")
    ] = "capstore.toml",
    listed: Annotated[
        bool,
        typer.Option("--list", callback=_list_presets, is_eager=True, help="List the presets."),
    ] = False,
) -> None:
    """Write a TOML file for `run`, with each service's addresses and settings."""
    from capstore import presets as library

    report = library.init(*presets or (), output=output, catalogue=catalogue, country=country or ())
    say(f"Wrote {output}, with {counted(report.sources, 'source')}. Set its contact, then run:")
    for command in report.next_commands:
        show(command)
