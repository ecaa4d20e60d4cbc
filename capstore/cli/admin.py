"""run, status, lifetime, rebuild, delete and prune."""

import os
import sys
from dataclasses import astuple, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capstore.cli.common import (
    DryRun,
    Json,
    Yes,
    Zone,
    agreed,
    app,
    can_ask,
    examples,
    open_store,
    say,
    show,
    with_options,
)
from capstore.cli.filtering import check_filters
from capstore.cli.progress import Activity, progress
from capstore.cli.queues import queue_in_words
from capstore.common.garbage import collect_often
from capstore.common.platform import INTERRUPTS
from capstore.common.text import counted, one_line
from capstore.errors import UsageError
from capstore.query.filters import Filters

if TYPE_CHECKING:
    from capstore.maintenance.delete import DeleteReport
    from capstore.query.status import Status


@app.command(epilog=examples("run capstore.toml", "run capstore.toml --once"))
def run(
    context: typer.Context,
    config: Annotated[
        str, typer.Argument(metavar="CONFIG", help="A TOML file of sources, layers and watches.")
    ],
    once: Annotated[bool, typer.Option("--once", help="Do each job once, then exit.")] = False,
) -> None:
    """Poll sources, keep layers current, tell watches of changes, serve and monitor."""
    import logging
    import signal
    import threading

    from capstore import store

    collect_often()
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    # Only capstore's own log: the HTTP client's would show whole addresses.
    log = logging.getLogger("capstore")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    stop = threading.Event()
    for number in signal.SIGTERM, *INTERRUPTS:
        signal.signal(number, lambda *_: stop.set())
    well = store.run(config, url=context.obj, once=once, stop=stop)
    if stop.is_set():
        log.info("stopped")
        sys.stderr.flush()
        # A normal exit would wait for any thread that a silent server still holds.
        os._exit(0)
    raise typer.Exit(0 if well else 1)


@app.command(epilog=examples("status --json", "status --strict"))
def status(
    context: typer.Context,
    as_json: Json = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 on any trouble that is not ignored.")
    ] = False,
) -> None:
    """Show counts, jobs and troubles. Exits 1 if a job is overdue."""
    from capstore.cli.formats import to_json

    found = open_store(context).status()
    if as_json:
        show(to_json(found))
    else:
        _print_status(found)
    if strict:
        raise typer.Exit(0 if all(item.ignored for item in found.troubles) else 1)
    raise typer.Exit(1 if any(job.overdue for job in found.jobs) else 0)


def _print_status(found: "Status") -> None:
    from capstore.common.times import readable

    newest = f", the newest sent {readable(found.newest_sent)}" if found.newest_sent else ""
    show(f"Alerts:    {found.alerts:,}{newest}")
    show(f"Active:    {found.active:,}, of which {found.active_unplaced:,} unplaced")
    show(f"Unplaced:  {found.unplaced:,}")
    if found.partly_placed_areas:
        areas = counted(found.partly_placed_areas, "area")
        show(f"Partly placed: {areas}. `capstore geocodes` has the codes and the remedy.")
    if found.missing_references:
        missing = counted(found.missing_references, "reference")
        show(f"Missing:   {missing} to a message that is not stored")
    if found.awaiting_rebuild:
        waiting = counted(found.awaiting_rebuild, "alert")
        show(f"Stale:     {waiting} to be derived again. Run: capstore db upgrade")
    show(f"Rejected:  {found.rejected:,}, and {counted(found.conflicts, 'conflict')}")
    for item in found.recent_rejections:
        show(f"  {readable(item.received_at)}  {item.source}: {item.reason}")
    if undelivered := [queue for queue in found.watches if queue.waiting or queue.set_aside]:
        total = sum(queue.waiting + queue.set_aside for queue in undelivered)
        show(f"Unsent:    {counted(total, 'message')} of watches. See: capstore watches")
        for queue in undelivered:
            show(f"  {one_line(queue.watch)}: {queue_in_words(queue)}")
    for job in found.jobs:
        title = job.kind.capitalize() + ("" if job.name == job.kind else f" {job.name}")
        show(f"\n{title}{': OVERDUE' if job.overdue else ''}")
        success = (
            f"{readable(job.last_success)}  {job.last_result}" if job.last_success else "never"
        )
        show(f"  Last success: {success}")
        if job.last_error_at:
            show(f"  Last error:   {readable(job.last_error_at)}  {job.last_error}")
    for each in found.troubles:
        show(f"\n{'Ignored' if each.ignored else 'Trouble'}: {each.subject}\n  {each.text}")


