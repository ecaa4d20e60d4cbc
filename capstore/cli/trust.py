"""trust."""

from typing import Annotated

import typer

from capstore.cli.common import Json, app, examples, group, open_store, show
from capstore.common.text import counted, one_line

trust = group("List or change the certificates and keys that may sign for senders.", bare=True)
app.add_typer(trust, name="trust")


@trust.callback(epilog=examples("trust", "trust add agency.pem --sender '*@example.org'"))
def _trust(context: typer.Context, as_json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_trusted(context, as_json)


@trust.command("list", epilog=examples("trust list --json"))
def list_trusted(context: typer.Context, as_json: Json = False) -> None:
    """List them."""
    from capstore.cli.formats import print_json_array

    found = open_store(context).trusted()
    if as_json:
        print_json_array(found)
        return
    for item in found:
        show(one_line(f"{item.id}: {item.subject or 'a bare key'}, for {item.sender}"))
        show(f"    SHA-256 {item.fingerprint}")
    if not found:
        show("Nothing is trusted. See: capstore trust add --help")


@trust.command(epilog=examples("trust add agency.pem --sender '*@example.org'"))
def add(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help="Certificates or public keys.")],
    sender: Annotated[
        str, typer.Option(metavar="PATTERN", help="Whom they may sign for. * stands for any text.")
    ],
) -> None:
    """Trust all in a PEM or DER file. The stored verdicts follow."""
    for item in open_store(context).add_trust(file, sender=sender):
        show(one_line(f"Trusting {item.subject or 'a bare key'} for {item.sender}, as {item.id}."))


@trust.command(epilog=examples("trust remove 2"))
def remove(
    context: typer.Context,
    ids: Annotated[list[int], typer.Argument(metavar="ID...", help="As `trust` lists them.")],
) -> None:
    """Stop trusting them. The stored verdicts follow."""
    open_store(context).remove_trust(ids)
    show(f"Removed {counted(len(set(ids)), 'certificate or key', 'certificates or keys')}.")
