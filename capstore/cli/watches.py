"""watches."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from capstore.cli.common import Json, app, examples, group, open_store, say, show
from capstore.cli.queues import queue_in_words
from capstore.cli.replay import replay
from capstore.common.text import counted, one_line
from capstore.errors import UsageError

if TYPE_CHECKING:
    from capstore.query.queues import QueuedMessage, WatchQueue

# Of the messages that wait for one receiver. The first is the one that holds up the rest.
_MOST_SHOWN = 10

watches = group("See what watches have yet to deliver, and test their receivers.", bare=True)
app.add_typer(watches, name="watches")


@watches.callback(epilog=examples("watches", "watches test capstore.toml", "watches retry depots"))
def _watches(context: typer.Context, as_json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_watches(context, as_json)


@watches.command("list", epilog=examples("watches list --json"))
def list_watches(context: typer.Context, as_json: Json = False) -> None:
    """List each receiver, with what waits for it and what was set aside."""
    from capstore.cli.formats import print_json_array

    store = open_store(context)
    queues, messages = store.watches(), store.queued_messages()

    def messages_in(queue: "WatchQueue") -> list["QueuedMessage"]:
        key = queue.watch, queue.receiver_key
        return [x for x in messages if (x.watch, x.receiver_key) == key]

    if as_json:
        print_json_array(asdict(queue) | {"messages": messages_in(queue)} for queue in queues)
        return
    watch = None
    for queue in queues:
        if queue.watch != watch:
            show(one_line(f"Watch {(watch := queue.watch)}, in {queue.file}"))
        show(f"  {queue_in_words(queue)}")
        _show_messages(messages_in(queue))
    _advise(queues)


def _show_messages(messages: list["QueuedMessage"]) -> None:
    from capstore.common.times import readable

    unshown = {item.id for item in [x for x in messages if x.state == "waiting"][_MOST_SHOWN:]}
    for item in messages:
        if item.id in unshown:
            continue
        alert = item.message.get("alert")
        about = f"{alert['event']} ({alert['identifier']})" if alert else item.message["subject"]
        news = one_line(f"{item.message['change']}: {about}")[:120]
        if "part" in item.message:
            news += f", part {item.message['part']} of {item.message['parts']}"
        show(f"    {item.id}  {item.state.replace('_', ' '):9}  {readable(item.queued_at)}  {news}")
        if item.state != "waiting":
            show(f"        {item.refusal}")
    if unshown:
        show(f"    and {len(unshown):,} more that wait; --json lists all")


def _advise(queues: list["WatchQueue"]) -> None:
    if not queues:
        say("No watch has run on this store.")
    if any(queue.set_aside and not queue.removed for queue in queues):
        say("For what was set aside, run `capstore watches retry NAME`, or `watches drop ID`.")
    if any(queue.removed for queue in queues):
        say("Put back what was removed to deliver its messages, or run `watches drop --removed`.")


@watches.command("test", epilog=examples("watches test capstore.toml"))
def send_tests(
    config: Annotated[str, typer.Argument(metavar="FILE", help="A TOML file, as for `run`.")],
    as_json: Json = False,
) -> None:
    """Send a test notice to each receiver. Exits 1 if any fails."""
    from capstore.cli.formats import print_json_array
    from capstore.store import test_watches

    results = test_watches(config)
    if as_json:
        print_json_array(results)
    else:
        for item in results:
            outcome = f"FAILED: {item.error}" if item.error else f"took it in {item.seconds:.1f} s"
            show(one_line(f"{item.watch}: {item.receiver}: {outcome}"))
    raise typer.Exit(1 if any(item.error for item in results) else 0)


@watches.command("retry", epilog=examples("watches retry depots"))
def retry_watch(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The watch's name.")],
) -> None:
    """Queue again what was set aside, and end any pause."""
    store = open_store(context)
    waiting = store.retry_watch(name)
    when = " `capstore run` tries now, or when it is next started." if waiting else ""
    show(f"{counted(waiting, 'message')} to deliver.{when}")
    queues = [queue for queue in store.watches() if queue.watch == name]
    if overtaken := sum(queue.set_aside for queue in queues if not queue.removed):
        say(f"Left out, as later news was delivered: {overtaken:,}. Use `capstore watches drop`.")
    if kept := sum(queue.waiting + queue.set_aside for queue in queues if queue.removed):
        say(f"Left out, as the watch or receiver was removed: {kept:,}. Put it back to send them.")


@watches.command("drop", epilog=examples("watches drop 12 13", "watches drop --removed"))
def drop_messages(
    context: typer.Context,
    ids: Annotated[
        list[int] | None, typer.Argument(metavar="ID...", help="As `watches` lists them.")
    ] = None,
    removed: Annotated[
        bool, typer.Option("--removed", help="All that is kept for removed watches and receivers.")
    ] = False,
) -> None:
    """Forget undelivered messages, for good."""
    if not ids and not removed:
        raise UsageError("Give the ids that `capstore watches` lists, or --removed.")
    dropped = open_store(context).drop_messages(ids or (), removed=removed)
    show(f"Dropped {counted(dropped, 'message')}.")


watches.command(epilog=examples("watches replay capstore.toml --since 2022-01-01"))(replay)
