"""Cutting alerts out of XML of any size: feeds, envelopes, and alerts back to back.

This stands in for lxml's `iterparse`, which stops at the first fault and can't give back an
element's original bytes. It scans bytes and builds no tree. So memory stays flat, each alert keeps
the bytes that were signed, and a fault in one alert, or in the wrapper, costs no other.
"""

import re
from collections.abc import Callable, Generator, Iterator

from capstore.common import charset, limits
from capstore.common.compression import ARCHIVE_MARKS
from capstore.common.text import quoted
from capstore.sources import markup
from capstore.sources.extent import measure
from capstore.sources.items import Document, Index, Item, LimitError, Refusal, past_limit
from capstore.sources.markup import ALERT_START, DECLARATION, IDENTIFIER, TAG
from capstore.sources.streams import PeekableStream, as_utf8, stream_of
from capstore.sources.window import OVERLAP, OversizeError, Window

# Opens an archive that was found as base64.
OpenArchive = Callable[[bytes], Iterator[Item]]

_CLOSERS = {b"<!--": b"-->", b"<![CDATA[": b"]]>", b"<?": b"?>", b"<!": b">"}
_DTD_PART = re.compile(rb"""<!(?>(?:[^<>"']++|"[^"]*+"|'[^']*+')*)(?:>|(?=<))""")
_MARKUP_ENTITY = re.compile(rb"<!ENTITY\s+[^%\s].*?(?:<|&lt;|&#0*60;|&#x0*3[cC];|SYSTEM)", re.S)
_FEEDS = (b"feed", b"rss", b"RDF")
_ENTRIES = (b"entry", b"item")
_MEGABYTES = limits.MESSAGE_BYTES // limits.MB


def holds_alert(xml: bytes) -> bool:
    if not markup.may_hold_alert(xml):
        return False
    try:
        return any(isinstance(item, Document) for item in split_xml(stream_of(xml), ""))
    except LimitError:
        return False


def split_xml(
    stream: PeekableStream,
    source: str,
    *,
    recoded: bool = False,
    archive: OpenArchive | None = None,
) -> Iterator[Item]:
    """`recoded` says that the stream is UTF-8, whatever its declarations claim."""
    try:
        yield from _Scanner(stream, source, recoded, archive).scan()
    except OversizeError:
        reason = f"one message or text is larger than the limit of {_MEGABYTES} MB"
        raise LimitError(reason) from None


def split_text(
    text: bytes, archive: OpenArchive | None = None, level: int = 0
) -> Iterator[Document | Refusal]:
    """The alerts in a string that is in UTF-8, however they are wrapped. The caller names them."""
    decoded = markup.from_base64(text)
    if decoded is None and not markup.may_hold_alert(text):
        return
    # Each level holds its own copies, so deeper texts must be shorter.
    if level >= limits.TEXT_NESTING or len(text) << level > 3 * limits.MESSAGE_BYTES:
        yield past_limit("", text, "XML is escaped past the limit, which is lower for a long text")
        return
    content = text.strip() if decoded is None else decoded
    codec = charset.wide_encoding(content)
    plain = content.decode(codec, "replace").encode() if codec else content
    bare = plain.removeprefix(b"\xef\xbb\xbf").strip()
    found: Iterator[Item]
    if decoded is not None and decoded.startswith(ARCHIVE_MARKS):
        found = archive(decoded) if archive else iter(())
    elif bare[:1] + bare[-1:] == b"<>" and markup.is_single_alert(bare) and IDENTIFIER.search(bare):
        found = iter([Document("", decoded or charset.declare_utf8(content))])
    elif decoded is None or bare.startswith(b"<") or ALERT_START.search(bare):
        stream = as_utf8(stream_of(content), codec) if codec else stream_of(content)
        found = _Scanner(stream, "", decoded is None or bool(codec), archive, level + 1).scan()
    else:
        return
    try:
        yield from (item for item in found if isinstance(item, Document | Refusal))
    except (LimitError, OversizeError):
        yield past_limit("", text, "the XML inside a text is past a limit on size or depth")


