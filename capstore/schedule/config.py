"""Reading and checking the file of `capstore run`."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from capstore.common.text import one_line, quoted, suggestion
from capstore.errors import CapstoreError, UsageError
from capstore.export.options import FORMATS, Options, checked, writes_folder
from capstore.ingest.origin import checked_origin, source_name
from capstore.net.http import FetchOptions
from capstore.net.mqtt import checked_topics, is_broker
from capstore.net.urls import redact
from capstore.polling import mqtt, stream
from capstore.schedule.convention_config import check_names, read_convention
from capstore.schedule.jobs import Config, LayerJob, ListedJob, SourceJob
from capstore.schedule.report_config import read_report
from capstore.schedule.service_config import SERVICE_READERS
from capstore.schedule.source_kinds import SOURCE_KINDS, checked_url
from capstore.schedule.tables import (
    FILTER_KEYS,
    absolute_path,
    checked_table,
    duration,
    inside,
    one_of,
    parse_file,
    read_filters,
    read_timing,
)
from capstore.schedule.watch_config import ReplayedWatch, read_for_replay, read_watch

_OPTION_KEYS = [item.name for item in fields(Options)]
_FETCH_KEYS = [item.name for item in fields(FetchOptions)]
_SWITCHES = ["strict", "complete", "revise"]
_TIMING_KEYS = ["name", "interval", "cron", "timezone"]
# Takes a table, the file's own keys and its folder.
_TableReader = Callable[[dict[str, Any], dict[str, Any], Path], Any]
_OnMistake = Callable[[CapstoreError], None] | None


def load(given: str | os.PathLike[str], on_mistake: _OnMistake = None) -> Config:
    """With `on_mistake`, a table that has one is left out, and the rest are still read."""
    with inside(given):
        *parts, services = _read(given, _READERS, SERVICE_READERS, on_mistake)
        config = replace(Config(*parts, **services), given_path=Path(given).absolute())
        _check_distinct(config)
        check_names(config.conventions)
    return config


def load_for_replay(given: str | os.PathLike[str]) -> tuple[str | None, list[ReplayedWatch]]:
    """The file's database and its watches."""
    with inside(given):
        _, db, watches, _ = _read(given, {"watch": read_for_replay}, {})
        if not watches:
            raise UsageError("it has no [[watch]] to replay.")
    return db, watches


def _read(
    given: str | os.PathLike[str],
    readers: Mapping[str, _TableReader],
    service_readers: Mapping[str, _TableReader],
    on_mistake: _OnMistake = None,
) -> list[Any]:
    """The file's path and database, what each reader makes of its tables, and the services."""
    path = Path(given).resolve()
    top = parse_file(path)
    sections = {kind: top.pop(kind, []) for kind in _READERS}
    services = {name: top.pop(name) for name in SERVICE_READERS if name in top}
    headings = [*(f"[[{kind}]]" for kind in _READERS), *(f"[{name}]" for name in SERVICE_READERS)]
    top = checked_table(top, ["db", "contact", "timezone", *headings])
    found: list[Any] = [path, top.pop("db", None)]
    for kind, reader in readers.items():
        tables = sections[kind]
        if not isinstance(tables, list) or not all(isinstance(item, dict) for item in tables):
            raise UsageError(f"write each {kind} as [[{kind}]], in double brackets.")
        found.append([])
        for number, table in enumerate(tables, 1):
            with _reported(on_mistake), inside(f"[[{kind}]] {number}"):
                found[-1].append(reader(table, top, path.parent))
    found.append({})
    for name in (name for name in service_readers if name in services):
        if not isinstance(services[name], dict):
            raise UsageError(f"write {name} as [{name}], once and in single brackets.")
        with _reported(on_mistake), inside(f"[{name}]"):
            found[-1][name] = service_readers[name](services[name], top, path.parent)
    return found


@contextmanager
def _reported(on_mistake: _OnMistake) -> Iterator[None]:
    try:
        yield
    except CapstoreError as error:
        if on_mistake is None:
            raise
        on_mistake(error)


def watch_names(path: Path) -> set[str] | None:
    """Those in another runner's file: none if it is gone, and None if it can't be understood."""
    try:
        return {source_name(table["name"]) or "" for table in parse_file(path).get("watch", [])}
    except (UsageError, KeyError, TypeError, AttributeError):
        return None if os.path.exists(path) else set()


