"""Reading the built-in tables of hazards and levels, which are the files in `tables/`."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from capstore.common.hazards import HAZARDS
from capstore.common.levels import LEVELS

_FOLDER = Path(__file__).parent / "tables"
# Of the rules that match an info, those that come first here decide.
_RANKS = ("issuer", "national", "general", "words", "last")
# Issuers often leave accents out. A shorter word without them could well be another word.
_SHORTEST_UNACCENTED = 7
# In these, the marks are all that tells many words apart.
_NEEDS_MARKS = ("vi",)
# The tags that issuers use for a language, where there are several.
_TAGS = {"no": ["no", "nb", "nn"], "hr": ["hr", "bs", "sr", "cnr", "me"], "id": ["id", "ms"]}


class Rule(NamedTuple):
    """A row of cap_internal.rule, before its text is folded."""

    rank: int
    sender: str
    subject: str
    key: str
    pattern: str
    languages: list[str] | None
    hazards: list[str] | None
    level: str | None


def rules() -> Iterator[Rule]:
    for path in sorted(_FOLDER.glob("*.toml")):
        content = tomllib.loads(path.read_text(encoding="utf-8"))
        for table in content.get("codes", ()):
            yield from _code_rules(table)
        for language, entries in content.get("words", {}).items():
            yield from _word_rules(language, entries)


def _code_rules(table: Mapping[str, Any]) -> Iterator[Rule]:
    names = [(kind, name) for kind in ("parameter", "event-code") for name in table.get(kind, ())]
    for value, hazards, level in _meanings(table["values"]):
        rank = _rank(table["rank"], hazards)
        for subject, name in names or [("event", "")]:
            for form in table.get("forms", ["{}"]):
                sender, pattern = table.get("sender", "*"), form.format(value)
                yield Rule(rank, sender, subject, name, pattern, None, hazards, level)


def _word_rules(language: str, entries: Mapping[str, str]) -> Iterator[Rule]:
    for entry, hazards, level in _meanings(entries):
        word = entry.removesuffix("?")
        languages = _TAGS.get(language, [language]) if word != entry else None
        spellings = {word}
        if len(word.strip("*")) >= _SHORTEST_UNACCENTED and language not in _NEEDS_MARKS:
            spellings.add(_unaccented(word))
        for spelling in sorted(spellings):
            yield Rule(
                _rank("words", hazards), "*", "word", "", spelling, languages, hazards, level
            )


def _meanings(entries: Mapping[str, str]) -> Iterator[tuple[str, list[str] | None, str | None]]:
    """Each value with its hazards and level. A key lists those, or is `nothing`."""
    for key, values in entries.items():
        names = [] if key == "nothing" else key.split()
        if unknown := set(names).difference(HAZARDS, LEVELS):
            raise ValueError(f"A built-in table names {unknown}, which is no hazard or level.")
        hazards = [name for name in names if name in HAZARDS] or None
        level = next((name for name in names if name in LEVELS), None)
        for value in values.split(","):
            for choice in _choices(" ".join(value.split())):
                yield choice, hazards, level


def _choices(value: str) -> Iterator[str]:
    """`{red|blue} lake` stands for red lake and blue lake."""
    return map("".join, product(*(part.split("|") for part in re.split("[{}]", value))))


def _rank(name: str, hazards: list[str] | None) -> int:
    """`other` says least, so it gives way to any hazard."""
    return _RANKS.index("last" if hazards == ["other"] else name)


def _unaccented(word: str) -> str:
    letters = (unicodedata.normalize("NFD", letter) for letter in word)
    return "".join(
        parts[0] if parts[0].isascii() else unicodedata.normalize("NFC", parts) for parts in letters
    )
