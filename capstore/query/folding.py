"""Searching without regard to accents or letter case, and with no PostgreSQL extension."""

import re
import unicodedata
from collections import defaultdict
from functools import cache

# Letters that Unicode does not take apart. The map's script is given both of these.
PLAIN_LETTERS = {
    "ø": "o",
    "đ": "d",
    "ð": "d",
    "ł": "l",
    "ı": "i",
    "ħ": "h",
    "ŧ": "t",
    "ς": "σ",
    "æ": "ae",
    "œ": "oe",
    "ß": "ss",
}
# Accents, and the vowel marks of Hebrew and Arabic.
MARKS = "[\u0300-\u036f\u05b0-\u05bc\u064b-\u065f]"
_MARKS = re.compile(MARKS)
_LETTERS = re.compile(f"[{''.join(PLAIN_LETTERS)}]")


def folded(text: str) -> str:
    bare = _MARKS.sub("", unicodedata.normalize("NFD", text).lower())
    return unicodedata.normalize("NFC", _LETTERS.sub(lambda match: PLAIN_LETTERS[match[0]], bare))


@cache
def _spellings() -> dict[str, str]:
    """The letters that fold to each text. Unicode's alphabets with accents end before U+2000."""
    found: defaultdict[str, str] = defaultdict(str)
    for letter in filter(str.isalpha, map(chr, range(0x2000))):
        found[folded(letter)] += letter
    return dict(found)


def pattern(word: str) -> str:
    """A PostgreSQL regular expression for each spelling of a folded word.

    Matching this is many times quicker than folding every alert's text.
    """

    def one(letter: str) -> str:
        same = _spellings().get(letter)
        return f"[{same}]{MARKS}*" if same else f"\\U{ord(letter):08x}"

    return "".join(
        one(part) if len(part) == 1 else f"(?:{one(part[0])}{one(part[1])}|{one(part)})"
        for part in re.findall("ae|oe|ss|.", word)
    )
