"""Recognizing alerts in the bytes of XML, without parsing it."""

import base64
import html
import re

from capstore.common import charset
from capstore.sources.window import OVERLAP

PREFIX = rb"(?:[\w.\x80-\xff-]{1,64}+:)?"
ALERT_NAME = PREFIX + rb"[aA](?:lert|LERT)"
ALERT_START = re.compile(rb"<" + ALERT_NAME + rb"[\s>]")
ALERT_END = re.compile(rb"</" + ALERT_NAME + rb"\s*>")
DECLARATION = re.compile(rb"<\?xml\s")
IDENTIFIER = re.compile(rb"<" + PREFIX + rb"(?:identifier|msgType)[\s>]", re.IGNORECASE)
TAG = re.compile(rb"""<(/?)([^\s<>/!?]++)((?>(?:[^<>"']++|"[^"<]*+"|'[^'<]*+')*))>""")
ATTRIBUTE = re.compile(rb"""\s([^\s=]++)\s*=\s*("[^"]*"|'[^']*')""")
# Comments, CDATA sections and processing instructions: a tag in one of them is only text.
VERBATIM = re.compile(
    rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?(?!xml\s).*?(?:\?>|\Z)", re.DOTALL
)
# No alert is shorter, in any encoding.
SHORTEST_ALERT = 40

_MSG_TYPE = re.compile(rb"<" + PREFIX + rb"msgType[\s>]", re.IGNORECASE)
_TEXT_MSG_TYPE = re.compile(rb"[<;:]msgType[&>]")
_PROLOG = re.compile(rb"(?:[^<]++|<!--.*?-->|<(?!!--)[?!][^<>]*+>)*", re.DOTALL)
# An alert's name after any spelling of <, a letter or & written as a number, CDATA, or base64.
# Apart, each has a fixed start, and is found many times faster than their union would be.
_HINTS = (
    re.compile(rb"lert(?<=[<;:][aA]lert)[\s&>\]]"),
    re.compile(rb"LERT(?<=[<;:][aA]LERT)[\s&>\]]"),
    re.compile(rb"#(?:0*(?:38|6[5-9]|[7-9]\d|1[0-2]\d)|x0*(?:26|[4-7]\w));"),
    re.compile(rb"CDATA\["),
    re.compile(rb"""[>;"']\s*+[A-Za-z0-9+/]{60}"""),
)
_BASE64 = re.compile(rb"[A-Za-z0-9+/\s]{100,}+=?\s*+=?\s*+")
_REFERENCE = re.compile(r"&#?\w{1,32};")


def is_single_alert(data: bytes) -> bool:
    """Whether a whole file is one alert, with nothing before it but a prolog or a header."""
    prolog = _PROLOG.match(data)
    first = ALERT_START.match(data, prolog.end()) if prolog else None
    if first is None or _has_more(data, first.end()) or is_wrapper(data):
        return False
    if data.find(b"&", 0, first.start()) >= 0 and may_hold_alert(data[: first.start()]):
        return False
    if data[-OVERLAP:].rstrip().endswith(b"</" + first[0][1:-1] + b">"):
        return True
    end = ALERT_END.search(data, first.end())
    return end is None or not may_hold_alert(data[end.end() :])


def _has_more(data: bytes, start: int) -> bool:
    """Whether another message begins. Plain searches beat a pattern that tries every tag."""
    if data.find(b"?", start) >= 0 and DECLARATION.search(data, start):
        return True
    for ending in b"lert", b"LERT":
        end = len(data)
        while (end := data.rfind(ending, start, end)) >= 0:
            opening = data.rfind(b"<", max(start, end - OVERLAP), end)
            if opening >= 0 and ALERT_START.match(data, opening):
                return True
    return False


def is_wrapper(element: bytes) -> bool:
    """Whether an element called alert is of another vocabulary, and carries a message as text."""
    at = element.find(b"msgType>")
    if at >= 0 and element.find(b"<!", 0, at) < 0 and element.find(b"&", 0, at) < 0:
        return False
    own = VERBATIM.sub(b"", element)
    start = ALERT_START.search(own)
    tag = TAG.match(own, start.start()) if start else None
    if tag is None or _MSG_TYPE.search(own):
        return False
    # A message that lacks its msgType must still be refused aloud, so it takes good evidence.
    declared = namespaces(tag[3]).get(b":".join([b"xmlns", *tag[2].split(b":")[:-1]]), b"")
    if b"cap" in declared.lower():
        return False
    if IDENTIFIER.search(own):
        return bool(_TEXT_MSG_TYPE.search(element))
    inside = ALERT_END.sub(b"", element.partition(b"<" + tag[2])[2])
    return may_hold_alert(inside)


def may_hold_alert(text: bytes) -> bool:
    """False only if no amount of unescaping and decoding would find one."""
    return len(text) > SHORTEST_ALERT and any(hint.search(text) for hint in _HINTS)


def unescape(text: bytes) -> bytes:
    """Character data with its references replaced, in UTF-8."""
    if b"&" not in text:
        return text
    plain = charset.decode_leniently(text)[0]
    # Replacing these two first is quicker, and safe: neither gives an & to start another.
    plain = plain.replace("&lt;", "<").replace("&gt;", ">")
    return _REFERENCE.sub(lambda match: html.unescape(match[0]), plain).encode(errors="replace")


def from_base64(text: bytes) -> bytes | None:
    if not _BASE64.fullmatch(text):
        return None
    try:
        # Surplus padding is ignored, and some senders leave it out.
        return base64.b64decode(text + b"==")
    except ValueError:
        return None


def namespaces(attributes: bytes) -> dict[bytes, bytes]:
    """The declarations among a tag's attributes, with their values still in quotes."""
    if b"xmlns" not in attributes:
        return {}
    found = ATTRIBUTE.finditer(attributes)
    return {match[1]: match[2] for match in found if match[1].partition(b":")[0] == b"xmlns"}


def with_namespaces(alert: bytes, inherited: dict[bytes, bytes]) -> bytes:
    """Repeat the wrapper's declarations that an alert relies on.

    They go straight after its name, where the check of a signature knows to look for them.
    """
    start = TAG.match(alert)
    if start is None:
        return alert
    own = namespaces(start[3])
    added = b"".join(
        b" %s=%s" % (key, value)
        for key, value in inherited.items()
        if key not in own and (key == b"xmlns" or key[6:] + b":" in alert)
    )
    return alert[: start.end(2)] + added + alert[start.end(2) :]
