"""Recognizing a URL, and showing one without its secrets."""

import re
from urllib.parse import urlsplit

from capstore.common.text import one_line

_SECRET = re.compile(r"([?&][^=&]*(?:key|token|secret|pass|auth|sig|pin|cred)[^=&]*=)[^&#]*", re.I)


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"https?://", source, re.IGNORECASE))


def redact(url: str) -> str:
    return one_line(_SECRET.sub(r"\1***", re.sub(r"(?<=://)[^/?#]*@", "", url)))


def origin(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)