class _Scanner(Window):
    """At a `level` above 0 the input is an element's text, which need not be XML at all."""

    def __init__(
        self,
        stream: PeekableStream,
        source: str,
        recoded: bool,
        archive: OpenArchive | None,
        level: int = 0,
    ) -> None:
        super().__init__(stream)
        self.source = source
        self.recoded = recoded
        self.archive = archive
        self.level = level
        self.start_of_file = stream.peek(limits.MB)
        self.codec: str | None = None
        self.open: list[tuple[bytes, dict[bytes, bytes]]] = [(b"", {})] if level else []
        self.roots: set[bytes] = set()
        # The open element's text since its last tag, and the line where that began.
        self.text = bytearray()
        self.text_line = 1
        self.alerts = 0
        self.entries = 0
        self.entry_has_alert = False
        self.idle_tags = 0
        self.cut_off = False
        self.has_payload = False
        self.markup_entities = False

    def scan(self) -> Iterator[Item]:
        # Outside any element, what is passed over stays in `data` as the next alert's prolog.
        at = 0
        while (start := self.find(b"<", at)) >= 0:
            self.idle_tags += 1
            if self.idle_tags > limits.TAGS:
                raise LimitError(f"it has more than the limit of {limits.TAGS:,} tags and no alert")
            if len(self.data) < start + OVERLAP:
                self.fill(start + OVERLAP)
            if self.open and start:
                self.add_text(start)
                start = 0
            if self.data.startswith((b"<!", b"<?"), start):
                at = yield from self.special(start)
                continue
            if len(self.text) > markup.SHORTEST_ALERT and not self.text.isspace():
                yield from self.end_text()
            self.text.clear()
            if ALERT_START.match(self.data, start):
                at = yield from self.alert(start)
            else:
                at = yield from self.tag(start)
        if self.open:
            self.add_text(len(self.data))
            yield from self.end_text()
        if not self.level:
            yield from self.summary()

    def add_text(self, size: int, cdata: bool = False) -> None:
        if not self.text:
            # Most text is a short value between two tags, and needs no further look.
            is_short = size <= markup.SHORTEST_ALERT and not cdata and len(self.open) > 1
            if is_short and self.data[size + 1 : size + 2] not in b"!?":
                self.take(size)
                return
            self.text_line = self.line
        piece = self.utf8(self.take(size))
        self.text += piece[len(b"<![CDATA[") :] if cdata else markup.unescape(piece)
        if len(self.open) == 1 and self.open[0][0].endswith(b"alerts") and piece.strip():
            self.has_payload = True
        if len(self.text) > limits.MESSAGE_BYTES:
            raise OversizeError

    def end_text(self) -> Iterator[Item]:
        text = bytes(self.text)
        self.text.clear()
        return self.in_text(text, self.text_line)

    def in_text(self, text: bytes, line: int) -> Iterator[Item]:
        for item in split_text(text, self.archive, self.level):
            item.source = self.name()
            if isinstance(item, Document):
                item.line = line
            yield item

    def special(self, start: int) -> Generator[Item, None, int]:
        """Pass a comment, declaration, DOCTYPE or CDATA section. Returns where to go on."""
        opener = next(text for text in _CLOSERS if self.data.startswith(text, start))
        if DECLARATION.match(self.data, start) and not self.level:
            yield from self.end_text()
            yield from self.unfinished()
            if DECLARATION.search(markup.VERBATIM.sub(b"", self.data[:start])):
                yield self.refuse(self.take(start), "the document is truncated")
                start = 0
        end = self.find(_CLOSERS[opener], start + len(opener))
        if end < 0:
            self.cut_off = True
            if opener == b"<![CDATA[" and self.open:
                self.add_text(len(self.data), cdata=True)
            # In text, a stray opener must not hide the alerts after it.
            return start + 1 if self.level else len(self.data)
        if opener == b"<![CDATA[" and self.open:
            self.add_text(end, cdata=True)
            self.take(len(b"]]>"))
            return 0
        end += len(_CLOSERS[opener])
        if opener == b"<!" and not self.open:
            self.fill(start + limits.MB)
            if part := _DTD_PART.match(self.data, start):
                end = part.end()
            self.markup_entities |= bool(_MARKUP_ENTITY.match(self.data, start, end))
        if DECLARATION.match(self.data, start) and not self.recoded:
            declared = charset.declared_encoding(bytes(self.data[start:end]))
            self.codec = charset.narrow_codec(declared or "utf-8")
        if not self.open:
            return end
        self.take(end)
        return 0

    def tag(self, start: int) -> Generator[Item, None, int]:
        """Follow a wrapper's tag. Returns where to go on."""
        self.find(b"<", start + 1)
        match = TAG.match(self.data, start)
        if match is None:
            return start + 1
        closing, name, rest = (bytes(group) for group in match.groups())
        line = self.line
        self.take(match.end())
        prefix, _, local = name.rpartition(b":")
        if closing:
            names = [entry[0] for entry in self.open]
            if name in names:
                del self.open[len(names) - 1 - names[::-1].index(name) :]
            if local in _ENTRIES and not self.entry_has_alert:
                self.entries += 1
                self.idle_tags = max(0, self.idle_tags - 100)
            return 0
        if self.markup_entities or (local == b"alert" and len(prefix) > 64):
            what = "XML entities that hold markup" if self.markup_entities else "a very long prefix"
            reason = f"it uses {what}, so an alert may be missed. Write the alerts out plainly."
            yield Refusal(self.source, self.start_of_file, reason, "not-xml")
            self.markup_entities = False
        if not self.open and len(self.roots) < 10:
            self.roots.add(local)
        elif b"content" in local.lower() or (self.open and self.open[0][0].endswith(b"alerts")):
            self.has_payload = True
        if local in _ENTRIES:
            self.entry_has_alert = False
        if b"&#" in rest or b"&lt;" in rest or len(rest) > 300:
            for match in markup.ATTRIBUTE.finditer(rest):
                yield from self.in_text(markup.unescape(self.utf8(match[2][1:-1])), line)
        namespaces = markup.namespaces(rest)
        # In text, tags such as HTML's <br> are never closed, and only namespaces matter.
        if not rest.endswith(b"/") and (namespaces or not self.level or len(self.open) < 50):
            self.open.append((name, namespaces))
            if len(self.open) > limits.DEPTH:
                raise LimitError(f"elements are nested past the limit of {limits.DEPTH}")
        return 0

    def alert(self, start: int) -> Generator[Item, None, int]:
        try:
            extent = measure(self, start)
        except OversizeError:
            reason = f"the message is larger than the limit of {_MEGABYTES} MB"
            yield past_limit(self.name(), bytes(self.data[: limits.KEPT_BYTES]), reason)
            self.pass_oversize()
            return 0
        embedded = bool(self.open)
        element = bytes(self.data[start : extent.end])
        # Other vocabularies have an <alert> too, and one may wrap the real thing.
        foreign = (embedded or not extent.closed) and not IDENTIFIER.search(element)
        if foreign and (extent.closed or not self.level):
            foreign = b"cap" not in element.partition(b">")[0].lower()
        if foreign or extent.wrapper or markup.is_wrapper(element):
            return (yield from self.tag(start))
        line, source = self.line, self.name()
        inner = [bytes(self.data[first:last]) for first, last in extent.inner]
        content = self.take(extent.end)
        self.markup_entities = False
        if embedded:
            inherited = {key: value for _, found in self.open for key, value in found.items()}
            content = self.utf8(markup.with_namespaces(content, inherited))
        else:
            trimmed = content.lstrip()
            line += content.count(b"\n", 0, len(content) - len(trimmed))
            content = charset.declare_utf8(trimmed) if self.recoded else trimmed
        yield Document(source, content, line)
        for content in inner:
            reason = "this alert is inside another alert. Send each as a message of its own."
            yield Refusal(self.name(), self.utf8(content), reason)
        return 0

    def pass_oversize(self) -> None:
        ends = re.compile(markup.ALERT_END.pattern + rb"|(?=<\?xml\s)")
        self.take(limits.MESSAGE_BYTES // 2)
        while (match := ends.search(self.data)) is None:
            self.take(max(0, len(self.data) - OVERLAP))
            if not self.more():
                break
        self.take(match.end() if match else len(self.data))

    def name(self) -> str:
        """Name the next alert, and note that there was one."""
        self.alerts += 1
        self.idle_tags = 0
        self.entry_has_alert = True
        return f"{self.source}#{self.alerts}"

    def utf8(self, content: bytes) -> bytes:
        if self.codec in (None, "utf-8", "ascii"):
            return content
        return content.decode(self.codec or "utf-8", "replace").encode()

    def refuse(self, content: bytes, detail: str) -> Refusal:
        return Refusal(self.source, content, f"{detail}. Get a complete copy.", "not-xml")

    def unfinished(self) -> Iterator[Item]:
        if self.open or self.cut_off:
            name = quoted(self.open[0][0].decode(errors="replace")) if self.open else "a comment"
            detail = f"the XML is truncated or damaged: {name} is never closed"
            yield self.refuse(self.start_of_file, detail)
            self.open, self.cut_off, self.entries = [], False, 0
            self.roots.add(b"")

    def summary(self) -> Iterator[Item]:
        if not self.open and b"<" in markup.VERBATIM.sub(b"", self.data):
            yield self.refuse(bytes(self.data), "the last document is truncated")
            return
        yield from self.unfinished()
        if b"" in self.roots:
            return
        # IPAWS and EDXL-DE send an empty envelope on a quiet day.
        unknown = {root.lower() for root in self.roots} - {b"alerts", b"edxldistribution"}
        if not self.roots.isdisjoint(_FEEDS) and (self.entries or not self.alerts):
            yield Index(self.source, self.entries)
        elif not self.alerts and (unknown or self.has_payload or not self.roots):
            root = quoted(min(self.roots, default=b"").decode(errors="replace"))
            reason = f"this XML (root element {root}) holds no CAP alert. Check the source."
            yield Refusal(self.source, self.start_of_file, reason)
