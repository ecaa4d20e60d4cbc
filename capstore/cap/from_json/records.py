"""The bytes of one JSON record to plain values, within limits. Numbers stay as written."""

import json
import re
from decimal import Decimal
from typing import Any

from capstore.cap.findings import Finding, UnusableError, finding
from capstore.common import charset, limits

Record = dict[str, Any]


def load(data: bytes, findings: list[Finding]) -> Any:
    if len(data) > limits.MESSAGE_BYTES:
        size = limits.MESSAGE_BYTES // limits.MB
        raise UnusableError("limit", f"the record is larger than the limit of {size} MB")
    if len(data) > limits.TAGS and sum(map(data.count, (b"[", b"{", b","))) > 2 * limits.TAGS:
        raise UnusableError("limit", f"the record has more values than the limit, {limits.TAGS:,}")
    text, mixed = charset.decode_leniently(data)
    if mixed:
        detail = "bytes that are not UTF-8 were read as Windows-1252"
        findings.append(finding("encoding", "/alert", None, detail))
    try:
        return json.loads(
            text.lstrip("\ufeff"),
            strict=False,
            parse_int=str,
            parse_float=_decimal,
            parse_constant=lambda _: None,
            object_pairs_hook=_merged,
        )
    except json.JSONDecodeError as error:
        detail = f"the JSON is not well-formed: {error.msg}"
        raise UnusableError("not-xml", detail, error.lineno) from None
    except RecursionError:
        raise UnusableError("limit", f"JSON is nested past the limit of {limits.DEPTH}") from None


def members(value: Any) -> Record:
    """An object's members by their names in lower case. Anything else has none."""
    if not isinstance(value, dict):
        return {}
    return _merged([(name.lower(), item) for name, item in value.items()])


def listed(value: Any) -> list[Any]:
    """One value or many as a list, without nulls."""
    return [item for item in (value if isinstance(value, list) else [value]) if item is not None]


def _merged(pairs: list[tuple[str, Any]]) -> Record:
    """A repeated name keeps all its values, so that a second scope can't replace the first."""
    record = dict(pairs)
    if len(record) < len(pairs):
        values: dict[str, list[Any]] = {}
        for name, value in pairs:
            values.setdefault(name, []).append(value)
        for name, group in values.items():
            if len(group) > 1:
                record[name] = [item for value in group for item in listed(value)]
    return record


def _decimal(text: str) -> str:
    """CAP's numbers have no exponent."""
    if ("e" in text or "E" in text) and re.search(r"[eE][+-]?\d\d?$", text):
        return f"{Decimal(text):f}"
    return text
