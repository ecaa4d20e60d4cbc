"""The seam between bytes and message: every form of an alert becomes a tree of CAP XML.

A JSON form is a module with `recognizes(keys)` and `convert(record, builder)`, listed in `_FORMS`.
"""

import re
from collections.abc import Set

from lxml import etree

from capstore.cap.findings import Finding, UnusableError, finding
from capstore.cap.forms import named, nina, nws
from capstore.cap.forms.builder import Builder
from capstore.cap.forms.records import load, members
from capstore.cap.xml_tree import parse
from capstore.common.text import quoted, xml_text

XML = "application/cap+xml"

_FORMS = (nws, named)
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*["}]')


def is_json(data: bytes) -> bool:
    return bool(_JSON.match(data))


def rank(data: bytes) -> int:
    """How full a copy is. XML is the alert itself, and NINA's JSON is better with shapes."""
    if not is_json(data):
        return 2
    return int(f'"{nina.SHAPES}":'.encode() in data)


def is_record(keys: Set[str]) -> bool:
    """Whether a JSON object with these keys, in lower case, is meant as an alert."""
    return len(keys) > 1 and any(form.recognizes(keys) for form in _FORMS)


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
    form = next((form for form in _FORMS if form.recognizes(record.keys())), named)
    builder = Builder(findings)
    detail = f"it was converted from {form.convert(record, builder)}"
    if builder.passed_over:
        detail += f", passing over {quoted(', '.join(sorted(builder.passed_over)), 200)}"
    findings.append(finding("converted", "/alert", None, detail))
    return builder.root, "application/geo+json" if is_feature else "application/json"
