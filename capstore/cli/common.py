"""What the commands share: the application, the store, and options made from dataclasses."""

import inspect
import sys
from collections.abc import Callable, Iterable
from dataclasses import Field
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capstore.cli.progress import progress
from capstore.common.text import printable

if TYPE_CHECKING:
    from capstore.store import Store

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Format = Annotated[str, typer.Option("--format", metavar="NAME", help="table, json or csv.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Say what would change, and change nothing.")
]
Yes = Annotated[bool, typer.Option("--yes", help="Don't ask first, even on a terminal.")]
Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", help="Processes that read. Default: as there are cores to spare."),
]
Zone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="Zone of times that have no offset, such as Europe/Oslo. Default: UTC.",
    ),
]


def group(
    help: str, *, bare: bool = False, example: str = "", completes: bool = False
) -> typer.Typer:
    """A `bare` group does something when it is given no command."""
    # Rich's help and tracebacks would triple the time to start.
    return typer.Typer(
        help=help,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        add_completion=completes,
        epilog=examples(example) if example else None,
        no_args_is_help=not bare,
        invoke_without_command=bare,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  capstore {line}" for line in lines)


app = group(
    "Keep CAP alerts in PostGIS, ask what was in force where and when, and publish them.\n\n"
    "Exit codes: 0 success; 1 input rejected or invalid, output not written, or a job overdue; "
    "2 wrong usage; 3 the database can't be used.",
    completes=True,
)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"capstore {version('capstore')}")
        raise typer.Exit


@app.callback(epilog=examples("ingest alerts/", "query --active", "export gml --active -o now.gml"))
def _root(
    context: typer.Context,
    db: Annotated[
        str | None,
        typer.Option(
            "--db",
            metavar="URL",
            help="A PostgreSQL URL. Default: CAPSTORE_DATABASE_URL, or else the local store.",
        ),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    context.obj = db


def open_store(context: typer.Context, *, upgrade: bool = False) -> "Store":
    from capstore.store import connect

    with progress("Updating the store") as tell:
        return connect(context.obj, upgrade=upgrade, on_progress=tell)


def say(message: object) -> None:
    print(printable(str(message)), file=sys.stderr)


def show(text: object = "") -> None:
    print(printable(str(text)))


def can_ask() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def agreed(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def with_options(
    fields: Iterable[Field[Any]], **words: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command's **keywords an option for each field. `words` complete the help."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        for item in fields:
            metavar, help, many = (item.metadata[key] for key in ("metavar", "help", "many"))
            help = help.format(**words) + (" Repeatable." if many else "")
            option = typer.Option(
                item.default, f"--{item.name.replace('_', '-')}", metavar=metavar, help=help
            )
            kind = bool if metavar is None else list[str] if many else str
            parameters.append(
                inspect.Parameter(
                    item.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind
                )
            )
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return command

    return decorate
