"""What can still be told of a record that could not be stored, without parsing it."""

import html
import re
from datetime import UTC, datetime
from typing import NamedTuple

from capstore.cap.values import read_time
from capstore.sources import markup
from capstore.sources.items import Refusal

_CLOSED = re.compile(rb"</(?:[\w.-]+:)?alert\s*>\s*\Z")
_LONGEST_IDENTIFIER = 500


class Salvaged(NamedTuple):
    # Whether it is one record, and not a container, a cut-off end or an error page.
    is_whole_record: bool = False
    # Whether it may have been meant as one alert.
    is_alert: bool = False
    identifier: str | None = None
    sent: datetime | None = None
    expires: datetime | None = None


def salvage(refusal: Refusal) -> Salvaged:
    content, is_embedded = refusal.content, bool(re.search(r"#\d+$", refusal.source))
    is_unparsed = refusal.code in ("not-xml", "not-cap", "encoding", "limit", "internal")
    if is_unparsed and not is_embedded and not markup.is_single_alert(content):
        return Salvaged()
    is_closed = bool(_CLOSED.search(content[-200:]))
    is_whole = not is_unparsed or is_closed or (is_embedded and refusal.code != "not-xml")
    # api.weather.gov calls it id.
    names = _values(content, "identifier") or _values(content, "id")[-1:]
    name = next((x for x in names if x.isprintable() and len(x) <= _LONGEST_IDENTIFIER), None)
    sent, expires = _times(content, "sent"), _times(content, "expires")
    return Salvaged(is_whole, True, name, next(iter(sent), None), max(expires, default=None))


def _values(content: bytes, name: str) -> list[str]:
    """Of an XML element or a JSON key."""
    pattern = rf'<(?:[\w.-]{{1,64}}:)?{name}>([^<]{{1,999}})<|"{name}"\s*:\s*"([^"\\]{{1,999}})"'
    found = (xml or json for xml, json in re.findall(pattern.encode(), content))
    return [html.unescape(text.decode(errors="replace")).strip() for text in found if text.strip()]


def _times(content: bytes, name: str) -> list[datetime]:
    found = (read_time(text, "1.1", UTC) for text in _values(content, name))
    return [item.time.instant for item in found if item and 1 < item.time.instant.year < 9999]
