"""Checking the keys of a TOML table, and reading the values that several jobs share."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, get_args

from cronsim import CronSimError

from capstore.common import charset, platform
from capstore.common.text import quoted, suggestion
from capstore.common.times import parse_duration, zone_named
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filters import Filters
from capstore.schedule.jobs import Timing

FILTER_KEYS = [item.name for item in fields(Filters)]
_SINGLE_QUOTES = (
    "In double quotes a backslash is special, so put a path in single ones: 'C:\\new\\alerts.gml'."
)
# In words, and as a type.
ValueKind = tuple[str, Any]
# What each key's value must be; any other takes text. Filters check their own.
_KINDS: dict[str, ValueKind] = {
    **dict.fromkeys(
        (
            *(item.name for item in fields(Filters) if item.metadata["metavar"] is None),
            "original",
            "whole_areas",
            "strict",
            "complete",
            "revise",
            "allow_private",
            "on",
        ),
        ("true or false", bool),
    ),
    **dict.fromkeys(("filters", "headers"), ("a table", dict)),
    **dict.fromkeys(
        ("interval", "timeout", "hold_off"), ('a duration such as "5m"', str | int | float)
    ),
    **dict.fromkeys(("at", "since", "until"), ("a time", str | date)),
    **dict.fromkeys(("within", "cap_version", "simplify"), ("a number", str | int | float)),
    "limit": ("a whole number", str | int),
    **dict.fromkeys(("senders", "match", "topics"), ("text or a list", str | list)),
    "require_signature": ('true, "intact" or "trusted"', bool | str),
    **dict.fromkeys(("max_pages", "depth"), ("a whole number", int)),
    **dict.fromkeys(("point", "bbox"), ("numbers", str | list)),
    **{
        item.name: ("text or a list", str | list)
        for item in fields(Filters)
        if item.metadata["many"]
    },
    "chain": ("an id, an identifier or a list", int | str | list),
}


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Say where a mistake is, and spell command-line options as keys."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{place}: {re.sub(r'(?<![^ ])--(?=[a-z])', '', str(error))}") from None


def parse_file(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        top = tomllib.loads(text := data.decode(charset.wide_encoding(data) or "utf-8-sig"))
    except OSError as error:
        raise UsageError(f"it can't be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise UsageError("it is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(number[1]) - 1 if number else -1 :][:1]
        has_backslash = re.search(r'"[^"]*\\', "".join(line))
        remedy = _SINGLE_QUOTES if has_backslash else "Text needs straight quotes."
        raise UsageError(f"it is not valid TOML: {error}. {remedy}") from None
    _check_drive_paths(top)
    return top


def _check_drive_paths(value: Any) -> None:
    r"""In double quotes, C:\new is valid TOML, for a path with a line break in it."""
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _check_drive_paths(inner)
    elif isinstance(value, str) and re.match(r"[A-Za-z]:\S*?[\b\t\n\f\r]", value):
        _refuse_escapes(value)


def _refuse_escapes(path: str) -> None:
    if re.search(r"[\b\t\n\f\r]", path):
        typed = json.dumps(path[:100], ensure_ascii=False)
        raise UsageError(f"the path {typed} has a control character. {_SINGLE_QUOTES}")


def checked_table(
    table: dict[str, Any], known: Iterable[str], kinds: Mapping[str, ValueKind] | None = None
) -> dict[str, Any]:
    """Keys may be written with dashes, as options are, or with underscores.

    `kinds` says what the keys take that are this table's own.
    """
    found, known, kinds = {}, list(known), {**_KINDS, **(kinds or {})}
    for written, value in table.items():
        key = written.replace("-", "_")
        if key not in known:
            choices = [name.replace("_", "-") for name in known]
            raise UsageError(
                f"the key {quoted(written)} is unknown. {suggestion(written, choices)}"
            )
        what, kind = kinds.get(key, ("text in quotes", str))
        if not isinstance(value, kind) or (
            isinstance(value, bool) and bool not in (kind, *get_args(kind))
        ):
            raise UsageError(f"{written} takes {what}.")
        if key in found:
            raise UsageError(f"{written} is given twice. Remove one.")
        found[key] = value
    return found


def one_of(table: dict[str, Any], *keys: str) -> str:
    given = [key for key in keys if table.get(key) not in (None, "")]
    if len(given) != 1:
        problem = "only one of them" if given else "it" if len(keys) == 1 else "one of them"
        raise UsageError(f"{' or '.join(keys)} is required. Give {problem}.")
    return given[0]


def duration(table: dict[str, Any], key: str) -> timedelta:
    """A bare number counts seconds."""
    text = str(table[key])
    return parse_duration(f"{text}s" if re.fullmatch(r"[\d.]+", text) else text, key)


def read_timing(table: dict[str, Any]) -> Timing:
    with inside("timezone"):
        zone = zone_named(table.get("timezone"))
    if one_of(table, "interval", "cron") == "interval":
        return Timing(duration(table, "interval"), None, zone)
    timing = Timing(None, table["cron"], zone)
    try:
        timing.after(datetime.now(UTC))
    except (CronSimError, StopIteration) as error:
        raise UsageError(
            f'cron: {error or "it never comes due"}. Write five fields, such as "*/5 * * * *".'
        ) from None
    return timing


def absolute_path(base: Path, text: str) -> str:
    if platform.IS_WINDOWS:
        _refuse_escapes(text)
        try:
            platform.check_name(text)
        except OSError as error:
            raise UsageError(f"{quoted(text)}: {error.strerror}. Choose another.") from None
    return os.path.abspath(base / os.path.expanduser(text))


def unchecked_filters(table: dict[str, Any], base: Path) -> Filters:
    given = {key: table[key] for key in FILTER_KEYS if key in table}
    if "intersects" in given:
        given["intersects"] = absolute_path(base, given["intersects"])
    return Filters(**given)


def read_filters(table: dict[str, Any], base: Path) -> Filters:
    Conditions(filters := unchecked_filters(table, base), Audience.READERS)
    return filters
