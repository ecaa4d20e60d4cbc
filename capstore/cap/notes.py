"""Placing findings in a parsed message."""

from collections import Counter

from lxml import etree

from capstore.cap.findings import Fault, Finding, finding
from capstore.cap.versions import BLOCKS

# More of one kind in one message tell the reader nothing new.
_MOST_PER_CODE = 50
_NUMBERED = frozenset(BLOCKS[1:])


def local_name(element: etree._Element) -> str:
    return str(element.tag).rpartition("}")[2]


class Notes:
    """The findings of one message."""

    def __init__(self, root: etree._Element, findings: list[Finding]) -> None:
        self.root = root
        self.findings = findings
        # Elements that gave no value, and so have no position in the model.
        self.dropped: set[etree._Element] = set()
        self._counts: Counter[str] = Counter()

    def add(self, code: str, element: etree._Element, detail: str) -> None:
        if self._counts[code] < _MOST_PER_CODE:
            self._counts[code] += 1
            self.findings.append(finding(code, _path(element), element.sourceline, detail))

    def add_fault(self, fault: Fault) -> None:
        """Add a finding from a check of the model, at the nearest element that exists."""
        if self._counts[fault.code] >= _MOST_PER_CODE:
            return
        element = self.root
        for name, position in zip(fault.path[::2], fault.path[1::2], strict=True):
            named = element.iterchildren(f"{{*}}{name}")
            children = [child for child in named if child not in self.dropped]
            if int(position) >= len(children):
                break
            element = children[int(position)]
        self.add(fault.code, element, fault.detail)


def _path(element: etree._Element) -> str:
    name, parent = local_name(element), element.getparent()
    if parent is None:
        return f"/{name}"
    tag = str(element.tag)
    position = 1 + sum(1 for _ in element.itersiblings(tag, preceding=True))
    repeats = position > 1 or next(element.itersiblings(tag), None) is not None
    return f"{_path(parent)}/{name}" + (f"[{position}]" if repeats or name in _NUMBERED else "")
