"""init and doctor."""

import os
from typing import Annotated

import typer

from capstore.cli.common import Json, app, examples, say, show
from capstore.common.platform import IS_WINDOWS, shell_quoted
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
        "init met-norway --service",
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
    service: Annotated[
        bool, typer.Option("--service", help="Also write a systemd unit, or on Windows a task.")
    ] = False,
    listed: Annotated[
        bool,
        typer.Option("--list", callback=_list_presets, is_eager=True, help="List the presets."),
    ] = False,
) -> None:
    """Write a TOML file for `run`, with each service's addresses and settings."""
    from capstore import presets as library

    report = library.init(
        *presets or (), output=output, catalogue=catalogue, country=country or (), service=service
    )
    names = list(report.files)
    if report.sources:
        say(f"Wrote {names.pop(0)}, with {counted(report.sources, 'source')}.")
        if not os.environ.get("CAPSTORE_CONTACT"):
            say("Set `contact` in it to your e-mail address. Some services require one.")
    if names:
        say(f"Wrote {' and '.join(names)}, for {'Task Scheduler' if IS_WINDOWS else 'systemd'}.")
    for note in report.notes:
        say(note)
    say(f"`capstore doctor {shell_quoted(output)}` checks the set-up. To start, run:")
    for command in report.next_commands:
        show(command)


@app.command(epilog=examples("doctor capstore.toml"))
def doctor(
    context: typer.Context,
    config: Annotated[str, typer.Argument(metavar="FILE", help="A TOML file, as for `run`.")],
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="For all the checks together. Default: 50.")
    ] = 50,
    as_json: Json = False,
) -> None:
    """Check a set-up, storing and sending nothing. Exits 1 if it finds a fault.

    The report leaves out secrets, paths and addresses, so that it can go in a bug report.
    """
    from capstore import diagnosis
    from capstore.cli.formats import to_json

    report = diagnosis.doctor(config, url=context.obj, timeout=timeout)
    show(to_json(report) if as_json else report)
    raise typer.Exit(0 if report.passed else 1)
