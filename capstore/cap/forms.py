"""The seam between bytes and message: every form of an alert becomes a tree of CAP XML.

JSON has either CAP's own names, or the `form` of one of the `publishers`.
"""

import re
from collections.abc import Set

from lxml import etree

from capstore.cap.findings import Finding, UnusableError, finding
from capstore.cap.from_json import named
from capstore.cap.from_json.builder import Builder
from capstore.cap.from_json.records import load, members
from capstore.cap.publishers import DIALECTS, FORMS, SIDECARS
from capstore.cap.xml_tree import parse
from capstore.common.text import quoted, xml_text

XML = "application/cap+xml"

_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*["}]')


def is_json(data: bytes) -> bool:
    return bool(_JSON.match(data))


def rank(data: bytes) -> int:
    """How full a copy is. XML is the alert itself, and JSON is better with its sidecar."""
    if not is_json(data):
        return 2
    return int(any(f'"{sidecar.member}":'.encode() in data for sidecar in SIDECARS))


def is_record(keys: Set[str]) -> bool:
    """Whether a JSON object with these keys, in lower case, is meant as an alert."""
    return len(keys) > 1 and (
        named.recognizes(keys) or any(form.recognizes(keys) for form in FORMS)
    )


def is_other_alert(data: bytes, xml: bytes) -> bool:
    """Whether a record with alerts inside is itself one, and not an envelope or a copy of `xml`."""
    try:
        root = to_tree(data, [])[0]
    except UnusableError:
        return False
    return f">{xml_text(root.findtext('{*}identifier') or '')}<".encode() not in xml


def to_tree(
    data: bytes, findings: list[Finding], *, indents: bool = True
) -> tuple[etree._Element, str]:
    """The message as XML, and the media type of its bytes. Raises `UnusableError`."""
    if not is_json(data):
        return parse(data, findings, indents=indents), XML
    record = members(load(data, findings))
    properties = members(record.get("properties"))
    is_feature = is_record(properties.keys())
    if is_feature:
        record = properties | {"geometry": record.get("geometry")}
    form = next((form for form in FORMS if form.recognizes(record.keys())), None)
    builder = Builder(findings)
    origin = form.convert(record, builder) if form else named.convert(record, builder, DIALECTS)
    detail = f"it was converted from {origin}"
    if builder.passed_over:
        detail += f", passing over {quoted(', '.join(sorted(builder.passed_over)), 200)}"
    findings.append(finding("converted", "/alert", None, detail))
    return builder.root, "application/geo+json" if is_feature else "application/json"
