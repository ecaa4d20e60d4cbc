"""Reading [[convention]] tables, in the file of `capstore run` or in one of their own."""

import os
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from capstore.common.hazards import HAZARDS
from capstore.common.levels import LEVELS
from capstore.common.text import quoted, suggestion
from capstore.conventions.own import STATES, OwnConvention, Setting
from capstore.conventions.table import CONVENTIONS
from capstore.derive.senders import sender_pattern
from capstore.derive.settings import convention_named, usual_name
from capstore.errors import UsageError
from capstore.schedule.tables import checked_table, inside, one_of, parse_file

_KINDS = {
    "when": ('a table, such as { event = "flood*" }', dict),
    "then": ('a table, such as { hazards = ["flood"] }', dict),
    "hazards": ('a list, such as ["flood"]', str | list | tuple),
}
_LONGEST_NAME = 63
_LONGEST_TEXT = 500


def load_conventions(
    source: str | os.PathLike[str] | Mapping[str, Any] | Sequence[Mapping[str, Any]],
) -> list[OwnConvention | Setting]:
    """From a file, which may be that of `capstore run`, or from the tables themselves."""
    if not isinstance(source, str | os.PathLike):
        return _read_all([source] if isinstance(source, Mapping) else source)
    with inside(os.fspath(source)):
        top = parse_file(Path(source))
        tables = top.pop("convention", [])
        for key in top:
            if get_close_matches(key.lower(), ["convention"], cutoff=0.75):
                raise UsageError(f"the key {quoted(key)} is unknown. Write [[convention]].")
        if not tables:
            raise UsageError("it has no [[convention]]. Start each one with that line.")
        return _read_all(tables)


def _read_all(tables: object) -> list[OwnConvention | Setting]:
    if not isinstance(tables, list | tuple) or not all(isinstance(x, Mapping) for x in tables):
        raise UsageError("write each convention as [[convention]], in double brackets.")
    found = []
    for number, table in enumerate(tables, 1):
        with inside(f"[[convention]] {number}"):
            found.append(read_convention(dict(table)))
    check_names(found)
    return found


def check_names(conventions: Sequence[OwnConvention | Setting]) -> None:
    seen = set()
    for number, item in enumerate(conventions, 1):
        if isinstance(item, OwnConvention):
            if item.name in seen:
                raise UsageError(
                    f"[[convention]] {number}: name {quoted(item.name)} is given twice. "
                    "Give each its own."
                )
            seen.add(item.name)


def read_convention(table: dict[str, Any], *_: object) -> OwnConvention | Setting:
    """One with `when` or `then` is the user's own. Any other sets a built-in one."""
    table = checked_table(table, ["name", "on", "sender", "when", "then"], _KINDS)
    name = table[one_of(table, "name")]
    with inside("sender"):
        sender = sender_pattern(table["sender"]) if "sender" in table else None
    if "when" not in table and "then" not in table:
        with inside("name"):
            return Setting(convention_named(name).name, table.get("on", True), sender)
    if "on" in table:
        raise UsageError("on is for built-in conventions. To turn off your own, remove it.")
    if "then" not in table:
        raise UsageError('then is required, such as then = { hazards = ["flood"] }.')
    with inside("name"):
        name = _name(name)
    with inside("when"):
        subject, key, pattern = _when(table.get("when", {"event": "*"}))
    with inside("then"):
        effects = _then(table["then"])
    if "when" not in table and not sender and any(effects[:3]):
        raise UsageError("when or sender is required, or it would change every alert.")
    return OwnConvention(name, sender or "*", subject, key, pattern, *effects)


def _name(written: str) -> str:
    name = usual_name(written)
    if not re.fullmatch(r"[a-z0-9][a-z0-9-]*", name) or len(name) > _LONGEST_NAME:
        raise UsageError(
            f"{quoted(written)} won't do. Use up to {_LONGEST_NAME} of a to z, digits and hyphens."
        )
    if name in CONVENTIONS:
        raise UsageError(f"a built-in convention is called {name}. Choose another.")
    return name


def _when(given: dict[str, Any]) -> tuple[str, str | None, str]:
    table = checked_table(given, ["parameter", "event_code", "event", "matches"])
    table = {key.replace("_", "-"): _text(key, value) for key, value in table.items()}
    subject = one_of(table, "parameter", "event-code", "event")
    if subject != "event":
        return subject, _value_name(subject, table[subject]), table.get("matches", "*")
    if "matches" in table:
        raise UsageError('event takes the pattern itself, as in event = "flood*". Remove matches.')
    return subject, None, table[subject]


def _then(given: dict[str, Any]) -> tuple[str | None, list[str] | None, str | None, str | None]:
    table = checked_table(given, ["state", "hazards", "level", "ends_at"], _KINDS)
    if not table:
        raise UsageError("state, hazards, level or ends-at is required. Give one or more.")
    state = hazards = level = ends_at = None
    if "state" in table:
        state = _choice("state", table["state"], STATES)
    if "hazards" in table:
        names = table["hazards"]
        names = re.split(r"[,|]", names) if isinstance(names, str) else names
        if not names:
            raise UsageError('hazards is empty. Give one or more, such as ["flood"].')
        hazards = list(dict.fromkeys(_choice("hazards", name, HAZARDS) for name in names))
    if "level" in table:
        level = _choice("level", table["level"], LEVELS)
    if "ends_at" in table:
        ends_at = _value_name("ends-at", _text("ends-at", table["ends_at"]))
    return state, hazards, level, ends_at


def _text(key: str, value: str) -> str:
    key = key.replace("_", "-")
    if not value.strip():
        raise UsageError(f"{key} is empty. Fill it in, or leave it out.")
    if len(value) > _LONGEST_TEXT or "\0" in value:
        raise UsageError(f"{key} takes plain text of up to {_LONGEST_TEXT} characters.")
    return value.strip()


def _value_name(key: str, name: str) -> str:
    if "*" in name:
        raise UsageError(f"{key} takes a whole name, with no *.")
    return name


def _choice(key: str, written: object, choices: Sequence[str]) -> str:
    def plain(text: str) -> str:
        return re.sub(r"[\s_-]", "", text).lower().replace("gray", "grey")

    for choice in choices:
        if isinstance(written, str) and plain(choice) == plain(written):
            return choice
    raise UsageError(
        f"{key}: {quoted(str(written))} is unknown. {suggestion(str(written), choices)}"
    )
