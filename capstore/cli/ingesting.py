"""ingest."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from capstore.cli.common import Jobs, Json, Zone, app, examples, open_store, say, show
from capstore.cli.progress import Activity
from capstore.common.platform import cores, with_wildcards_expanded
from capstore.common.text import counted, one_line

if TYPE_CHECKING:
    from capstore.ingest.report import IngestReport, Outcome

Strict = Annotated[bool, typer.Option("--strict", help="Reject alerts that have errors.")]
_MOST_LISTED = 100


@app.command(
    epilog=examples(
        "ingest alerts/ archive.tar.xz",
        "ingest lists/ --complete --name metservice",
        "ingest https://example.org/cap/atom.xml --contact gis@example.org",
    )
)
def ingest(
    context: typer.Context,
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help="Files, folders, URLs, or - for standard input."),
    ],
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The name of this source.")
    ] = None,
    complete: Annotated[
        bool,
        typer.Option(
            "--complete", help="It lists all that is current: what it drops is withdrawn."
        ),
    ] = False,
    as_of: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The files are one complete list, of this time."),
    ] = None,
    hold_off: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Of a doubtful withdrawal. Default: 15m."),
    ] = None,
    revise: Annotated[
        bool, typer.Option("--revise", help="Let changed alerts replace those from this source.")
    ] = False,
    senders: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="It may speak only for these senders. Repeatable."),
    ] = None,
    require_signature: Annotated[
        str | None,
        typer.Option(metavar="VERDICT", help="Reject alerts that are not intact, or not trusted."),
    ] = None,
    strict: Strict = False,
    timezone: Zone = None,
    contact: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Sent in the User-Agent. Default: CAPSTORE_CONTACT."),
    ] = None,
    header: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VARIABLE", help="A header from the environment. Repeatable."),
    ] = None,
    allow_private: Annotated[
        bool, typer.Option("--allow-private", help="Follow a public feed to private addresses.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.01, help="How long a server may be silent.")
    ] = 30,
    max_pages: Annotated[int, typer.Option(metavar="N", help="Of a feed. Default: 20.")] = 20,
    match: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="The files to take from a listing. Repeatable."),
    ] = None,
    depth: Annotated[
        int | None, typer.Option(metavar="N", help="The levels of a listing's folders to enter.")
    ] = None,
    ca_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="Certificates to trust beside the system's.")
    ] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Store alerts from files, archives, feeds and URLs."""
    # Two cores are kept for the database, which more than four readers would outrun.
    jobs = min(max(cores() - 2, 1), 4) if jobs is None else jobs
    headers = dict(text.partition("=")[::2] for text in header or ())
    store = open_store(context)
    with watching(lists=complete) as on_outcome:
        report = store.ingest(
            *with_wildcards_expanded(sources),
            name=name,
            complete=complete,
            as_of=as_of,
            hold_off=hold_off,
            revise=revise,
            senders=senders or None,
            require_signature=require_signature,
            strict=strict,
            timezone=timezone,
            contact=contact,
            headers=headers,
            allow_private=allow_private,
            timeout=timeout,
            max_pages=max_pages,
            match=match,
            depth=depth,
            ca_file=ca_file,
            jobs=jobs,
            on_outcome=on_outcome,
        )
    finish(report, as_json)


@contextmanager
def watching(*, lists: bool = False) -> Iterator[Callable[["Outcome"], None]]:
    """Name each problem as it comes, above a progress bar if there is a terminal."""
    listed, first_index = 0, ""

    def tell(outcome: "Outcome") -> None:
        nonlocal listed, first_index
        if outcome.kind == "index":
            first_index = first_index or outcome.source
        if not outcome.reason:
            return
        listed += 1
        if listed <= _MOST_LISTED:
            say(one_line(f"{outcome.source}: {outcome.kind}: {outcome.reason}"))
        elif listed == _MOST_LISTED + 1:
            say("More follow. `capstore rejected` lists all that were rejected.")

    def heard(outcome: "Outcome") -> None:
        activity.done += 1
        so_far._add(outcome)
        tell(outcome)

    from capstore.ingest.report import IngestReport

    so_far = IngestReport()
    try:
        # An archive doesn't say how many alerts it holds.
        with Activity("Ingesting", "read") as activity:
            yield heard
    except KeyboardInterrupt:
        say(f"Stopped with {so_far}. Nothing is half stored; run it again to go on.")
        raise typer.Exit(130) from None
    if so_far.indexes and not lists:
        _tell_of_indexes(so_far, first_index)


def _tell_of_indexes(report: "IngestReport", first: str) -> None:
    """Once, as an archive may hold thousands, and they would hide the real problems."""
    number, entries = report.indexes, counted(report.index_entries, "entry", "entries")
    where = one_line(first) + (f" and {number - 1:,} more" if number > 1 else "")
    if not report.index_entries:
        say(f"{where}: {'empty feeds' if number > 1 else 'an empty feed'}.")
        return
    feeds = "feeds" if number > 1 else "a feed"
    say(f"{where}: {feeds} with {entries} that only link to alerts or summarize them.")
    if number > 1 or report.stored or report.duplicate:
        say(
            "If such feeds are the issuer's lists of current warnings, ingest the same again with "
            "--complete --name NAME. Otherwise a warning that was dropped from them counts as in "
            "force until it expires."
        )
    say("To fetch the alerts that a feed links to, ingest its URL.")


def finish(report: "IngestReport", as_json: bool) -> None:
    if as_json:
        from capstore.cli.formats import to_json

        show(to_json(report))
    else:
        show(f"{report}.")
        if report.index_entries and not report.lists:
            show(f"Feed entries with no alert inside: {report.index_entries:,}.")
        if report.findings:
            counts = (f"{code} {number:,}" for code, number in report.findings.most_common())
            show(f"Findings (see cap.finding, or `capstore show`): {', '.join(counts)}.")
    raise typer.Exit(1 if report.rejected or report.failed else 0)
