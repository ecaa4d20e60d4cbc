"""Building a boundary's code from a feature's fields, as in {STATE}Z{ZONE:03}."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from capstore.common.text import quoted
from capstore.errors import UsageError

_FIELD = re.compile(r"\{([^{}\[\]:]+)(?:\[(-?\d{1,3})?:(-?\d{1,3})?\])?(?::0?(\d{1,2})d?)?\}")


class _Placeholder(NamedTuple):
    name: str
    part: slice = slice(None)
    # It is padded to this with zeros in front, before the part is taken.
    width: int = 0


class Template:
    def __init__(self, pieces: list[str | _Placeholder]) -> None:
        self._pieces = pieces
        self.fields = [piece.name for piece in pieces if isinstance(piece, _Placeholder)]

    @classmethod
    def of_field(cls, name: str) -> "Template":
        return cls([_Placeholder(name)])

    @classmethod
    def parse(cls, text: str) -> "Template":
        if not _FIELD.search(text) or re.search("[{}]", _FIELD.sub("", text)):
            raise UsageError(
                f"--code: {quoted(text)} is no template. Put fields in braces, as in 0{{FIPS}}; "
                "{FIPS[-3:]} takes a part, and {ZONE:03} pads with zeros."
            )
        pieces: list[str | _Placeholder] = []
        done = 0
        for match in _FIELD.finditer(text):
            start, stop, width = (int(number) if number else None for number in match.groups()[1:])
            pieces += (
                text[done : match.start()],
                _Placeholder(match[1].strip(), slice(start, stop), width or 0),
            )
            done = match.end()
        return cls([*pieces, text[done:]])

    def fill(self, values: Mapping[str, object]) -> str:
        """In upper case. Empty if a field has no value, as the rest would be a wrong code."""
        by_case = {name.lower(): value for name, value in values.items()}
        texts = []
        for piece in self._pieces:
            if isinstance(piece, str):
                texts.append(piece)
            elif text := _text(values.get(piece.name, by_case.get(piece.name.lower()))):
                texts.append(text.rjust(piece.width, "0")[piece.part])
            else:
                return ""
        return "".join(texts).strip().upper()


def _text(value: object) -> str:
    if isinstance(value, float):
        value = None if value != value else int(value) if value.is_integer() else value
    return "" if value is None else str(value).replace("\0", "").strip()
