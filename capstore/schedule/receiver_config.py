"""Reading the receivers of a TOML table. A new way to deliver is a class, and a row in _KINDS."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from capstore.common.times import zone_named
from capstore.common.words import catalogue
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filters import Filters
from capstore.schedule.tables import ValueKind, absolute_path, duration
from capstore.watch.receivers.base import Receiver
from capstore.watch.receivers.command import Command
from capstore.watch.receivers.notify import services_in
from capstore.watch.receivers.webhook import Webhook

_TEXTS: ValueKind = "text or a list", str | list


def _texts(table: dict[str, Any], key: str) -> list[str]:
    given = table[key] if isinstance(table[key], list) else [table[key]]
    if not given or not all(isinstance(item, str) for item in given):
        raise UsageError(f"{key} takes text in quotes, or a list of such.")
    return [item.strip() for item in given]


def _webhooks(table: dict[str, Any], base: Path, timeout: float) -> Sequence[Receiver]:
    urls, secrets = _texts(table, "webhook"), _texts({"secret": ""} | table, "secret")
    if len(secrets) not in (1, len(urls)):
        raise UsageError("secret takes one variable for all webhooks, or one for each.")
    ca_file = absolute_path(base, table["ca_file"]) if "ca_file" in table else None
    return [Webhook(url, secrets[n % len(secrets)], timeout, ca_file) for n, url in enumerate(urls)]


def _commands(table: dict[str, Any], base: Path, timeout: float) -> Sequence[Receiver]:
    given = table["command"]
    is_several = given and all(isinstance(item, list) for item in given)
    return [Command(arguments, base, timeout) for arguments in (given if is_several else [given])]


def _services(table: dict[str, Any], base: Path, timeout: float) -> Sequence[Receiver]:
    zone = zone_named(table["timezone"]) if "timezone" in table else None
    wanted = Conditions(Filters(language=table.get("language")), Audience.READERS).languages
    words = catalogue(wanted, absolute_path(base, table["words"]) if "words" in table else None)
    return [x for name in _texts(table, "notify") for x in services_in(name, timeout, zone, words)]


class _ReceiverKind(NamedTuple):
    read: Callable[[dict[str, Any], Path, float], Sequence[Receiver]]
    # The key that makes one, and any that go with it.
    keys: dict[str, ValueKind]


_KINDS = {
    "webhook": _ReceiverKind(
        _webhooks, {"webhook": _TEXTS, "secret": _TEXTS, "ca_file": ("text in quotes", str)}
    ),
    "command": _ReceiverKind(_commands, {"command": ('a list, such as ["program", "word"]', list)}),
    "notify": _ReceiverKind(_services, {"notify": _TEXTS, "words": ("text in quotes", str)}),
}
# For `checked_table`, in any table that has receivers.
RECEIVER_KEYS: dict[str, ValueKind] = {
    **{key: takes for kind in _KINDS.values() for key, takes in kind.keys.items()},
    "timeout": ('a duration such as "5m"', str | int | float),
}


def read_receivers(table: dict[str, Any], base: Path) -> tuple[Receiver, ...]:
    """At least one. `base` is the file's folder."""
    timeout = duration({"timeout": 20} | table, "timeout").total_seconds()
    if "words" in table and not table.get("notify"):
        raise UsageError("words is only for notify. Add notify, or leave words out.")
    found: list[Receiver] = []
    for key, kind in _KINDS.items():
        if table.get(key, "") != "":
            # One that is given twice is told once.
            distinct = {x.key: x for x in kind.read(table, base, timeout)}
            for number, receiver in enumerate(distinct.values(), 1):
                receiver.number = number if len(distinct) > 1 else None
                found.append(receiver)
    if not found:
        raise UsageError(f"{' or '.join(_KINDS)} is required. Give at least one.")
    return tuple(found)
