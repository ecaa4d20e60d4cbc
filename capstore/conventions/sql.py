"""The conventions as SQL, for the gaps in the schema's definitions."""

import re
from collections.abc import Iterable, Iterator

from capstore.common.hazards import HAZARDS
from capstore.common.levels import LEVEL_OF_SEVERITY, LEVELS
from capstore.conventions.kinds import Convention
from capstore.conventions.table import CONVENTIONS

_PARAMETER = re.compile(r"<(text|time) ([^<>]+)>")
_READINGS = {
    # In no order: sorting would double the cost of a period.
    "text": "string_agg(value, chr(10))",
    "time": "max(cap_internal.meant("
    "cap_internal.read_time(value, a.sent_offset), a.sent, a.sent_offset, c.names))",
}
# Latin, Greek, Cyrillic, Armenian and the additions for Vietnamese.
_CASED_BLOCKS = range(0xC0, 0x250), range(0x386, 0x3AC), range(0x400, 0x557), range(0x1E00, 0x1F00)
# Greek capitals drop their accents, and Turkish has a dotless i. Romanian is typed in two ways.
_SAME_LETTERS = dict(zip("άέήίόύώϊϋΐΰςıёşţ", "αεηιουωιυιυσiеșț", strict=True))


def fragments() -> dict[str, str]:
    """By the name of their gap. `c.names` lists the conventions that are on for the sender."""
    rules = CONVENTIONS.values()
    parts = {
        "defaults": ", ".join(f"({_text(rule.name)}, {_default(rule)})" for rule in rules),
        "default_names": _array(rule.name for rule in rules if rule.default)
        + "".join(
            f" || CASE WHEN {_default(rule)} THEN {_array([rule.name])} END"
            for rule in rules
            if rule.senders
        ),
        "clocks": " ".join(
            f"WHEN {_text(rule.name)} = ANY (names) AND {rule.clock.condition} "
            f"THEN {rule.clock.value}"
            for rule in rules
            if rule.clock
        ),
        "clocks_used": ", ".join(
            f"CASE WHEN {_on(rule.name)} AND a.sent <> cap_internal.meant("
            f"a.sent, a.sent, a.sent_offset, ARRAY[{_text(rule.name)}]) THEN {_text(rule.name)} END"
            for rule in rules
            if rule.clock
        ),
        "reference_ends": " ".join(
            f"WHEN {_on(rule.name)} AND {rule.reference_ends} THEN {_text(rule.name)}"
            for rule in rules
            if rule.reference_ends
        ),
        "ends": "\nUNION ALL\n".join(
            f"SELECT DISTINCT {_text(rule.name)}, key, {rule.ends.shared} "
            f"FROM ({rule.ends.keys}) AS named (key) WHERE {_on(rule.name)}"
            for rule in rules
            if rule.ends
        ),
        "never": "\n".join(_never()),
        "expiries": "\n".join(_expiries()),
    }
    return _with_parameters(parts) | _vocabularies() | _letter_cases()


def _vocabularies() -> dict[str, str]:
    return {
        "convention_names": ", ".join(map(_text, CONVENTIONS)),
        "hazards": ", ".join(map(_text, HAZARDS)),
        "levels": ", ".join(map(_text, LEVELS)),
        "levels_of_severities": " ".join(
            f"WHEN {_text(severity)} THEN {_text(level)}"
            for severity, level in LEVEL_OF_SEVERITY.items()
        ),
    }


def _letter_cases() -> dict[str, str]:
    """The letters that cap_internal.fold replaces, and what it puts in their place."""
    capitals = (chr(code) for block in _CASED_BLOCKS for code in block)
    pairs = {letter: letter.lower()[0] for letter in capitals if letter != letter.lower()}
    pairs = {old: _SAME_LETTERS.get(new, new) for old, new in pairs.items()} | _SAME_LETTERS
    return {"unfolded": _text("".join(pairs)), "folded": _text("".join(pairs.values()))}


def _text(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"


def _default(rule: Convention) -> str:
    """Whether it is on for `sender` where no setting fits."""
    patterns = (f"cap_internal.fits(sender, {_text(pattern)})" for pattern in rule.senders)
    return " OR ".join([str(rule.default), *patterns])


def _on(name: str) -> str:
    return f"{_text(name)} = ANY (c.names)"


def _array(values: Iterable[str]) -> str:
    return f"ARRAY[{', '.join(map(_text, values))}]"


def _never() -> Iterator[str]:
    """Notices come first, so that a warning that only changed is never called all clear."""
    for state in "notice", "all_clear":
        for rule in CONVENTIONS.values():
            for never in rule.never:
                if never.state == state:
                    result = _array([state, never.reason, rule.name])
                    yield f"WHEN {_on(rule.name)} AND {never.condition} THEN {result}"


def _expiries() -> Iterator[str]:
    """One join for each rule, from `x0` to `built_in`. Rules lower in the table go first.

    Without OFFSET 0, the planner would copy each step's expression into every later one.
    """
    rules = [(rule.name, rule.expiry) for rule in reversed(CONVENTIONS.values()) if rule.expiry]
    for step, (name, expiry) in enumerate(rules):
        last, alias = f"x{step}", f"x{step + 1}" if step + 1 < len(rules) else "built_in"
        join = f"""CROSS JOIN LATERAL (
    SELECT CASE WHEN applies THEN {expiry.value} ELSE <expires> END AS expires,
        CASE WHEN applies THEN {_text(expiry.reason)} ELSE {last}.reason END AS reason,
        CASE WHEN applies THEN {last}.used || {_array([name])} ELSE {last}.used END AS used
    FROM (SELECT {_on(name)} AND {expiry.condition} AS applies) AS test
    OFFSET 0) {alias}"""
        yield join.replace("<expires>", f"{last}.expires").replace("<start>", "s.starts_at")


def _with_parameters(parts: dict[str, str]) -> dict[str, str]:
    """Have all the parameters that rules name read in one pass, as the columns of `p`."""
    wanted = sorted({mark for text in parts.values() for mark in _PARAMETER.findall(text)})
    columns = (
        f"{_READINGS[kind]} FILTER (WHERE name = {_text(name.lower())}) AS p{number}"
        for number, (kind, name) in enumerate(wanted)
    )
    return {
        gap: _PARAMETER.sub(lambda mark: f"p.p{wanted.index(mark.groups())}", text)
        for gap, text in parts.items()
    } | {
        "parameter_columns": ",\n".join(columns),
        "parameter_names": _array(name.lower() for _, name in wanted),
    }