def _fetch_options(table: dict[str, Any], base: Path, is_path: bool) -> FetchOptions:
    given = {key: table[key] for key in _FETCH_KEYS if key in table}
    if "timeout" in table:
        given["timeout"] = duration(table, "timeout").total_seconds()
    if "ca_file" in table:
        given["ca_file"] = absolute_path(base, table["ca_file"])
    if isinstance(given.get("match"), str):
        given["match"] = [given["match"]]
    given["headers"] = {key: str(value) for key, value in table.get("headers", {}).items()}
    fetch = FetchOptions(**given)
    with inside("headers" if fetch.headers else "contact"):
        fetch.header_values()
    return fetch if is_path else fetch.checked()


def _source(table: dict[str, Any], top: dict[str, Any], base: Path) -> SourceJob:
    own = [
        *SOURCE_KINDS,
        "repository",
        "topics",
        "senders",
        "require_signature",
        "hold_off",
        *_SWITCHES,
    ]
    table = top | checked_table(table, [*own, *_TIMING_KEYS, *_FETCH_KEYS])
    kind = one_of(table, *SOURCE_KINDS)
    is_path = SOURCE_KINDS[kind].is_path
    target = SOURCE_KINDS[kind].read_target(table[kind], base)
    is_mqtt = kind == "stream" and is_broker(target)
    if "topics" in table and not is_mqtt:
        raise UsageError("topics goes with a stream that starts with mqtts:// or mqtt://.")
    if "repository" in table and is_mqtt:
        raise UsageError("repository doesn't apply to MQTT. Leave it out.")
    if kind == "stream":
        if table.get("complete") or "cron" in table:
            raise UsageError("complete and cron don't apply to a stream. Leave them out.")
        # The interval is the first pause before it connects again.
        silence = mqtt.SILENCE_SECONDS if is_mqtt else stream.SILENCE_SECONDS
        table = {"interval": 1, "timeout": silence} | table
    elif "repository" in table:
        raise UsageError("repository goes with stream.")
    name = source_name(table.get("name") or (target if is_path else redact(target))[:600])
    timing = read_timing(table)
    switches = table.get("strict", False), table.get("revise", False)
    limits = table.get("senders"), table.get("require_signature")
    treatment = checked_origin(name, timing.zone, *switches, *limits, table.get("hold_off"))
    return SourceJob(
        *(name or "", timing, target, treatment, table.get("complete", False)),
        fetch=_fetch_options(table, base, is_path),
        source_kind=kind,
        topics=checked_topics(table.get("topics")) if is_mqtt else (),
        repository=checked_url(table["repository"], "repository")
        if "repository" in table
        else None,
    )


def _layer(table: dict[str, Any], top: dict[str, Any], base: Path) -> LayerJob:
    keys = ["format", "path", "filters", *_TIMING_KEYS, *FILTER_KEYS]
    # The format decides which keys are known, so a mistake in it is told first.
    if isinstance(given := table.get("format"), str) and given and given.lower() not in FORMATS:
        if given.lower() == "report":
            return read_report(table, top, base, keys)
        hint = suggestion(given, [*FORMATS, "report"])
        raise UsageError(f"the format: {quoted(given.lower())} is unknown. {hint}")
    table = checked_table(table, [*keys, *_OPTION_KEYS])
    table = top | table | checked_table(table.get("filters", {}), FILTER_KEYS)
    name, target = (
        table[one_of(table, "format")].lower(),
        absolute_path(base, table[one_of(table, "path")]),
    )
    options = checked(name, Options(**{key: table[key] for key in _OPTION_KEYS if key in table}))
    is_folder = writes_folder(name, options)
    if os.path.exists(target) and os.path.isdir(target) != is_folder:
        raise UsageError(f"path must name a {'folder' if is_folder else 'file'}.")
    title = one_line(table.get("name") or target)
    return LayerJob(title, read_timing(table), target, name, read_filters(table, base), options)


# In the order of the lists in Config.
_READERS: dict[str, _TableReader] = {
    "source": _source,
    "layer": _layer,
    "watch": read_watch,
    "convention": read_convention,
}


def _check_distinct(config: Config) -> None:
    if not (config.jobs or config.serve or config.monitor):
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
