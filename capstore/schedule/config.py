"""Reading and checking the file of `capstore run`."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any, get_args

from cronsim import CronSim, CronSimError

from capstore import charset
from capstore.errors import UsageError
from capstore.export.options import FORMATS, Options, checked
from capstore.ingest.origin import Origin, required_verdict, sender_patterns
from capstore.query.audience import Audience
from capstore.query.criteria import Criteria
from capstore.query.filters import Filters
from capstore.sources.addresses import origin, redact
from capstore.sources.files import is_url
from capstore.sources.http import FetchOptions
from capstore.text import one_line, quoted, suggestion
from capstore.times import parse_duration, zone_named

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
        ),
        ("true or false", bool),
    ),
    **dict.fromkeys(("filters", "headers"), ("a table", dict)),
    **dict.fromkeys(("interval", "timeout"), ('a duration such as "5m"', str | int | float)),
    **dict.fromkeys(("at", "since", "until"), ("a time", str | date)),
    **dict.fromkeys(("within", "cap_version", "simplify"), ("a number", str | int | float)),
    "limit": ("a whole number", str | int),
    "senders": ("text or a list", str | list),
    "require_signature": ('true, "intact" or "trusted"', bool | str),
    "max_pages": ("a whole number", int),
    **dict.fromkeys(("point", "bbox"), ("numbers", str | list)),
    **{
        item.name: ("text or a list", str | list)
        for item in fields(Filters)
        if item.metadata["many"]
    },
}


@dataclass(frozen=True)
class Timing:
    interval: timedelta | None
    cron: str | None
    zone: tzinfo

    def after(self, instant: datetime) -> datetime:
        if self.interval:
            return instant + self.interval
        return next(CronSim(self.cron or "", instant.astimezone(self.zone))).astimezone(UTC)


@dataclass(frozen=True)
class SourceJob:
    kind = "source"
    name: str
    timing: Timing
    # An address, or the path of a drop folder.
    target: str
    origin: Origin
    complete: bool
    fetch: FetchOptions


@dataclass(frozen=True)
class LayerJob:
    kind = "layer"
    name: str
    timing: Timing
    target: str
    format: str
    filters: Filters
    options: Options


@dataclass(frozen=True)
class Config:
    path: Path
    db: str | None
    sources: list[SourceJob]
    layers: list[LayerJob]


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
        jobs = {kind: top.pop(kind, []) for kind in ("source", "layer")}
        top = _table(top, ["db", "contact", "timezone", "[[source]]", "[[layer]]"])
        config = Config(path, top.pop("db", None), [], [])
        for kind, tables in jobs.items():
            if not isinstance(tables, list) or not all(isinstance(item, dict) for item in tables):
                raise UsageError(f"write each {kind} as [[{kind}]], in double brackets.")
            for number, table in enumerate(tables, 1):
                with _inside(f"[[{kind}]] {number}"):
                    if kind == "source":
                        config.sources.append(_source(table, top, path.parent))
                    else:
                        config.layers.append(_layer(table, top, path.parent))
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


def _source(table: dict[str, Any], top: dict[str, Any], base: Path) -> SourceJob:
    table = top | _table(
        table,
        ["url", "folder", "senders", "require_signature", *_SWITCHES, *_TIMING_KEYS, *_FETCH_KEYS],
    )
    if _one_of(table, "url", "folder") == "folder":
        target = name = _path(base, table["folder"])
    else:
        target, name = table["url"].strip(), redact(table["url"])
        try:
            usable = is_url(target) and origin(target)[1]
        except ValueError:
            usable = False
        if not usable:
            raise UsageError("url takes an http or https address. For a path, use folder.")
    if "timeout" in table:
        table["timeout"] = _duration(table, "timeout").total_seconds()
    if table.get("max_pages", 1) < 1:
        raise UsageError("max-pages must be 1 or more.")
    table["headers"] = {key: str(value) for key, value in table.get("headers", {}).items()}
    fetch = FetchOptions(**{key: table[key] for key in _FETCH_KEYS if key in table})
    with _inside("headers" if table["headers"] else "contact"):
        fetch.header_values()
    name, timing = one_line(table.get("name") or name), _timing(table)
    strict, complete, revise = (table.get(key, False) for key in _SWITCHES)
    treatment = Origin(
        name=name,
        zone=timing.zone,
        strict=strict,
        revise=revise,
        senders=sender_patterns(table.get("senders")),
        required_signature=required_verdict(table.get("require_signature")),
    )
    return SourceJob(name, timing, target, treatment, complete, fetch)


def _layer(table: dict[str, Any], top: dict[str, Any], base: Path) -> LayerJob:
    table = _table(
        table, ["format", "path", "filters", *_TIMING_KEYS, *_OPTION_KEYS, *_FILTER_KEYS]
    )
    table = top | table | _table(table.get("filters", {}), _FILTER_KEYS)
    name, target = (
        table[_one_of(table, "format")].lower(),
        _path(base, table[_one_of(table, "path")]),
    )
    if "intersects" in table:
        table["intersects"] = _path(base, table["intersects"])
    options = checked(name, Options(**{key: table[key] for key in _OPTION_KEYS if key in table}))
    if os.path.exists(target) and os.path.isdir(target) != FORMATS[name].is_folder:
        raise UsageError(f"path must name a {'folder' if FORMATS[name].is_folder else 'file'}.")
    filters = Filters(**{key: table[key] for key in _FILTER_KEYS if key in table})
    Criteria(filters, Audience.OWNER)
    return LayerJob(table.get("name") or target, _timing(table), target, name, filters, options)


def _check_distinct(config: Config) -> None:
    if not config.sources and not config.layers:
        raise UsageError("it lists no job. Add a [[source]] or a [[layer]].")
    kinds: list[Sequence[SourceJob | LayerJob]] = [config.sources, config.layers]
    for jobs in kinds:
        for at, job in enumerate(jobs):
            if any(job.name == other.name or job.target == other.target for other in jobs[:at]):
                what = "name and path" if job.kind == "layer" else "name and url or folder"
                raise UsageError(
                    f"[[{job.kind}]] {at + 1} repeats another. Give each its own {what}."
                )
