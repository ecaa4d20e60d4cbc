"""Cutting alerts out of JSON and JSON Lines: records of a known form, and XML in strings."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urljoin

from capstore.cap import forms, publishers
from capstore.cap.publishers.protocol import JsonIndex, Sidecar
from capstore.common import charset, limits
from capstore.common.text import counted
from capstore.sources import markup
from capstore.sources.error_bodies import json_reports_error
from capstore.sources.feeds import Feed
from capstore.sources.items import (
    Document,
    Entry,
    Index,
    Item,
    LimitError,
    Refusal,
    Shapes,
    Skipped,
    past_limit,
)
from capstore.sources.jsonscan import STRING_BYTES, DamageError, JsonScanner, Node, text_of
from capstore.sources.split import OpenArchive, split_text
from capstore.sources.streams import PeekableStream, stream_of

# The first line is an object that does not go on, and the second starts another.
_LINES = re.compile(rb'\{[^\r\n"]*+"[^\r\n]*+(?<![,:\[ \t])\s*\n\{')
# The names under which publishers list their alerts. Only these can be empty on a quiet day.
_LISTS = {"alerts", *publishers.LIST_KEYS}
_NEXT_PAGE_ENDS = {keys[-1] for keys in publishers.NEXT_PAGE_KEYS}
_NO_ALERT = (
    "holds no CAP alert. An alert is CAP XML in a string, "
    + "".join(f"{form.description}, " for form in publishers.FORMS)
    + "or an object with identifier, sender, sent, status and msgType."
)


def split_json(
    stream: PeekableStream,
    source: str,
    *,
    expected: bool = True,
    archive: OpenArchive | None = None,
) -> Iterator[Item]:
    """JSON that holds no alert is refused if alerts were `expected`, and otherwise skipped."""
    if stream.peek(3) == b"\xef\xbb\xbf":
        stream.read(3)
    if not _LINES.match(stream.peek(4 * limits.MB).lstrip()):
        yield from _Splitter(stream, source, archive).items(expected, whole_file=True)
        return
    # Line by line, so that one damaged record costs no other.
    number = 0
    while line := stream.readline(STRING_BYTES):
        number += 1
        if len(line) >= STRING_BYTES:
            size = STRING_BYTES // limits.MB
            raise LimitError(f"one line is larger than the limit of {size} MB")
        if line.strip():
            splitter = _Splitter(stream_of(line), f"{source}:{number}", archive, number)
            for item in splitter.items(expected, whole_file=False):
                if not isinstance(item, Skipped):
                    expected = True
                    yield item
    if not expected:
        yield Skipped(source)


def read_collection(data: bytes, url: str) -> Feed | None:
    """What a JSON list of alerts says of itself. None for a single alert, and for other JSON."""
    data = data.removeprefix(b"\xef\xbb\xbf")
    splitter = _Splitter(stream_of(data), "", None)
    with suppress(DamageError, LimitError):
        for _ in splitter.scan(whole_file=True):
            pass
    if splitter.is_single or not (splitter.number or splitter.listed or splitter.is_quiet):
        return None
    entries = [
        Entry(key, [index.link(url, name)], (name,)) for key, name, index in splitter.entries
    ]
    # Some services link on from their last page too, so an empty page ends the list.
    following = urljoin(url, splitter.next_page) if splitter.next_page and splitter.number else None
    excess = None
    if splitter.listed > len(entries):
        excess = f"the list has more than the limit of {limits.INDEX_ENTRIES:,} entries"
    return Feed(entries, following, (), splitter.updated, excess, None, json_reports_error(data))


class _Splitter:
    def __init__(
        self, stream: PeekableStream, source: str, archive: OpenArchive | None, first_line: int = 1
    ) -> None:
        self.head = stream.peek(limits.MB)
        self.scanner = JsonScanner(stream)
        self.scanner.line_reached = first_line
        self.source = source
        self.archive = archive
        self.number = 0
        # The latest alert that was found as XML, which a record around it may only repeat.
        self.last_xml = b""
        self.is_single = self.has_empty_list = self.has_error = False
        # Set if the JSON has the features of a sidecar.
        self.sidecar: Sidecar | None = None
        self.updated: str | None = None
        self.next_page: str | None = None
        # The entries of an index: how many, and the key, id and kind of each.
        self.listed = 0
        self.entries: list[tuple[str, str, JsonIndex]] = []

    @property
    def is_quiet(self) -> bool:
        return self.has_empty_list and not (self.has_error or json_reports_error(self.head))

    def items(self, expected: bool, *, whole_file: bool) -> Iterator[Item]:
        try:
            yield from self.scan(whole_file=whole_file)
        except DamageError as error:
            reason = f"the JSON is truncated or damaged ({error}). Get a complete copy."
            problem = Refusal(self.source, self.head, reason, "not-xml")
        except LimitError as error:
            self.scanner.stream.finish()
            problem = past_limit(self.source, self.head, str(error))
        else:
            if self.listed:
                yield Index(self.source, self.listed)
            if self.number or self.listed or self.is_quiet:
                return
            problem = Refusal(self.source, self.head, f"this JSON {_NO_ALERT}")
        yield problem if expected or self.number else Skipped(self.source)

    def scan(self, *, whole_file: bool) -> Iterator[Item]:
        for value in self.scanner.values():
            if isinstance(value, bytes):
                found = self.in_string(value)
            elif value.is_object:
                found = self.in_object(value, whole_file)
            else:
                found = self.in_array(value)
            for item in found:
                self.number += 1
                for node in self.scanner.open:
                    node.alerts += 1
                item.source = self.source if self.is_single else f"{self.source}#{self.number}"
                yield item

    def in_string(self, quoted: bytes) -> Iterator[Document | Refusal]:
        nodes = self.scanner.open
        key = nodes[-1].key if nodes else ""
        if key == "updated" and len(nodes) == 1:
            self.updated = _short_text(quoted)
        elif key in _NEXT_PAGE_ENDS and _path(nodes) in publishers.NEXT_PAGE_KEYS:
            self.next_page = _short_text(quoted)
        elif key in ("error", "errors") and len(quoted) > 2:
            self.has_error = True
        is_xml = key in publishers.XML_KEYS
        if not is_xml and b"\\" not in quoted and not markup.may_hold_alert(quoted):
            return
        try:
            text = text_of(quoted).encode(errors="replace")
        except UnicodeDecodeError:
            if is_xml or markup.IDENTIFIER.search(quoted):
                yield Refusal("", quoted, "the JSON is not UTF-8. Save it as UTF-8.", "encoding")
            return
        except DamageError as error:
            if is_xml or b"identifier" in quoted:
                yield Refusal("", quoted, f"{error}. Get a sound copy.", "not-xml")
            return
        whole = Document("", charset.declare_utf8(text))
        if is_xml and markup.is_single_alert(text):
            found: list[Document | Refusal] = [whole]
        else:
            found = list(split_text(text, self.archive))
        for item in found or ([whole] if is_xml and text.strip() else []):
            self.last_xml = item.content
            yield item

    def in_array(self, node: Node) -> Iterator[Document | Refusal]:
        if node.size == 0:
            named = node.parent and node.parent.is_object and node.name in _LISTS
            self.has_empty_list |= bool(named) and not _in_array(node) or node.parent is None
        self.has_error |= node.size > 0 and node.name in ("error", "errors")
        if node.alerts and node.barren:
            more = f", like {counted(node.barren - 1, 'other')}," if node.barren > 1 else ""
            yield Refusal("", node.first_barren, f"this record{more} {_NO_ALERT}")

    def in_object(self, node: Node, whole_file: bool) -> Iterator[Document | Refusal]:
        parent = node.parent
        self.has_error |= bool(node.keys) and node.name in ("error", "errors")
        if node.name == "properties" and not self.sidecar:
            marked = (item for item in publishers.SIDECARS if item.feature_property in node.keys)
            self.sidecar = next(marked, None)
        is_record = node.is_feature or forms.is_record(node.keys)
        if is_record and parent and parent.is_object and node.name == "properties":
            parent.is_feature = True
        elif xml_keys := node.keys.intersection(publishers.XML_KEYS):
            if not node.alerts:
                name = publishers.XML_KEYS[min(xml_keys)]
                reason = f"{name} is empty in this record. Get it again with that field."
                yield Refusal("", self.scanner.content(node) or self.head, reason)
        elif is_record or (self.sidecar and parent is None):
            yield from self.record(node, is_record, whole_file)
        elif parent and not parent.is_object and not node.alerts:
            if parent.parent is None and self.note_entry(node):
                return
            parent.barren += 1
            if parent.barren == 1:
                parent.first_barren = (self.scanner.content(node) or self.head)[: limits.MB]

    def record(self, node: Node, is_alert: bool, whole_file: bool) -> Iterator[Document | Refusal]:
        content = self.scanner.content(node)
        if node.alerts and (content is None or not forms.is_other_alert(content, self.last_xml)):
            return
        if whole_file and node.parent is None and not self.number:
            self.is_single = not self.scanner.next_token()
        if content is None:
            size = limits.MESSAGE_BYTES // limits.MB
            yield past_limit("", self.head, f"one record is larger than the limit of {size} MB")
        elif is_alert:
            yield Document("", content, node.line)
        elif self.sidecar:
            yield Shapes("", content, self.sidecar.refusal)

    def note_entry(self, node: Node) -> bool:
        index = next((item for item in publishers.INDEXES if item.is_entry(node.keys)), None)
        if index is None or self.scanner.at - node.start > limits.MB:
            return False
        try:
            entry = json.loads(self.scanner.content(node) or b"")
        except ValueError:
            return False
        if not isinstance(name := entry.get("id"), str) or not name.isprintable():
            return False
        self.listed += 1
        if self.listed <= limits.INDEX_ENTRIES:
            key = hashlib.sha256(ascii((name, entry.get("version"))).encode()).hexdigest()[:32]
            self.entries.append((key, name, index))
        return True


def _path(nodes: list[Node]) -> tuple[str, ...]:
    """The keys that lead from the top to the value being read."""
    return (*(node.name for node in nodes[1:]), nodes[-1].key)


def _in_array(node: Node) -> bool:
    return node.parent is not None and (not node.parent.is_object or _in_array(node.parent))


def _short_text(quoted: bytes) -> str | None:
    return text_of(quoted.decode(errors="replace").encode()) if len(quoted) < 8192 else None
