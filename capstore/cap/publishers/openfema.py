"""OpenFEMA's archive of IPAWS alerts: CAP XML in JSON records, with offset pagination."""

import re
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

from capstore.cap.publishers.protocol import Publisher

_DATASET = "IpawsArchivedAlerts"
_DEFAULT_PAGE_SIZE = 1000


def _next_page(url: str, head: bytes, records: int) -> str | None:
    """Its API never says that there is more, so a full page is followed by another."""
    parts = urlsplit(url)
    is_download = re.search(r"\.json[al]?$", parts.path)
    # With $format=jsona or jsonl, only the URL names the data set.
    is_named = parts.path.lower().rstrip("/").endswith(f"/{_DATASET.lower()}")
    if is_download or not (is_named or f'"{_DATASET}"'.encode() in head):
        return None
    query = dict(parse_qsl(parts.query, keep_blank_values=True))
    top, skip = (query.get(name, "") for name in ("$top", "$skip"))
    # The server may cut a larger $top down to its own limit.
    full = min(int(top), _DEFAULT_PAGE_SIZE) if top.isdecimal() else _DEFAULT_PAGE_SIZE
    if not records or records < full or query.get("$allrecords", "").lower() == "true":
        return None
    query["$skip"] = str(records + (int(skip) if skip.isdecimal() else 0))
    return parts._replace(query=urlencode(query, safe="$,:'()", quote_via=quote)).geturl()


PUBLISHER = Publisher(
    markers=(b'"originalMessage"',),
    list_keys=(_DATASET,),
    xml_key="originalMessage",
    next_page=_next_page,
)
