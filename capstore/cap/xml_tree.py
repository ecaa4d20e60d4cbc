"""Bytes to an XML tree, mending the faults that leave no doubt about what was meant."""

import html
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from html.entities import html5

from lxml import etree

from capstore.cap.findings import Finding, UnusableError, finding
from capstore.cap.versions import BLOCKS, NAMESPACES, elements
from capstore.common import charset, limits
from capstore.common.text import one_line, quoted, xml_text

XMLDSIG = "http://www.w3.org/2000/09/xmldsig#"

_PROLOG_TOKEN = re.compile(
    r"<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|<!DOCTYPE[^>]*+>?|<((?:[\w.-]++:)?alert)[\s>/]",
    re.DOTALL | re.IGNORECASE,
)
_VERBATIM = re.compile(r"(<!\[CDATA\[.*?(?:\]\]>|\Z)|<!--.*?(?:-->|\Z))", re.DOTALL)
CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff\ud800-\udfff]")
_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)(#\d{1,8};|#x[0-9a-fA-F]{1,8};|\w{1,32};)?")
_TEXT_NAMES = "|".join(
    child.name
    for block in BLOCKS
    for child in elements(block, "1.2")
    if child.kind in ("text", "uri")
)
_TEXT_START = re.compile(rf"<((?:[\w.-]++:)?(?:{_TEXT_NAMES}))>")
_CAP_TAG = re.compile(
    rf"</?(?:[\w.-]++:)?(?:{'|'.join(BLOCKS[:2])}|areaDesc|valueName|polygon|geocode|expires)>"
)
_HTML_TAG = re.compile(r"</?([a-zA-Z][a-zA-Z0-9]*+)(?:\s[^<>=]*+=[^<>]*+|\s*+/?)>")
LINE_TAGS = frozenset({"br", "p", "div", "li", "tr", "h1", "h2", "h3", "h4"})
_INLINE_TAGS = frozenset({"a", "b", "i", "u", "em", "strong", "span", "font", "ul", "ol", "hr"})
# A line of a WMO or AWIPS bulletin's header: the heading or ZCZC, which it must have; or a length,
# sequence number, product code or the previous bulletin's NNNN.
_HEADING = r"[A-Z]{4}\d{0,2} [A-Z0-9]{4} \d{6}(?: [A-Z]{3})?|ZCZC(?: [A-Z0-9 ]{1,30})?"
_HEADER_LINE = re.compile(rf"({_HEADING})|\d{{3,10}}|####\d+####|[A-Z0-9]{{4,6}}")
_TOO_DEEP = f"elements are nested more than {limits.DEPTH} deep, which is the limit"

Note = Callable[[str, str], None]


class _Parsers(threading.local):
    """A parser can't be shared between threads."""

    def __init__(self) -> None:
        self.by_indents = {
            indents: etree.XMLParser(
                resolve_entities=False,
                load_dtd=False,
                no_network=True,
                remove_comments=True,
                remove_pis=True,
                remove_blank_text=not indents,
                collect_ids=False,
                huge_tree=True,
            )
            for indents in (False, True)
        }


_parsers = _Parsers()


def parse(data: bytes, findings: list[Finding], *, indents: bool = True) -> etree._Element:
    """Parse one message, adding a finding for each repair. A damaged structure is refused.

    Without `indents`, white space between elements may be left out, which saves half the nodes.
    """
    if len(data) > limits.MESSAGE_BYTES:
        size = limits.MESSAGE_BYTES // limits.MB
        raise UnusableError("limit", f"the message is larger than the limit of {size} MB")
    if len(data) > limits.TAGS and data.count(b"<") > limits.TAGS:
        raise UnusableError("limit", f"the message has more tags than the limit, {limits.TAGS:,}")
    if not charset.wide_encoding(data):
        _refuse_entities(data)
        try:
            # Beside CDATA or a comment, the parser would take part of a value for an indent.
            return _tree(data, indents or b"<!" in data)
        except etree.XMLSyntaxError:
            pass

    def note(code: str, detail: str) -> None:
        findings.append(finding(code, "/alert", None, detail))

    text = _root_only(_decode(data, note), note)
    try:
        return _tree(text.encode(errors="surrogatepass"))
    except etree.XMLSyntaxError:
        text = _mend_characters(text, findings)
        text = _mend_markup(text, findings)
        text = _declare_prefixes(text, note)
    try:
        return _tree(text.encode())
    except etree.XMLSyntaxError as error:
        detail = f"the XML is not well-formed: {one_line(error.msg)[:200]}"
        raise UnusableError("not-xml", detail, error.lineno) from None


def parse_as_written(data: bytes) -> etree._Element:
    """The root that `parse` finds, with its comments and with nothing inside it mended."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True)
    if not charset.wide_encoding(data):
        with suppress(etree.XMLSyntaxError):
            return etree.fromstring(data, parser)
    text = _root_only(_decode(data, lambda *_: None), lambda *_: None)
    return etree.fromstring(text.encode(errors="surrogatepass"), parser)


def html_as_text(markup: str) -> str:
    """Text without HTML's usual tags and entities, and with a line break for each <br> or <p>."""
    # Without its semicolon an entity is likelier to be part of an address, as in &copy=1.
    text = _HTML_TAG.sub(_tag_as_text, markup)
    return re.sub(r"&#?\w{1,32};", lambda match: html.unescape(match[0]), text)


def check_depth(element: etree._Element) -> None:
    """CAP itself is five deep, so only foreign content needs this."""
    below = limits.DEPTH - sum(1 for _ in element.iterancestors())
    if len(element) and element.xpath(f"boolean({'/'.join('*' * below)})"):
        raise UnusableError("limit", _TOO_DEEP, element.sourceline)


def _tree(data: bytes, indents: bool = True) -> etree._Element:
    try:
        root: etree._Element = etree.fromstring(data, _parsers.by_indents[indents])
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in error.msg:
            raise UnusableError("limit", _TOO_DEEP) from None
        raise
    # With an external DTD named, the parser leaves unknown entities in the tree.
    if next(root.iter(etree.Entity), None) is not None:
        raise etree.XMLSyntaxError("an entity is not defined", 0, 1, 1)
    return root


def _refuse_entities(data: bytes) -> None:
    # Looking for one rare byte is many times quicker, and usually settles it.
    start = data.find(b"<!DOCTYPE") if b"!" in data else -1
    if start >= 0 and b"<![CDATA[" not in data[:start] and b"<!ENTITY" in data:
        raise UnusableError("not-xml", "it declares XML entities, which are never expanded")


def _decode(data: bytes, note: Note) -> str:
    codec = charset.wide_encoding(data)
    if codec is None:
        declared = charset.declared_encoding(data) or "utf-8"
        codec = "utf-8" if data.startswith(b"\xef\xbb\xbf") else charset.narrow_codec(declared)
        if codec is None and not (declared.lower().startswith("u") or data.isascii()):
            raise UnusableError("encoding", f"the declared encoding {quoted(declared)} is unknown")
        if codec is None:
            note("encoding", f"the file claims {quoted(declared)} but is not; it was read as UTF-8")
        if codec in (None, "utf-8", "ascii"):
            text, mixed = charset.decode_leniently(data)
            if mixed:
                note("encoding", "bytes that are not UTF-8 were read as Windows-1252")
            elif codec == "ascii" and not data.isascii():
                note("encoding", "the file claims ASCII but is not; it was read as UTF-8")
            return text
    try:
        text = data.decode(codec or "utf-8")
    except UnicodeDecodeError:
        note("encoding", f"bytes that are not {codec} were replaced")
        text = data.decode(codec or "utf-8", "replace")
    _refuse_entities(text.encode(errors="replace"))
    return text


def _root_only(text: str, note: Note) -> str:
    """Cut away all that surrounds the root element, keeping its line numbers."""
    text = text.lstrip("\ufeff")
    root = next((token for token in _PROLOG_TOKEN.finditer(text) if token[1]), None)
    if root is None:
        raise UnusableError("not-cap", "there is no <alert> element")
    end = text.rfind(f"</{root[1]}")
    close = text.find(">", end)
    if end < 0 or close < 0:
        raise UnusableError("not-xml", "the alert is truncated: it has no </alert>")
    before, after = text[: root.start()], text[close + 1 :]
    if header := _PROLOG_TOKEN.sub("", before).replace("\ufeff", "").strip():
        if _is_bulletin_header(header):
            note("bulletin-header", "a bulletin header before the XML was passed over")
        else:
            note("outside-root", f"the text {quoted(header)} before the XML was passed over")
    elif re.search(r"(?s).<\?xml\s", before):
        note("outside-root", "the XML declaration is not at the very start")
    elif _PROLOG_TOKEN.sub("", after).strip():
        note("outside-root", "text after </alert> was passed over")
    return "\n" * before.count("\n") + text[root.start() : close + 1]


def _is_bulletin_header(text: str) -> bool:
    lines = filter(None, (line.strip() for line in re.split(r"[\x01\x03\r\n]", text)))
    matches = [_HEADER_LINE.fullmatch(line) for line in lines]
    return all(matches) and any(match and match[1] for match in matches)


def _mend_characters(text: str, findings: list[Finding]) -> str:
    seen: set[str] = set()

    def note(code: str, position: int, detail: str) -> None:
        if code not in seen:
            seen.add(code)
            findings.append(finding(code, "/alert", text.count("\n", 0, position) + 1, detail))

    def control(character: str, position: int) -> str:
        note("control-character", position, f"U+{ord(character):04X} was left out")
        return " " if character in "\x0b\x0c" else ""

    def ampersand(match: re.Match[str]) -> str:
        name, position = match[1] or "", offset + match.start()
        if name.startswith("#"):
            point = int(name[2:-1], 16) if name[1] == "x" else int(name[1:-1])
            character = chr(point) if point <= 0x10FFFF else "\uffff"
            return control(character, position) if CONTROL.match(character) else match[0]
        note("bare-ampersand", position, "an & that starts no XML entity was kept as text")
        return xml_text(html5.get(name, match[0]))

    text = CONTROL.sub(lambda match: control(match[0], match.start()), text)
    parts, offset = _VERBATIM.split(text), 0
    for index, part in enumerate(parts):
        if index % 2 == 0:
            parts[index] = _AMPERSAND.sub(ampersand, part)
        offset += len(part)
    return "".join(parts)


def _mend_markup(text: str, findings: list[Finding]) -> str:
    """Turn unbalanced HTML and bare < inside one text element into text."""
    parts: list[str] = []
    done, position, line = 0, 0, 1
    while start := _TEXT_START.search(text, position):
        end = text.find(f"</{start[1]}>", start.end())
        if end < 0:
            break
        inner, position = text[start.end() : end], end
        # CAP's own tags in there mean a lost end tag, and mending that would hide content.
        if not re.search(r"<|\]\]>", inner) or _CAP_TAG.search(inner) or start[0] in inner:
            continue
        try:
            _tree(f"<text>{inner}</text>".encode())
        except etree.XMLSyntaxError:
            line += text.count("\n", done, start.end())
            detail = f"markup in <{start[1]}> was reduced to its text"
            findings.append(finding("markup-in-text", "/alert", line, detail))
            line += inner.count("\n")
            parts += text[done : start.end()], _plain(inner)
            done = end
    return "".join(parts) + text[done:]


def _tag_as_text(match: re.Match[str]) -> str:
    name = match[1].lower()
    return "&#10;" if name in LINE_TAGS else "" if name in _INLINE_TAGS else match[0]


def _plain(markup: str) -> str:
    parts = _VERBATIM.split(markup)
    for index in range(0, len(parts), 2):
        text = html.unescape(_HTML_TAG.sub(_tag_as_text, parts[index]).replace("\r\n", "\n"))
        parts[index] = xml_text(text)
    return "".join(parts)


def _declare_prefixes(text: str, note: Note) -> str:
    start = re.match(r"\s*<(?:([\w.-]+):)?\w+([^>]*)", text)
    if start is None:
        return text
    used = re.findall(r"<([\w.-]++):|\s([\w.-]++):[\w.-]++=[\"']", _VERBATIM.sub("", text))
    missing = {element or attribute for element, attribute in used} - {"xml", "xmlns"}
    missing -= set(re.findall(r"xmlns:([\w.-]+)\s*=", text))
    if not missing:
        return text
    note("namespace", f"the prefix {quoted(', '.join(sorted(missing)))} is not declared")
    default = re.search(r"""\sxmlns\s*=\s*["']([^"']+)""", start[2])
    cap = default[1] if default else NAMESPACES["1.2"]
    known = {start[1]: cap, "cap": cap, "ds": XMLDSIG}
    added = "".join(f' xmlns:{name}="{known.get(name, "urn:undeclared")}"' for name in missing)
    return text[: start.start(2)] + added + text[start.start(2) :]
