"""Making untrusted text safe to show, and small helpers for messages."""

import re
from collections.abc import Iterable

# Escape sequences, direction overrides and lone surrogates (from undecodable file names).
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it can't drive a terminal."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def quoted(value: str, width: int = 60) -> str:
    """A value cut short and quoted, for use inside a message."""
    return f"'{one_line(value[:width])}{'...' if len(value) > width else ''}'"


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    import difflib

    by_case = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(word.lower(), by_case, n=1):
        return f"Did you mean {by_case[near[0]]}?"
    return f"Use one of: {', '.join(by_case.values())}."


def without_tags(text: str) -> str:
    """For fields that some readers take for HTML and others for text, so that no escape suits."""
    return re.sub(r"<(?=[A-Za-z/!?])", "‹", text)


def xml_text(text: str) -> str:
    """Escape character data. A parser would turn a literal carriage return into a newline."""
    if "&" in text or "<" in text or ">" in text or "\r" in text:
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        return text.replace("\r", "&#13;")
    return text


def xml_texts(texts: list[str]) -> list[str]:
    """Escape each. Few need it, and one look at them all is quicker than a look at each."""
    together = "".join(texts)
    return texts if xml_text(together) is together else [xml_text(text) for text in texts]


_XML_CONTROLS = bytes(set(range(32)) - {9, 10, 13})
_XML_CONTROLS_BUT_NUL = _XML_CONTROLS.replace(b"\0", b"")


def xml_template(xml: str) -> bytes:
    """As `xml_bytes`, but each NUL stays, to mark a gap. No text in the database can have one."""
    return xml.encode().translate(None, _XML_CONTROLS_BUT_NUL)


def xml_bytes(xml: str) -> bytes:
    """Encode finished XML, without any control character that an edit in SQL put in."""
    return xml.encode().translate(None, _XML_CONTROLS)
