"""sources."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from capstore.cli.common import Json, app, examples, group, open_store, say, show
from capstore.common.text import counted, one_line

if TYPE_CHECKING:
    from capstore.query.sources import SourceStatus

sources = group("See how each named source is doing, and retire or rename one.", bare=True)
app.add_typer(sources, name="sources")


@sources.callback(epilog=examples("sources", "sources retire old-feed", "sources rename ks nws"))
def _sources(context: typer.Context, as_json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_sources(context, as_json)


@sources.command("list", epilog=examples("sources list --json"))
def list_sources(context: typer.Context, as_json: Json = False) -> None:
    """List each source, with its last poll, last list, counts and trouble."""
    from capstore.cli.formats import print_json_array

    found = open_store(context).sources()
    if as_json:
        print_json_array(found)
        return
    for item in found:
        show(one_line(item.name) + (" (retired)" if item.retired else ""))
        for line in _in_words(item):
            show(f"  {one_line(line)}")
    if not found:
        say("No source has a name yet. Give ingest a --name, or use: capstore run")


def _in_words(item: "SourceStatus") -> list[str]:
    from capstore.common.times import readable

    def when(label: str, at: datetime | None, more: str = "") -> list[str]:
        return [f"{label} {readable(at)}{more}"] if at else []

    counts = [f"{counted(item.alerts, 'alert')}, {item.current:,} current"]
    counts += [f"{item.rejected:,} rejected"] if item.rejected else []
    counts += [f"{item.conflicts:,} in conflict"] if item.conflicts else []
    return [
        ", ".join(counts),
        *when("Last poll", item.last_poll),
        *when("Last list", item.last_list, f", with {counted(item.listed, 'alert')}"),
        *([f"Failing: {item.failure}"] if item.failure else []),
        *(f"Trouble since {readable(trouble.since)}: {trouble.text}" for trouble in item.troubles),
    ]


@sources.command(epilog=examples("sources retire old-feed"))
def retire(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME", help="As `sources` lists it.")],
) -> None:
    """Let other sources end and revise its alerts. It keeps them, and a new poll undoes this."""
    open_store(context).retire_source(name)
    show(one_line(f"Retired {name}."))


@sources.command(epilog=examples("sources rename ks nws"))
def rename(
    context: typer.Context,
    old: Annotated[str, typer.Argument(metavar="OLD", help="As `sources` lists it.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="It may be in use already.")],
) -> None:
    """Give its alerts, lists and rejected documents to another name."""
    open_store(context).rename_source(old, new)
    show(one_line(f"Renamed {old} to {new}. If a TOML file names it, change that too."))
