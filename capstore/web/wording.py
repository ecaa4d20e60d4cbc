"""Our own words on a page. It is written in English, and scripts/words.js translates it."""

import json
import re
from functools import cache

from markupsafe import Markup, escape

from capstore.common.words import built_in_languages, catalogue

# Those of the catalogue that the pages use.
_SECTIONS = (
    *("level", "hazard", "state", "weekday", "month", "time", "trouble", "map", "search", "list"),
    *("card", "story", "timebar", "page", "reason", "mark", "element", "value", "town"),
)


@cache
def _english() -> dict[str, str]:
    return dict(catalogue().words)


def script() -> bytes:
    """Every language's words, for the start of site.js."""
    words = {
        language: {
            key: text
            for key, text in catalogue([language]).words.items()
            if key.partition(".")[0] in _SECTIONS
        }
        for language in built_in_languages()
    }
    text = json.dumps(words, ensure_ascii=False, separators=(",", ":"))
    return f"const CATALOGUES = {text};\n".encode()


def say(key: str, /, **values: object) -> Markup:
    """Each value is marked too, so that a translation can put it elsewhere in the sentence."""
    text = re.sub(
        r"\{(\w+)\}",
        lambda match: f'<span data-slot="{match[1]}">{escape(values[match[1]])}</span>',
        str(escape(_english()[key])),
    )
    return Markup(f'<span data-say="{escape(key)}">{text}</span>')


def coded(value: str) -> Markup:
    """One of CAP's coded values, such as Severe."""
    return say(f"value.{value}") if f"value.{value}" in _english() else escape(value)


def label(key: str, attribute: str = "aria-label") -> Markup:
    return Markup('{0}="{1}" data-say-{0}="{2}"').format(attribute, _english()[key], key)


def option(value: str, key: str) -> Markup:
    text = _english()[key]
    markup = Markup('<option value="{}" data-say="{}">{}</option>')
    return markup.format(value, key, text[0].upper() + text[1:])