@app.command(epilog=examples("lifetime", "lifetime 6h --sender quakes@example.org"))
def lifetime(
    context: typer.Context,
    duration: Annotated[
        str | None, typer.Argument(metavar="[DURATION]", help="Such as 90m, 12h or 7d.")
    ] = None,
    sender: Annotated[
        str | None, typer.Option(metavar="TEXT", help="For this sender only.")
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Go back to the default.")] = False,
) -> None:
    """Show or set how long an alert with no expiry time lasts."""
    from capstore.common.times import format_duration

    if duration and reset:
        raise UsageError("Give a duration or --reset, not both.")
    store = open_store(context)
    if duration or reset:
        with Activity("Updating"):
            store.set_lifetime(duration, sender=sender)
    for name, span in store.lifetimes().items():
        show(f"{format_duration(span):>6}  {name or '(default)'}")


@app.command(epilog=examples("rebuild", "rebuild --reread --sender gis@example.org"))
@with_options(fields(Filters))
def rebuild(
    context: typer.Context,
    reread: Annotated[
        bool, typer.Option("--reread", help="Start from the stored bytes. Edits in SQL are lost.")
    ] = False,
    **given: Any,
) -> None:
    """Derive periods and places again. It may run beside an ingest, and be stopped."""
    filters = Filters(**given)
    check_filters(filters)
    store = open_store(context)
    with progress("Rebuilding") as tell:
        report = store.rebuild(filters, reread=reread, on_progress=tell)
    for problem in report.problems:
        say(one_line(f"{problem.source}: left as it was: {problem.reason}"))
    show(f"Rebuilt {counted(report.alerts, 'alert')}.")
    raise typer.Exit(1 if report.problems else 0)


@app.command(epilog=examples("delete --source wrong-feed --dry-run", "delete --identifier test-1"))
@with_options(fields(Filters))
def delete(context: typer.Context, dry_run: DryRun = False, yes: Yes = False, **given: Any) -> None:
    """Delete alerts as if they had never been ingested. What they ended is in force again."""
    filters = Filters(**given)
    check_filters(filters)
    store = open_store(context)
    if can_ask() and not (yes or dry_run):
        planned = store.delete(filters, dry_run=True)
        if any(astuple(planned)) and not agreed(f"Delete {_deleted(planned)}?"):
            say("Nothing was deleted.")
            raise typer.Exit(1)
    with Activity("Deleting"):
        report = store.delete(filters, dry_run=dry_run)
    show(f"{'Would delete' if dry_run else 'Deleted'} {_deleted(report)}.")


def _deleted(report: "DeleteReport") -> str:
    others = {
        counted(report.restored, "revision") + " of other sources' alerts": report.restored,
        "the lists of " + counted(report.complete_sources, "source"): report.complete_sources,
        counted(report.rejected_documents, "rejected document"): report.rejected_documents,
    }
    return ", ".join([counted(report.alerts, "alert"), *filter(others.get, others)])


@app.command(epilog=examples("prune --before 2020-01-01 --dry-run"))
def prune(
    context: typer.Context,
    before: Annotated[str, typer.Option(metavar="DATE", help="Alerts that had ended by then go.")],
    dry_run: DryRun = False,
    timezone: Zone = None,
) -> None:
    """Delete old alerts and rejected documents, for good."""
    from capstore.common.times import parse_time, readable, zone_named

    zone = zone_named(timezone)
    instant, _ = parse_time(before, zone, "--before")
    store = open_store(context)
    with Activity("Pruning"):
        report = store.prune(instant, dry_run=dry_run)
    what = counted(report.alerts, "alert"), counted(report.rejected_documents, "rejected document")
    verb = "Would delete" if dry_run else "Deleted"
    show(f"{verb} {' and '.join(what)} from before {readable(instant, zone)}.")
