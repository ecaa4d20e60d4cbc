"""capstore's own words for people, in notices and on the map. Each language is a file here.

en.toml has every key. Any other file, a user's too, replaces those that it has.
"""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from capstore.common import charset, languages
from capstore.common.text import one_line, quoted, suggestion
from capstore.errors import UsageError

_FOLDER = Path(__file__).parent
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_LONGEST = 300


@dataclass(frozen=True)
class WordCatalogue:
    # By dotted key, such as "level.red".
    words: Mapping[str, str]
    # The language tags that its reader can read, best first.
    tags: Sequence[str]

    def say(self, key: str, **values: object) -> str:
        """The words, with their placeholders filled. Braces in a value stay as they are."""
        return _PLACEHOLDER.sub(lambda match: str(values[match[1]]), self.words[key])

    def section(self, name: str) -> dict[str, str]:
        """Such as the word for each level, in the order of en.toml."""
        keys = (key for key in self.words if key.startswith(f"{name}."))
        return {key.removeprefix(f"{name}."): self.words[key] for key in keys}


def built_in_languages() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def catalogue(wanted: Sequence[str] = (), own_file: str | Path | None = None) -> WordCatalogue:
    """The words of the user's file, then of the best of the wanted languages, then English."""
    tags = languages.fallbacks(wanted or ["en"])
    best = min(built_in_languages(), key=lambda tag: (languages.rank(tag, tags), tag != "en"))
    words = _built_in("en") | _built_in(best) | (_checked(Path(own_file)) if own_file else {})
    return WordCatalogue(words, tags)


@cache
def _built_in(language: str) -> dict[str, str]:
    return _flat(tomllib.loads((_FOLDER / f"{language}.toml").read_text("utf-8")))


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, dict)
        found |= _flat(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return found


def _checked(path: Path) -> dict[str, str]:
    try:
        data = path.read_bytes()
        codec = charset.wide_encoding(data)
        text = data.decode(codec, "replace") if codec else charset.decode_leniently(data)[0]
        words = _flat(tomllib.loads("\n".join(text.lstrip("\ufeff").rstrip("\x1a").splitlines())))
    except OSError as error:
        raise UsageError(f"{path} can't be read: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {one_line(str(error))}.") from None
    english = _built_in("en")
    for key, value in words.items():
        if key not in english:
            raise UsageError(f"{path}: the key {quoted(key)} is unknown. {_nearest(key)}")
        if not isinstance(value, str) or not 0 < len(value.strip()) <= _LONGEST:
            raise UsageError(f"{path}: {key} takes text in quotes, of 1 to {_LONGEST} characters.")
        if re.search("[{}]", _PLACEHOLDER.sub("", value)):
            raise UsageError(f"{path}: {key} has a brace without its partner.")
        allowed = _PLACEHOLDER.findall(english[key])
        for name in _PLACEHOLDER.findall(value):
            if name not in allowed:
                choice = ", ".join(f"{{{each}}}" for each in allowed) or "none"
                raise UsageError(
                    f"{path}: {key} has no placeholder {{{one_line(name)}}}. It has {choice}."
                )
    return {key: one_line(value) for key, value in words.items()}


def _nearest(key: str) -> str:
    english, section = _built_in("en"), key.partition(".")[0]
    if same_section := [each for each in english if each.startswith(f"{section}.")]:
        return suggestion(key, same_section)
    sections = dict.fromkeys(f"[{each.partition('.')[0]}]" for each in english)
    return f"Each key stands under one of: {', '.join(sections)}."
