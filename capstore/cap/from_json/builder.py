"""Plain values under CAP's names to a tree of CAP 1.2, which is then read as any XML is."""

from typing import Any

from lxml import etree

from capstore.cap import versions
from capstore.cap.findings import Finding, UnusableError, finding
from capstore.cap.from_json.records import Record, listed, members
from capstore.cap.versions import ElementRule
from capstore.cap.xml_tree import CONTROL
from capstore.common import limits

_NAMESPACE = versions.NAMESPACES["1.2"]
_IDENTITY = [element.name for element in versions.elements("alert", "1.2")[:5]]
# Shapes are repeated for each language, so the tree may outgrow its record.
_MOST_TEXT = 2 * limits.MESSAGE_BYTES


class Builder:
    def __init__(self, findings: list[Finding]) -> None:
        self.root = etree.Element(f"{{{_NAMESPACE}}}alert")
        # The names that CAP has no element for.
        self.passed_over: set[str] = set()
        self._findings = findings
        self._noted: set[tuple[str, str]] = set()
        self._elements = self._text = 0

    def note(self, code: str, detail: str) -> None:
        if (code, detail) not in self._noted:
            self._noted.add((code, detail))
            self._findings.append(finding(code, "/alert", None, detail))

    def build(self, alert: Record, spellings: dict[str, str] | None = None) -> None:
        """`spellings` has the form's own names for elements, to say which are missing."""
        missing = [
            (spellings or {}).get(name, name)
            for name in _IDENTITY
            if not any(isinstance(x, str) and x.strip() for x in listed(alert.get(name.lower())))
        ]
        if missing:
            raise UnusableError("unusable-identity", f"the JSON has no {', '.join(missing)}")
        self._block(self.root, "alert", alert)

    def _block(self, parent: etree._Element, block: str, record: Record) -> None:
        rest = dict(record)
        for element in versions.elements(block, "1.2"):
            value = rest.pop(element.name.lower(), None)
            if element.kind == "pair":
                for name, item in pairs(value):
                    pair = {"valuename": name, "value": item}
                    self._block(self._add(parent, element.name), "pair", pair)
                continue
            items = listed(value)
            if element.kind == "list" and items:
                items = [self._joined(items, element)]
            for item in items:
                if element.kind not in versions.BLOCKS:
                    if (text := self._text_of(item, element)) or element.required:
                        self._add(parent, element.name, text)
                elif isinstance(item, dict):
                    self._block(self._add(parent, element.name), element.kind, members(item))
                else:
                    # Storing the rest would make a warning with no content or no place.
                    raise UnusableError("not-cap", f"an {element.name} is not a JSON object")
        self.passed_over.update(name for name, value in rest.items() if value)

    def _joined(self, items: list[Any], element: ElementRule) -> str:
        words = []
        for item in items:
            if element.name == "references" and isinstance(item, dict):
                parts = (members(item).get(name) for name in ("sender", "identifier", "sent"))
                item = ",".join(part for part in parts if isinstance(part, str))
            text = self._text_of(item, element)
            spaced = element.name != "references" and len(items) > 1 and len(text.split()) > 1
            words.append(f'"{text}"' if spaced else text)
        return " ".join(words)

    def _text_of(self, value: Any, element: ElementRule) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        if not isinstance(value, str):
            if element.name == "scope":
                raise UnusableError("unknown-code", "the scope is not text, so it can't be trusted")
            self.note("bad-value", f"{element.name} is not text; it was left out")
            return ""
        if CONTROL.search(value):
            self.note("control-character", f"a control character in {element.name} was left out")
            return CONTROL.sub(lambda match: " " if match[0] in "\x0b\x0c" else "", value)
        return value

    def _add(self, parent: etree._Element, name: str, text: str = "") -> etree._Element:
        self._elements += 1
        self._text += len(text)
        if self._elements > limits.TAGS // 2 or self._text > _MOST_TEXT:
            raise UnusableError("limit", "as CAP, the record is past the limit on a message's size")
        child = etree.SubElement(parent, f"{{{_NAMESPACE}}}{name}")
        child.text = text or None
        return child


def pairs(value: Any) -> list[tuple[Any, Any]]:
    """Names and values, from objects with valueName and value, or from names with lists."""
    found = []
    for item in listed(value):
        record = members(item)
        if "valuename" in record or record.keys() == {"name", "value"}:
            name = record.get("valuename", record.get("name"))
            found += [(name, each) for each in listed(record.get("value")) or [""]]
        elif isinstance(item, dict):
            found += [(name, each) for name, values in item.items() for each in listed(values)]
        else:
            found.append(("", item))
    return found


def add_pair(record: Record, key: str, name: str, value: Any) -> None:
    record[key] = [*listed(record.get(key)), {"valueName": name, "value": value}]
