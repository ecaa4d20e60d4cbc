"""rejected."""

from typing import Annotated

import typer

from capstore.cli.common import Json, Zone, app, examples, group, open_store, say, show
from capstore.cli.ingesting import Strict, finish, watching
from capstore.common.text import counted, one_line

Ids = Annotated[list[int] | None, typer.Argument(metavar="[ID]...", help="Default: all of them.")]
SomeIds = Annotated[list[int], typer.Argument(metavar="ID...", help="As `rejected` lists them.")]

rejected = group("List and deal with rejected and conflicting documents.", bare=True)
app.add_typer(rejected, name="rejected")


@rejected.callback(epilog=examples("rejected", "rejected export -o mend/", "rejected diff 12"))
def _rejected(context: typer.Context, as_json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_rejected(context, as_json)


@rejected.command("list", epilog=examples("rejected list --json"))
def list_rejected(context: typer.Context, as_json: Json = False) -> None:
    """List them, newest first."""
    from capstore.cli.formats import print_json_array
    from capstore.common.times import readable

    found = open_store(context).rejected()
    if as_json:
        print_json_array(found)
        return
    for item in found:
        show(f"{item.id}  {item.outcome}  {readable(item.received_at)}  {item.source}")
        show(f"    {item.reason}")
    say(f"{counted(len(found), 'document')} kept.")


@rejected.command("export", epilog=examples("rejected export -o mend/ 12 13"))
def export_rejected(
    context: typer.Context,
    output: Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder.")],
    ids: Ids = None,
) -> None:
    """Write out their bytes, to mend and ingest again."""
    written = open_store(context).export_rejected(output, ids or ())
    say(f"Wrote {counted(written, 'document')} to {output}.")


@rejected.command("retry", epilog=examples("rejected retry 12"))
def retry_rejected(
    context: typer.Context,
    ids: Ids = None,
    strict: Strict = False,
    timezone: Zone = None,
    as_json: Json = False,
) -> None:
    """Ingest them again, as after --strict or an upgrade."""
    store = open_store(context)
    with watching() as tell:
        report = store.retry_rejected(ids or (), strict=strict, timezone=timezone, on_outcome=tell)
    finish(report, as_json)


@rejected.command("diff", epilog=examples("rejected diff 12"))
def diff_rejected(
    context: typer.Context,
    document: Annotated[int, typer.Argument(metavar="ID", help="As `rejected` lists it.")],
) -> None:
    """Show how a conflict differs from the stored alert."""
    show(open_store(context).diff_rejected(document).rstrip("\n"))


@rejected.command("accept", epilog=examples("rejected accept 12"))
def accept_rejected(context: typer.Context, ids: SomeIds, as_json: Json = False) -> None:
    """Let conflicts replace the stored alerts."""
    report = open_store(context).accept_rejected(ids)
    for problem in report.problems:
        say(one_line(f"{problem.source}: {problem.kind}: {problem.reason}"))
    finish(report, as_json)


@rejected.command("delete", epilog=examples("rejected delete 12 13"))
def delete_rejected(context: typer.Context, ids: SomeIds) -> None:
    """Forget them, for good."""
    show(f"Deleted {counted(open_store(context).delete_rejected(ids), 'document')}.")
