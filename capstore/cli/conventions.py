"""conventions."""

import shutil
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from capstore.cli.common import Json, app, examples, group, open_store, show
from capstore.cli.progress import progress
from capstore.common.text import counted, one_line

if TYPE_CHECKING:
    from capstore.derive.settings import ConventionStatus

conventions = group("List, set or add to the rules for reading what issuers mean.", bare=True)
app.add_typer(conventions, name="conventions")


@conventions.callback(
    epilog=examples("conventions", "conventions on same-incident --sender '*@rfs.nsw.gov.au'")
)
def _conventions(context: typer.Context, as_json: Json = False) -> None:
    if context.invoked_subcommand is not None:
        return
    from capstore.cli.formats import print_json_array

    found = open_store(context).conventions()
    if as_json:
        print_json_array(found)
        return
    width = min(shutil.get_terminal_size().columns, 100) - 1
    for item in found:
        show(_heading(item))
        show(textwrap.indent(_filled(item.rule, width - 4), "    "))


def _filled(rule: str, width: int) -> str:
    return textwrap.fill(one_line(rule), width, break_on_hyphens=False)


def _heading(item: "ConventionStatus") -> str:
    words = {True: "on", False: "off"}
    settings = [words[item.on] + ("" if item.on == item.default else " (not the default)")]
    settings = ["your own"] if item.own else settings
    settings += [f"{words[on]} for {one_line(pattern)}" for pattern, on in item.senders.items()]
    return f"{item.name}: {', '.join(settings)}; affects {counted(item.alerts, 'alert')}"


def _add_setter(word: str, on: bool | None, help: str) -> None:
    @conventions.command(word, help=help, epilog=examples(f"conventions {word} no-warning"))
    def command(
        context: typer.Context,
        name: Annotated[str, typer.Argument(metavar="NAME", help="As `conventions` lists it.")],
        sender: Annotated[
            str | None,
            typer.Option(metavar="PATTERN", help="For these senders only. * stands for any text."),
        ] = None,
    ) -> None:
        from capstore.derive.settings import usual_name

        store = open_store(context)
        with progress("Deriving") as tell:
            store.set_convention(name, on, sender=sender, on_progress=tell)
        usual = usual_name(name)
        show(_heading(next(item for item in store.conventions() if item.name == usual)))


_add_setter("on", True, "Turn a convention on. The stored alerts follow.")
_add_setter("off", False, "Turn a convention off. The stored alerts follow.")
_add_setter("reset", None, "Remove the setting for the store, or the one for a pattern.")


@conventions.command(epilog=examples("conventions add conventions.toml"))
def add(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help="TOML, with [[convention]] tables.")],
) -> None:
    """Add conventions of your own, or replace those of the same names. The stored alerts follow."""
    from capstore.schedule.convention_config import load_conventions

    # A mistake is caught before the database is opened.
    load_conventions(file)
    store = open_store(context)
    with progress("Deriving") as tell:
        added = store.add_conventions(file, on_progress=tell)
    for item in added:
        show(_heading(item))


@conventions.command(epilog=examples("conventions remove river-office-stand-down"))
def remove(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME", help="As `conventions` lists it.")],
) -> None:
    """Remove a convention of your own. The stored alerts follow."""
    store = open_store(context)
    with progress("Deriving") as tell:
        store.remove_convention(name, on_progress=tell)
    show(f"Removed {one_line(name)}.")
