"""OpenFEMA's archive of IPAWS alerts: CAP XML in JSON records, with offset pagination."""

import re
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

from capstore.cap.publishers.protocol import Publisher

_DATASET = "IpawsArchivedAlerts"
_DEFAULT_PAGE_SIZE = 1000


def _next_page(url: str, head: bytes, records: int) -> str | None:
    """Its API never says that there is more, so a full page is followed by another."""
    parts = urlsplit(url)
    is_download = re.search(r"\.jsonl?$", parts.path)
    if is_download or f'"{_DATASET}"'.encode() not in head:
        return None
    query = dict(parse_qsl(parts.query, keep_blank_values=True))
    top, skip = (query.get(name, "") for name in ("$top", "$skip"))
    if not records or records < (int(top) if top.isdecimal() else _DEFAULT_PAGE_SIZE):
        return None
    query["$skip"] = str(records + (int(skip) if skip.isdecimal() else 0))
    return parts._replace(query=urlencode(query, safe="$,:'()", quote_via=quote)).geturl()


PUBLISHER = Publisher(
    markers=(b'"originalMessage"',),
    list_keys=(_DATASET,),
    xml_key="originalMessage",
    next_page=_next_page,
)
