"""An XML tree to a message. Lenient, with a finding wherever the official XSD would object."""

import re
from collections.abc import Callable
from datetime import tzinfo
from functools import cache, lru_cache
from typing import Any, NamedTuple

from lxml import etree
from lxml.etree import _Element as Node

from capstore.cap import values, versions
from capstore.cap.findings import UnusableError
from capstore.cap.model import Alert, Area, Info, Pair, Resource, Time
from capstore.cap.notes import Notes, local_name
from capstore.cap.values import XML_SPACE
from capstore.cap.versions import ElementRule
from capstore.cap.xml_tree import LINE_TAGS, XMLDSIG, check_depth
from capstore.common.text import quoted

# Without these a message has no identity or meaning; a doubtful scope could leak it.
_VITAL = ("identifier", "sender", "sent", "status", "msgType", "scope")
_FALLBACK = {
    "urgency": "Unknown",
    "severity": "Unknown",
    "certainty": "Unknown",
    "category": "Other",
}
_SCHEMA_HINT = re.compile(r"\{http://www.w3.org/2001/XMLSchema-instance\}\w*[sS]chemaLocation")
_CLASSES = {"info": Info, "resource": Resource, "area": Area}


def _folded(code: str) -> str:
    return re.sub(r"[\s_-]", "", code).lower()


_CODE_BY_FOLDED = {
    name: {_folded(code): code for code in codes} for name, codes in versions.CODES.items()
}


class _Slot(NamedTuple):
    position: int
    element: ElementRule
    read: Callable[["_AlertReader", Node, ElementRule], Any]


def read_alert(notes: Notes, zone: tzinfo) -> Alert:
    root = notes.root
    if local_name(root).lower() != "alert":
        raise UnusableError("not-cap", f"the root element is {quoted(local_name(root))}")
    namespace = etree.QName(root).namespace or ""
    version = versions.VERSION_OF.get(namespace) or _guess_version(notes, namespace)
    if local_name(root) != "alert":
        notes.add("unknown-element", root, f"<{local_name(root)}> was read as <alert>")
    reader = _AlertReader(notes, version, namespace, zone)
    found = reader.children(root, "alert")
    reader.check_attributes()
    if not found.get("scope"):
        # Passing over a misplaced scope would publish the alert.
        scope = next(item for item in versions.elements("alert", version) if item.name == "scope")
        for node in root.iterfind("*/{*}scope"):
            found["scope"] = found.get("scope") or reader.code(node, scope)
    if not found.get("scope") and version >= "1.1":
        _infer_scope(notes, found)
    for element in versions.elements("alert", version)[:5]:
        if not found.get(element.attribute):
            raise UnusableError("unusable-identity", f"<{element.name}> is missing or empty")
    if not 1 < found["sent"].instant.year < 9999:
        raise UnusableError("unusable-identity", "<sent> is a placeholder, not a real time")
    if namespace not in versions.VERSION_OF:
        namespace = versions.NAMESPACES[version]
    return Alert(version, namespace, **found)


def _infer_scope(notes: Notes, found: dict[str, Any]) -> None:
    """CAP has these elements for alerts that are not Public. 4_scope.sql has the same rule."""
    for name, scope in ("restriction", "Restricted"), ("addresses", "Private"):
        if found.get(name):
            found["scope"] = scope
            detail = f"there is <{name}> but no scope, so the alert was taken as {scope}"
            notes.add("scope-inferred", notes.root, detail)
            return


def _guess_version(notes: Notes, namespace: str) -> str:
    names = {local_name(child).lower() for child in notes.root}
    if len(names & {name.lower() for name in _VITAL}) < 3:
        raise UnusableError("not-cap", "this <alert> has neither CAP's namespace nor its elements")
    hint = re.search(r"cap\W*v?(0\.9|1\.[012])", namespace, re.IGNORECASE)
    version = hint[1] if hint else "1.2"
    seen = f"the namespace {quoted(namespace)} is not CAP's" if namespace else "no namespace is set"
    notes.add("namespace", notes.root, f"{seen}; the message was read as CAP {version}")
    return version


@lru_cache(maxsize=256)
def _slots(block: str, version: str, namespace: str) -> tuple[dict[str, _Slot], list[ElementRule]]:
    """A block's children by tag, and those that are required."""
    prefix = f"{{{namespace}}}" if namespace else ""
    children = versions.elements(block, version)
    by_tag = {
        prefix + child.name: _Slot(position, child, _READERS[child.kind])
        for position, child in enumerate(children)
    }
    return by_tag, [child for child in children if child.required]


@cache
def _sound_codes(version: str) -> frozenset[tuple[str, str]]:
    """Each element's name with each value that it may have in this version."""
    return frozenset(
        (name, code)
        for name, codes in versions.CODES.items()
        for code in codes
        if versions.code_in(version, code) == code
    )


