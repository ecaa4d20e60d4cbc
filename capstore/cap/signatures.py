"""The verdict on an alert's XML signatures, from its bytes alone."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from lxml import etree

from capstore.cap import forms
from capstore.cap.findings import UnusableError
from capstore.cap.xml_tree import XMLDSIG, parse, parse_as_written
from capstore.common import charset
from capstore.common.text import one_line

Verdict = Literal["broken", "intact", "unchecked"]

NEEDS_EXTRA = "the signatures extra is not installed (see docs/install.md)"
_FILTERS = threading.RLock()


@dataclass(frozen=True, slots=True)
class Signature:
    """What all the signatures of one alert come to."""

    verdict: Verdict
    detail: str
    # As DER, and only if intact: the certificate or bare key that verified each signature, and
    # the other certificates that came with them.
    signers: tuple[bytes, ...] = ()
    intermediates: tuple[bytes, ...] = ()


@contextmanager
def quietly() -> Iterator[None]:
    """cryptography warns of DSA keys and odd serial numbers, which only the sender can change."""
    # The filters are global, so two threads must not save and restore them at once.
    with _FILTERS, warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def check(data: bytes) -> Signature | None:
    """None if the alert is not signed. Never raises: a bad signature must cost no alert."""
    if (b"xmldsig#" not in data and not charset.wide_encoding(data)) or forms.is_json(data):
        return None
    try:
        if next(parse(data, []).iter(f"{{{XMLDSIG}}}Signature"), None) is None:
            return None
        root = parse_as_written(data)
    except (UnusableError, etree.XMLSyntaxError):
        return Signature("broken", "the XML is not well-formed as it stands")
    try:
        from capstore.cap.xmldsig import verify
    except ImportError:
        return Signature("unchecked", NEEDS_EXTRA)
    try:
        with quietly():
            return Signature(*verify(root))
    except Exception as error:
        cause = one_line(f"{type(error).__name__} {error}")[:200]
        return Signature("unchecked", f"the check failed with {cause}")
