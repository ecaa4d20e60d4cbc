"""Reading and checking the file of `capstore run`."""

import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, get_args

from cronsim import CronSimError

from capstore.common import charset
from capstore.common.text import one_line, quoted, suggestion
from capstore.common.times import parse_duration, zone_named
from capstore.derive.senders import sender_pattern
from capstore.derive.settings import convention_named
from capstore.errors import UsageError
from capstore.export.options import FORMATS, Options, checked
from capstore.ingest.origin import checked_origin, source_name
from capstore.net import timed
from capstore.net.addresses import origin, redact
from capstore.net.http import FetchOptions
from capstore.polling.stream import SILENCE_SECONDS, check_address
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filters import Filters
from capstore.schedule.jobs import Config, LayerJob, ListedJob, SourceJob, Timing, WatchJob
from capstore.sources.files import is_url
from capstore.watch.receivers import Apprise, Command, Receiver, Webhook

_FILTER_KEYS = [item.name for item in fields(Filters)]
_OPTION_KEYS = [item.name for item in fields(Options)]
_FETCH_KEYS = [item.name for item in fields(FetchOptions)]
_SWITCHES = ["strict", "complete", "revise"]
_TIMING_KEYS = ["name", "interval", "cron", "timezone"]
# What each key's value must be; any other takes text. Filters check their own.
_KINDS: dict[str, tuple[str, Any]] = {
    **dict.fromkeys(
        (
            "active",
            "underway",
            "include_unplaced",
            "original",
            "whole_areas",
            *_SWITCHES,
            "allow_private",
            "on",
        ),
        ("true or false", bool),
    ),
    **dict.fromkeys(("filters", "headers"), ("a table", dict)),
    **dict.fromkeys(("interval", "timeout"), ('a duration such as "5m"', str | int | float)),
    **dict.fromkeys(("at", "since", "until"), ("a time", str | date)),
    **dict.fromkeys(("within", "cap_version", "simplify"), ("a number", str | int | float)),
    "limit": ("a whole number", str | int),
    **dict.fromkeys(("senders", "match"), ("text or a list", str | list)),
    "require_signature": ('true, "intact" or "trusted"', bool | str),
    **dict.fromkeys(("max_pages", "depth"), ("a whole number", int)),
    "command": ('a list, such as ["program", "word"]', list),
    **dict.fromkeys(("point", "bbox"), ("numbers", str | list)),
    **{
        item.name: ("text or a list", str | list)
        for item in fields(Filters)
        if item.metadata["many"]
    },
}