class _AlertReader:
    def __init__(self, notes: Notes, version: str, namespace: str, zone: tzinfo) -> None:
        self.notes = notes
        self.add = notes.add
        self.version = version
        self.namespace = namespace
        self.zone = zone
        self.foreign: set[Node] = set()
        self.has_pair_elements = version >= "1.1"
        self.sound_codes = _sound_codes(version)
        self.pair_tags = tuple(_slots("pair", version, namespace)[0])

    def children(self, parent: Node, block: str) -> dict[str, Any]:
        """The values of a block's children, by model attribute."""
        by_tag, required = _slots(block, self.version, self.namespace)
        found: dict[str, Any] = {}
        reached = -1
        loose = parent.text or ""
        for node in parent[:]:
            if tail := node.tail:
                loose += tail
            slot = by_tag.get(node.tag) or self.unexpected(node, block)  # type: ignore[arg-type]
            if slot is None:
                if block == "alert" and str(node.tag).startswith(f"{{{XMLDSIG}}}"):
                    reached = len(by_tag)
                continue
            position, element, read = slot
            if position >= reached:
                reached = position
            # No schema for 0.9 survives, so its order is not known for certain.
            elif position >= 0 and self.version != "0.9":
                self.add("element-order", node, f"<{element.name}> is out of order")
            value = read(self, node, element)
            if value is None:
                self.notes.dropped.add(node)
            if element.repeated:
                items = found.setdefault(element.attribute, [])
                if value is not None:
                    items.append(value)
            elif element.attribute in found:
                self.repeat(found, node, element, value)
            else:
                found[element.attribute] = value
        if loose := loose.strip(XML_SPACE):
            self.add("stray-text", parent, f"the text {quoted(loose)} is in no element")
        for element in required:
            if element.attribute not in found:
                self.missing(found, parent, element)
        return found

    def missing(self, found: dict[str, Any], parent: Node, element: ElementRule) -> None:
        fallback = _FALLBACK.get(element.name)
        taken = f"; it was taken as {fallback}" if fallback else ""
        self.add("missing-element", parent, f"<{element.name}> is missing{taken}")
        if fallback:
            found[element.attribute] = [fallback] if element.repeated else fallback

    def repeat(self, found: dict[str, Any], node: Node, element: ElementRule, value: Any) -> None:
        first = found[element.attribute]
        outcome = "the first value was kept"
        if not first:
            found[element.attribute] = value
        elif value and value != first:
            if element.name in _VITAL:
                detail = f"<{element.name}> is given twice, with different values"
                raise UnusableError("repeated-element", detail, node.sourceline)
            if element.kind == "list":
                found[element.attribute], outcome = f"{first} {value}", "the values were joined"
        if element.kind != "list" or self.version != "0.9":
            self.add("repeated-element", node, f"<{element.name}> is repeated; {outcome}")

    def unexpected(self, node: Node, block: str) -> _Slot | None:
        """Recognize a CAP element under another case, namespace or version; else pass it over."""
        name, namespace = local_name(node), etree.QName(node).namespace or ""
        ours = namespace in ("", self.namespace) or "cap" in namespace.lower()
        # A scope is honoured in any namespace, since ignoring it would publish the alert.
        if ours or (name == "scope" and block == "alert"):
            for slot in _slots(block, self.version, self.namespace)[0].values():
                if slot.element.name == name:
                    self.add("namespace", node, f"<{name}> is not in the namespace of <alert>")
                    return slot
                if slot.element.name.lower() == name.lower():
                    self.add("unknown-element", node, f"<{name}> was read as <{slot.element.name}>")
                    return slot
            if other := versions.element_of_any_version(block, name):
                self.add("unknown-element", node, f"<{name}> is from another version; it was kept")
                return _Slot(-1, other, _READERS[other.kind])
        check_depth(node)
        self.foreign.add(node)
        if not (namespace == XMLDSIG and block == "alert" and self.version == "1.2"):
            detail = f"CAP {self.version} has no <{name[:60]}> here; it was passed over"
            self.add("unknown-element", node, detail)
        return None

    def check_attributes(self) -> None:
        for value in _ATTRIBUTES(self.notes.root):
            node = value.getparent()
            if _SCHEMA_HINT.fullmatch(value.attrname):
                continue
            if node not in self.foreign and self.foreign.isdisjoint(node.iterancestors()):
                detail = f"the attribute {quoted(value.attrname)} was passed over"
                self.add("unknown-attribute", node, detail)

    def raw(self, node: Node) -> str:
        if not len(node):
            return node.text or ""
        check_depth(node)
        self.foreign.update(node)
        self.add("markup-in-text", node, f"markup in <{local_name(node)}> was reduced to its text")
        for inner in node.iterdescendants():
            if local_name(inner).lower() in LINE_TAGS:
                inner.tail = "\n" + (inner.tail or "")
        return "".join(node.itertext())

    def text(self, node: Node, element: ElementRule) -> str | None:
        text = (self.raw(node) if len(node) else node.text or "").strip(XML_SPACE)
        return text if text or element.required else None

    def typed(self, node: Node, element: ElementRule) -> str:
        """The text of an element whose type has no empty value."""
        text = self.raw(node).strip(XML_SPACE)
        if not text:
            self.add("empty-element", node, f"<{element.name}> is empty")
        return text

    def unreadable(
        self, node: Node, element: ElementRule, text: str, mended: str | None
    ) -> str | None:
        outcome = f"it was read as {quoted(mended)}" if mended else "it was left out"
        self.add("bad-value", node, f"{quoted(text)} is not a valid <{element.name}>; {outcome}")
        return mended

    def code(self, node: Node, element: ElementRule) -> str | None:
        name, raw = element.name, self.raw(node)
        if (name, raw) in self.sound_codes:
            return raw
        code = _CODE_BY_FOLDED[name].get(_folded(raw))
        if code is None:
            return self.unknown_code(node, element, raw.strip())
        if code != raw:
            self.add("code-spelling", node, f"{quoted(raw)} was read as {code}")
        if versions.code_in(self.version, code) != code:
            # Later codes keep their meaning here, and are only converted on the way out.
            code = "Likely" if code == "Very Likely" else code
            detail = f"CAP {self.version} has no {name} {quoted(raw)}; it was read as {code}"
            self.add("unknown-code", node, detail)
        return code

    def unknown_code(self, node: Node, element: ElementRule, text: str) -> str | None:
        name = element.name
        if text and name in _VITAL:
            detail = f"{quoted(text)} is not a CAP <{name}>, so the message can't be handled safely"
            raise UnusableError("unknown-code", detail, node.sourceline)
        fallback = _FALLBACK.get(name) if text or element.required else None
        outcome = f"it was taken as {fallback}" if fallback else "it was left out"
        if text:
            self.add("unknown-code", node, f"{quoted(text)} is not a CAP <{name}>; {outcome}")
        else:
            self.add("empty-element", node, f"<{name}> is empty; {outcome}")
        return fallback

    def time(self, node: Node, element: ElementRule) -> Time | None:
        if not (text := self.typed(node, element)):
            return None
        read = values.read_time(text, self.version, self.zone)
        if read is None:
            if element.required:
                detail = f"<{element.name}> {quoted(text)} can't be read as a time without guessing"
                raise UnusableError("time-format", detail, node.sourceline)
            self.unreadable(node, element, text, None)
            return None
        if not read.valid:
            self.add("time-format", node, f"{quoted(text)} was read as {read.time.text}")
        if read.zone_assumed:
            detail = f"{quoted(text)} has no offset; {self.zone} was assumed"
            self.add("time-no-offset", node, detail)
        return read.time

    def number(self, node: Node, element: ElementRule) -> str | None:
        text = self.typed(node, element)
        if not text or (values.INTEGER if element.kind == "integer" else values.DECIMAL).fullmatch(
            text
        ):
            return text or None
        return self.unreadable(node, element, text, None)

    def language(self, node: Node, element: ElementRule) -> str | None:
        raw = self.raw(node)
        text = raw.strip(XML_SPACE)
        if not raw or values.LANGUAGE.fullmatch(text):
            return text or None
        mended = text.strip().replace("_", "-")
        return self.unreadable(
            node, element, text, mended if values.LANGUAGE.fullmatch(mended) else None
        )

    def uri(self, node: Node, element: ElementRule) -> str | None:
        text = self.text(node, element)
        if not text or values.is_uri(text):
            return text
        return self.unreadable(node, element, text, values.mend_uri(text))

    def media(self, node: Node, element: ElementRule) -> Resource | None:
        uri = self.uri(node, element)
        return Resource(element.name, uri=uri) if uri else None

    def pair(self, node: Node, element: ElementRule) -> Pair | None:
        size, modern = len(node), self.has_pair_elements
        if size == 2 and modern:
            # Half of a typical message is pairs, so the sound form skips the general route.
            name, value = node[:]
            if (name.tag, value.tag) == self.pair_tags and not (
                len(name) or len(value) or node.text or name.tail or value.tail
            ):
                key, text = (name.text or "").strip(XML_SPACE), (value.text or "").strip(XML_SPACE)
                # Pair() takes three times as long.
                return tuple.__new__(Pair, (key, text, None))
        if bool(size) != modern:
            detail = f"<{element.name}> does not have the form of CAP {self.version}"
            self.add("pair-form", node, detail)
        if size:
            found = self.children(node, "pair")
            return Pair(found.get("name", ""), found.get("value", ""))
        whole = self.text(node, element)
        return values.split_pair(whole) if whole else None

    def block(self, node: Node, element: ElementRule) -> Any:
        if not len(node) and not (node.text or "").strip():
            self.add("empty-element", node, f"<{element.name}> is empty")
            return None
        return _CLASSES[element.kind](**self.children(node, element.kind))


_ATTRIBUTES: Callable[[Node], Any] = etree.XPath("descendant-or-self::*/@*")
_READERS: dict[str, Callable[[_AlertReader, Node, ElementRule], Any]] = {
    "text": _AlertReader.text,
    "list": _AlertReader.text,
    "code": _AlertReader.code,
    "time": _AlertReader.time,
    "uri": _AlertReader.uri,
    "language": _AlertReader.language,
    "integer": _AlertReader.number,
    "decimal": _AlertReader.number,
    "pair": _AlertReader.pair,
    "media": _AlertReader.media,
    **dict.fromkeys(_CLASSES, _AlertReader.block),
}
