"""What a style needs from each kind of layer, as QGIS expressions over its fields."""

import re
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from capstore.common.levels import LEVEL_OF_SEVERITY, LEVELS
from capstore.conventions import built_in


class Vocabulary(NamedTuple):
    # True of a message that is no warning, such as a Cancel that repeats the area.
    no_warning: str
    area: str
    # When it ends, in words.
    ends: str
    # True of a warning that is not yet in force. None if the layer can't tell.
    upcoming: str | None = "\"state\" = 'pending'"
    level: str = '"level"'
    # An http or https address that is safe in HTML, but for its ampersands; or else null.
    link: str | None = None


def _until(field: str, zone: str) -> str:
    return f"'Until ' || format_date(\"{field}\", 'yyyy-MM-dd HH:mm ') || {zone}"


# QGIS drops the offsets in a file, and would name the computer's own zone. From a view, it knows.
FILE = Vocabulary("\"state\" IN ('notice', 'all_clear')", '"area_desc"', _until("ends_at", "'UTC'"))
VIEW = FILE._replace(ends=_until("ends_at", "format_date(\"ends_at\", 't')"), link='"link"')


def of_layer(words: Vocabulary, layer: str) -> Vocabulary:
    if layer == "chains":
        # One that ended in an all-clear was a warning while it was in force.
        no_warning = f'({words.no_warning} AND "ends_at" <= "starts_at")'
        return words._replace(no_warning=no_warning, area='"hazards"')
    return words._replace(area="'Event location'") if layer.startswith("event") else words


@cache
def capgml_vocabulary(parameters: str, event_codes: str) -> Vocabulary:
    """The notes have no level. The fields of these names have the codes that state one."""
    cases = _stated_levels({"parameter": parameters, "event-code": event_codes})
    cases += [(f"\"severity\" = '{name}'", level) for name, level in LEVEL_OF_SEVERITY.items()]
    whens = " ".join(f"WHEN {condition} THEN '{level}'" for condition, level in cases)
    return Vocabulary(
        "\"msgType\" NOT IN ('Alert', 'Update')",
        '"areaDesc"',
        _until("expires", "'issuer''s time'"),
        upcoming=None,
        level=f"CASE {whens} END",
    )


def _stated_levels(fields: dict[str, str]) -> list[tuple[str, str]]:
    """Conditions and their levels, from the built-in tables and in the order that those decide."""
    values: dict[tuple[int, int, str, str], dict[str, list[str]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for rule in built_in.rules():
        if rule.level and rule.subject in fields:
            group = rule.rank, -LEVELS.index(rule.level), rule.sender, fields[rule.subject]
            values[group][rule.key].append(_regex(rule.pattern))
    cases = []
    for (_, height, sender, field), by_name in sorted(values.items()):
        names = defaultdict(list)
        for name, patterns in by_name.items():
            names["|".join(patterns)].append(_regex(name))
        pairs = "|".join(
            rf"({'|'.join(keys)})(:v?[0-9.]+)?= *({patterns})" for patterns, keys in names.items()
        )
        condition = _matches(field, rf"(^|\| )({pairs}) *($|\|)")
        if sender != "*":
            condition += f" AND {_matches('sender', f'^{_regex(sender)}$')}"
        cases.append((condition, LEVELS[-height]))
    return cases


def _regex(pattern: str) -> str:
    """A field joins its pairs with bars, so a star stops at one."""
    return "[^|]*".join(map(re.escape, pattern.split("*")))


def _matches(field: str, regex: str) -> str:
    literal = regex.replace("\\", "\\\\").replace("'", "''")
    return f"regexp_match(coalesce(\"{field}\", ''), '(?i){literal}')"