@contextmanager
def _inside(place: object) -> Iterator[None]:
    """Say where a mistake is, and spell command-line options as keys."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{place}: {re.sub(r'(?<![^ ])--(?=[a-z])', '', str(error))}") from None


def load(given: str | os.PathLike[str]) -> Config:
    path = Path(given).resolve()
    with _inside(given):
        top = _parse(path)
        sections = {kind: top.pop(kind, []) for kind in _READERS}
        top = _table(top, ["db", "contact", "timezone", *(f"[[{kind}]]" for kind in _READERS)])
        db, found = top.pop("db", None), []
        for kind, tables in sections.items():
            if not isinstance(tables, list) or not all(isinstance(item, dict) for item in tables):
                raise UsageError(f"write each {kind} as [[{kind}]], in double brackets.")
            items = []
            for number, table in enumerate(tables, 1):
                with _inside(f"[[{kind}]] {number}"):
                    items.append(_READERS[kind](table, top, path.parent))
            found.append(items)
        config = Config(path, db, *found)
        _check_distinct(config)
    return config


def _parse(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        return tomllib.loads(data.decode(charset.wide_encoding(data) or "utf-8-sig"))
    except OSError as error:
        raise UsageError(f"it can't be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise UsageError("it is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"it is not valid TOML: {error}. Text needs straight quotes.") from None


def _table(table: dict[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """Keys may be written with dashes, as options are, or with underscores."""
    found, known = {}, list(known)
    for written, value in table.items():
        key = written.replace("-", "_")
        if key not in known:
            choices = [name.replace("_", "-") for name in known]
            raise UsageError(
                f"the key {quoted(written)} is unknown. {suggestion(written, choices)}"
            )
        what, kind = _KINDS.get(key, ("text in quotes", str))
        if not isinstance(value, kind) or (
            isinstance(value, bool) and bool not in (kind, *get_args(kind))
        ):
            raise UsageError(f"{written} takes {what}.")
        if key in found:
            raise UsageError(f"{written} is given twice. Remove one.")
        found[key] = value
    return found


def _one_of(table: dict[str, Any], *keys: str) -> str:
    given = [key for key in keys if table.get(key) not in (None, "")]
    if len(given) != 1:
        problem = "only one of them" if given else "it" if len(keys) == 1 else "one of them"
        raise UsageError(f"{' or '.join(keys)} is required. Give {problem}.")
    return given[0]


def _duration(table: dict[str, Any], key: str) -> timedelta:
    """A bare number counts seconds."""
    text = str(table[key])
    return parse_duration(f"{text}s" if re.fullmatch(r"[\d.]+", text) else text, key)


def _timing(table: dict[str, Any]) -> Timing:
    with _inside("timezone"):
        zone = zone_named(table.get("timezone"))
    if _one_of(table, "interval", "cron") == "interval":
        return Timing(_duration(table, "interval"), None, zone)
    timing = Timing(None, table["cron"], zone)
    try:
        timing.after(datetime.now(UTC))
    except (CronSimError, StopIteration) as error:
        raise UsageError(
            f'cron: {error or "it never comes due"}. Write five fields, such as "*/5 * * * *".'
        ) from None
    return timing


def _path(base: Path, text: str) -> str:
    return os.path.abspath(base / os.path.expanduser(text))


def _address(table: dict[str, Any], key: str) -> str:
    url: str = table[key].strip()
    try:
        usable = is_url(url) and origin(timed.filled(url, datetime.now(UTC)))[1]
    except UsageError:
        raise
    except ValueError:
        usable = False
    if not usable:
        raise UsageError(f"{key} takes an http or https address. For a path, use folder.")
    return url


def _fetch_options(table: dict[str, Any], base: Path) -> FetchOptions:
    given = {key: table[key] for key in _FETCH_KEYS if key in table}
    if "timeout" in table:
        given["timeout"] = _duration(table, "timeout").total_seconds()
    if "ca_file" in table:
        given["ca_file"] = _path(base, table["ca_file"])
    if isinstance(given.get("match"), str):
        given["match"] = [given["match"]]
    given["headers"] = {key: str(value) for key, value in table.get("headers", {}).items()}
    fetch = FetchOptions(**given)
    with _inside("headers" if fetch.headers else "contact"):
        fetch.header_values()
    return fetch if "folder" in table else fetch.checked()


def _source(table: dict[str, Any], top: dict[str, Any], base: Path) -> SourceJob:
    own = ["url", "folder", "stream", "repository", "senders", "require_signature", *_SWITCHES]
    table = top | _table(table, [*own, *_TIMING_KEYS, *_FETCH_KEYS])
    kind = _one_of(table, "url", "folder", "stream")
    if kind == "stream":
        check_address(target := table["stream"].strip())
        if table.get("complete") or "cron" in table:
            raise UsageError("a stream is no list, and has no turns. Leave out complete and cron.")
        # The interval is the first pause before it connects again.
        table = {"interval": 1, "timeout": SILENCE_SECONDS} | table
    elif "repository" in table:
        raise UsageError("repository goes with stream.")
    else:
        target = _path(base, table["folder"]) if kind == "folder" else _address(table, "url")
    name = source_name(table.get("name") or (target if kind == "folder" else redact(target))[:600])
    timing = _timing(table)
    switches = table.get("strict", False), table.get("revise", False)
    limits = table.get("senders"), table.get("require_signature")
    treatment = checked_origin(name, timing.zone, *switches, *limits)
    return SourceJob(
        *(name or "", timing, target, treatment, table.get("complete", False)),
        fetch=_fetch_options(table, base),
        is_stream=kind == "stream",
        repository=_address(table, "repository") if "repository" in table else None,
    )


def _filters(table: dict[str, Any], base: Path) -> Filters:
    given = {key: table[key] for key in _FILTER_KEYS if key in table}
    if "intersects" in given:
        given["intersects"] = _path(base, given["intersects"])
    Conditions(filters := Filters(**given), Audience.READERS)
    return filters


def _watch(table: dict[str, Any], top: dict[str, Any], base: Path) -> WatchJob:
    ways = "webhook", "command", "notify"
    own = ["name", "places", "filters", "secret", "timeout", "ca_file", *ways]
    table = _table(table, [*own, *_FILTER_KEYS])
    table = top | table | _table(table.get("filters", {}), _FILTER_KEYS)
    name = source_name(table[_one_of(table, "name")]) or ""
    if unfit := {"at", "state", "limit"} & table.keys():
        raise UsageError(f"a watch follows all that is in force now. Leave out {min(unfit)}.")
    if "places" in table:
        table["intersects"] = table[_one_of(table, "places", "intersects")]
    timeout = _duration({"timeout": 20} | table, "timeout").total_seconds()
    receiver: Receiver
    if (way := _one_of(table, *ways)) == "webhook":
        ca_file = _path(base, table["ca_file"]) if "ca_file" in table else None
        receiver = Webhook(table[way].strip(), table.get("secret"), timeout, ca_file)
    else:
        receiver = Command(table[way], base, timeout) if way == "command" else Apprise(table[way])
    # Commits and the ends of alerts wake it. Its turns only show that it is alive.
    return WatchJob(name, _timing(table | {"interval": "1m"}), _filters(table, base), receiver)


def _convention(table: dict[str, Any], *_: object) -> tuple[str, bool, str | None]:
    table = _table(table, ["name", "on", "sender"])
    sender = sender_pattern(table["sender"]) if "sender" in table else None
    return convention_named(table[_one_of(table, "name")]).name, table.get("on", True), sender


def _layer(table: dict[str, Any], top: dict[str, Any], base: Path) -> LayerJob:
    table = _table(
        table, ["format", "path", "filters", *_TIMING_KEYS, *_OPTION_KEYS, *_FILTER_KEYS]
    )
    table = top | table | _table(table.get("filters", {}), _FILTER_KEYS)
    name, target = (
        table[_one_of(table, "format")].lower(),
        _path(base, table[_one_of(table, "path")]),
    )
    options = checked(name, Options(**{key: table[key] for key in _OPTION_KEYS if key in table}))
    if os.path.exists(target) and os.path.isdir(target) != FORMATS[name].is_folder:
        raise UsageError(f"path must name a {'folder' if FORMATS[name].is_folder else 'file'}.")
    title = one_line(table.get("name") or target)
    return LayerJob(title, _timing(table), target, name, _filters(table, base), options)


# In the order of the lists in Config.
_READERS: dict[str, Callable[[dict[str, Any], dict[str, Any], Path], Any]] = {
    "source": _source,
    "layer": _layer,
    "watch": _watch,
    "convention": _convention,
}


def _check_distinct(config: Config) -> None:
    if not config.jobs:
        raise UsageError("it lists no job. Add a [[source]], a [[layer]] or a [[watch]].")
    kinds: list[tuple[Sequence[ListedJob], str]] = [
        (config.sources, "name and url or folder"),
        (config.layers, "name and path"),
        (config.watches, "name"),
    ]
    for jobs, what in kinds:
        seen: set[tuple[str, str]] = set()
        for number, job in enumerate(jobs, 1):
            marks = {("name", job.name), ("target", getattr(job, "target", job.name))}
            if marks & seen:
                raise UsageError(
                    f"[[{job.kind}]] {number} repeats another. Give each its own {what}."
                )
            seen |= marks
