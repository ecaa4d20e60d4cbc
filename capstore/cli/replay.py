"""watches replay."""

from collections import Counter
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capstore.cli.common import say, show
from capstore.common.text import counted, one_line

if TYPE_CHECKING:
    from capstore.schedule.replay import WatchReplay

_CHANGES = ("started", "updated", "ended")


def replay(
    context: typer.Context,
    config: Annotated[str, typer.Argument(metavar="FILE", help="A TOML file, as for `run`.")],
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this time, in the watch's zone.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Before this time. Default: now.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one message a line.")] = False,
) -> None:
    """Print what the file's watches would have told over the stored alerts. Delivers nothing."""
    from capstore.cli.formats import to_json
    from capstore.cli.progress import Activity
    from capstore.store import replay_watches

    with Activity("Replaying"):
        replays = replay_watches(config, url=context.obj, since=since, until=until)
    if as_json:
        for message in sorted((x for item in replays for x in item.messages), key=_at):
            print(to_json(message))
    for item in replays:
        if not as_json:
            _print(item)
        if item.untested:
            alerts = counted(item.untested, "alert")
            say(
                f"{one_line(item.watch)} could not test {alerts}, with no geometry or only some. "
                "See: capstore geocodes"
            )


def _at(message: dict[str, Any]) -> datetime:
    return datetime.fromisoformat(message["at"])


def _print(item: "WatchReplay") -> None:
    from capstore.cli.formats import print_table
    from capstore.common.times import readable

    show(f"Watch {one_line(item.watch)}: {counted(len(item.messages), 'message')}")
    if not item.messages:
        return
    times = [readable(_at(message), item.timezone)[:16] for message in item.messages]
    rows = (
        (time, _change(x), x["alert"]["level"], x["alert"]["event"], ", ".join(x["places"]))
        for time, x in zip(times, item.messages, strict=True)
    )
    print_table([f"At ({item.timezone})", "Change", "Level", "Event", "Places"], rows, whole=[0, 2])
    counts = Counter(
        (place, time[:7], message["change"])
        for time, message in zip(times, item.messages, strict=True)
        for place in message["places"] or ["(any)"]
    )
    show()
    print_table(
        ["Place", "Month", *map(str.capitalize, _CHANGES)],
        (
            [place, month, *(counts[place, month, change] for change in _CHANGES)]
            for place, month in sorted({key[:2] for key in counts})
        ),
        right=range(2, 5),
    )


def _change(message: dict[str, Any]) -> str:
    detail = message.get("why") or message.get("reason") or ", ".join(message.get("changes", ()))
    return f"{message['change']} ({detail})" if detail else str(message["change"])
