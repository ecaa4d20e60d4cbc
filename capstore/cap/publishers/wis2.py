"""WMO's WIS2: a notification is a GeoJSON Feature that holds an alert, or links to it.

Each Global Cache publishes its own copy, with the same `data_id` and `pubtime` but its own link.
"""

import base64
import hashlib
import json
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from capstore.common import limits
from capstore.common.text import quoted
from capstore.errors import InputError

# The standard lists all but the last, which its drafts allowed.
_HASHES = {"sha256", "sha384", "sha512", "sha3_256", "sha3_384", "sha3_512", "md5"}
# The topic for warnings also carries advisories in these forms.
_NOT_CAP = re.compile(r"bufr|grib|netcdf|pdf|^(image|audio|video)/", re.IGNORECASE)
_LONGEST_LINK = 4000
_MOST_LINKS = 3


class Zone(NamedTuple):
    """MeteoAlarm's link to the shape of one of an area's geocodes."""

    url: str
    # These two count from 1, as the tables do.
    info_id: int
    area_id: int
    part: int


@dataclass(frozen=True)
class Notification:
    data_id: str
    pubtime: datetime | None
    # canonical, update or deletion.
    relation: str
    # Where the data is, likeliest first.
    links: list[str]
    may_be_cap: bool
    # The encoding and the text of inline data.
    content: tuple[str, str] | None
    # The hash function, and the digest as it was written.
    integrity: tuple[str, str] | None
    zone: Zone | None
    # MeteoAlarm's id for the alert, which the notifications of all its areas share.
    alert_id: str | None

    def inline(self) -> bytes:
        """Raises `InputError`."""
        if self.content is None:
            raise InputError("it has neither content nor a link to any")
        encoding, text = self.content
        if encoding in ("utf-8", "utf8"):
            return text.encode(errors="replace")
        if encoding not in ("base64", "gzip"):
            raise InputError(f"its content has the unknown encoding {quoted(encoding)}")
        try:
            data = base64.b64decode("".join(text.split()) + "==")
            return _inflated(data) if encoding == "gzip" else data
        except (ValueError, zlib.error):
            raise InputError(f"its content is not valid {encoding}") from None

    def matches(self, data: bytes) -> bool:
        """Whether these bytes have its digest. True if it gives none."""
        if self.integrity is None:
            return True
        method, written = self.integrity
        digest = hashlib.new(method, data, usedforsecurity=False).digest()
        spellings = base64.b64encode(digest), base64.urlsafe_b64encode(digest)
        return written.lower() == digest.hex() or any(
            written.rstrip("=") == item.decode().rstrip("=") for item in spellings
        )


def read(payload: bytes) -> Notification | None:
    """None for a message that is no notification, such as CAP Composer's or bare CAP."""
    if b'"data_id"' not in payload or len(payload) > limits.MESSAGE_BYTES:
        return None
    try:
        message = _object(json.loads(payload, strict=False))
    except (ValueError, RecursionError):
        return None
    properties = _object(message.get("properties"))
    if not (data_id := _text(properties.get("data_id"))):
        return None
    listed = message.get("links")
    links: dict[str, list[dict[str, Any]]] = {}
    for link in map(_object, listed if isinstance(listed, list) else []):
        # A relation may be written as a URI in WMO's register.
        links.setdefault(_text(link.get("rel")).rpartition("/")[2].lower(), []).append(link)
    relation = next((name for name in ("deletion", "update") if name in links), "canonical")
    main = links.get("update", []) + links.get("canonical", [])
    content, integrity = _object(properties.get("content")), _object(properties.get("integrity"))
    method = re.sub(r"^sha-", "sha", _text(integrity.get("method")).lower()).replace("-", "_")
    digest, inline = _text(integrity.get("value")), content.get("value")
    return Notification(
        data_id=data_id,
        pubtime=_time(_text(properties.get("pubtime"))),
        relation=relation,
        # MeteoAlarm also links its own copy, as `xml`.
        links=_addresses(main + links.get("xml", []))[:_MOST_LINKS],
        may_be_cap=not main or not all(_NOT_CAP.search(_text(x.get("type"))) for x in main),
        content=(_text(content.get("encoding")).lower(), str(inline)) if _text(inline) else None,
        integrity=(method, digest) if method in _HASHES and digest else None,
        zone=_zone(properties, _addresses(links.get("geometry", []))),
        alert_id=_text(properties.get("alertId")) or None,
    )


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _text(value: object) -> str:
    return value.encode(errors="replace").decode().strip() if isinstance(value, str) else ""


def _addresses(links: list[dict[str, Any]]) -> list[str]:
    urls = dict.fromkeys(_text(link.get("href")) for link in links)
    return [url for url in urls if url.isprintable() and 0 < len(url) < _LONGEST_LINK]


def _time(text: str) -> datetime | None:
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text.upper())
        time = time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
        return time if 1970 < time.year < 9000 else None
    return None


def _zone(properties: dict[str, Any], urls: list[str]) -> Zone | None:
    at = [properties.get("indexInfo"), properties.get("indexArea")]
    at.append(properties.get("indexFeature", 0))
    numbers = [int(text) for text in map(str, at) if re.fullmatch(r"[0-9]{1,6}", text)]
    if not urls or len(numbers) < len(at):
        return None
    return Zone(urls[0], numbers[0] + 1, numbers[1] + 1, numbers[2])


def _inflated(data: bytes) -> bytes:
    inflater = zlib.decompressobj(wbits=47)
    whole = inflater.decompress(data, limits.MESSAGE_BYTES + 1)
    if len(whole) > limits.MESSAGE_BYTES:
        size = limits.MESSAGE_BYTES // limits.MB
        raise InputError(f"its content is larger than the limit of {size} MB")
    if not inflater.eof:
        raise ValueError
    return whole
