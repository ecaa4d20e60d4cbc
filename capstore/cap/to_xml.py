"""A message to CAP XML of any version, with a count of what that version can't hold."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from capstore.cap import lists, values, versions
from capstore.cap.model import Alert, Pair, Resource, Time
from capstore.cap.versions import ElementRule
from capstore.common.text import xml_bytes, xml_text

# What to write where a later version requires an element that an earlier one did not.
_DEFAULTS: dict[str, Any] = {
    "scope": "Public",
    "category": ["Other"],
    "mimeType": "application/octet-stream",
}
_UTC = re.compile(r"((?:^|,)\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:Z|\+00:00)(?!\S)")
# Model attributes with no element in some version.
_MAY_BE_LOST = {
    "info": ("response_types", "responseType", "1.1"),
    "resource": ("deref_uri", "derefUri", "1.1"),
}
_WRITTEN_AS_IS = frozenset({"text", "info", "resource", "area"})

# An element's name, its kind and its value: "text", a "pair", or a block and its model.
Child = tuple[str, str, Any]


def write_alert(
    alert: Alert,
    version: str | None = None,
    changes: Counter[str] | None = None,
    *,
    sent_times: Mapping[tuple[str, str], Time] | None = None,
    stylesheet: str | None = None,
) -> bytes:
    """Write valid CAP, without the password.

    `sent_times`, by sender and identifier, completes CAP 1.0 references for later versions.
    """
    writer = _AlertWriter(alert.version, version or alert.version, changes)
    if (alert.version <= "1.0") != (writer.version <= "1.0") and alert.references:
        alert = replace(alert, references=writer.references(alert, sent_times or {}))
    namespace = alert.namespace if writer.same else versions.NAMESPACES[writer.version]
    writer.lines.append('<?xml version="1.0" encoding="UTF-8"?>')
    if stylesheet:
        writer.lines.append(f'<?xml-stylesheet type="text/xsl" href="{stylesheet}"?>')
    writer.lines.append(f'<alert xmlns="{namespace}">')
    writer.block(alert, "alert", "  ")
    writer.lines.append("</alert>\n")
    return xml_bytes("\n".join(writer.lines))


def children(model: Any, block: str, version: str) -> Iterator[Child]:
    """The elements of a block, as `write_alert` gives them in the alert's own version."""
    return _AlertWriter(version, version, None).children(model, block)


def media_kind(resource: Resource) -> str | None:
    """Which of CAP 0.9's `image` and `audio` can stand for a resource."""
    kind = (resource.mime_type or resource.description).lower()[:5]
    return kind if resource.uri and kind in ("image", "audio") else None


class _AlertWriter:
    def __init__(self, source: str, version: str, changes: Counter[str] | None) -> None:
        self.version = version
        self.same = source == version
        self.changes = Counter[str]() if changes is None else changes
        self.lines: list[str] = []

    def note(self, change: str) -> None:
        self.changes[f"CAP {self.version} {change}"] += 1

    def block(self, model: Any, block: str, indent: str) -> None:
        append = self.lines.append
        for name, kind, item in self.children(model, block):
            if kind == "text":
                append(f"{indent}<{name}>{xml_text(item)}</{name}>")
            elif kind == "pair":
                append(
                    f"{indent}<{name}>\n"
                    f"{indent}  <valueName>{xml_text(item.name)}</valueName>\n"
                    f"{indent}  <value>{xml_text(item.value)}</value>\n"
                    f"{indent}</{name}>"
                )
            else:
                append(f"{indent}<{name}>")
                self.block(item, kind, indent + "  ")
                append(f"{indent}</{name}>")
        if self.version < "1.1":
            self.note_losses(model, block)

    def children(self, model: Any, block: str) -> Iterator[Child]:
        for element in versions.elements(block, self.version):
            name, kind = element.name, element.kind
            value = getattr(model, element.attribute)
            if not value and element.required and name in _DEFAULTS:
                value = _DEFAULTS[name]
                self.note(f"requires <{name}>; a default was written")
            if value is None or name == "password":
                continue
            if kind == "media":
                value = [resource.uri for resource in value if media_kind(resource) == name]
            for item in value if element.repeated else (value,):
                if kind in _WRITTEN_AS_IS or (kind == "pair" and self.version >= "1.1"):
                    yield name, kind, item
                elif (text := self.text(item, element)) is not None:
                    yield name, "text", text

    def text(self, value: Any, element: ElementRule) -> str | None:
        """A value's spelling in this version, or None if it has none."""
        name, kind = element.name, element.kind
        if kind == "time":
            keep = value.written and (self.same or self.version != "1.2")
            if value.written and not keep and "." in value.written:
                self.note("has no fractions of a second; they were left out")
            return self.with_utc(value.written if keep else value.text)
        if kind == "code":
            code = versions.code_in(self.version, value)
            if code != value:
                outcome = f"{code} was written" if code else "it was left out"
                self.note(f"has no {name} {value}; {outcome}")
            return code
        if name == "references":
            return self.with_utc(value)
        if kind == "pair":
            return self.pair(value)
        if (kind == "decimal" and not values.DECIMAL.fullmatch(value)) or (
            kind == "uri" and not values.is_uri(value)
        ):
            self.note(f"can't hold this <{name}>; it was left out")
            return None
        return str(value)

    def with_utc(self, text: str) -> str:
        """Times or references, with UTC as CAP 1.2 spells it if they are being converted to it."""
        if self.same or self.version != "1.2":
            return text
        return _UTC.sub(rf"\1{values.UTC_OFFSET}", text)

    def pair(self, pair: Pair) -> str:
        if "=" in pair.name:
            self.note("can't tell an = in a name from the one in name=value")
        return values.join_pair(pair)

    def note_losses(self, model: Any, block: str) -> None:
        if block in _MAY_BE_LOST:
            attribute, name, first = _MAY_BE_LOST[block]
            if self.version < first and getattr(model, attribute):
                self.note(f"has no <{name}>; it was left out")
        if block == "info" and self.version == "0.9":
            for resource in model.resources:
                if resource != Resource(media_kind(resource) or "", uri=resource.uri):
                    self.note("keeps of a <resource> only the address of an image or audio file")

    def references(self, alert: Alert, sent_times: Mapping[tuple[str, str], Time]) -> str:
        converted = []
        for _, sender, identifier, sent, _ in lists.references(alert):
            if self.version <= "1.0":
                converted.append(f"{identifier}/{sender}")
                self.note("has no time in a reference; it was left out")
            elif time := sent or sent_times.get((sender, identifier)):
                converted.append(f"{sender},{identifier},{time.text}")
            else:
                converted.append(f"{sender},{identifier}")
                self.note("wants a time in each reference; it is not known, and was left out")
        return " ".join(converted)
