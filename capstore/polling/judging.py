"""Whether one reply would count as a complete list, with no database and nothing stored."""

import io
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, tzinfo
from typing import Literal, NamedTuple

from capstore.cap.examine import Examiner
from capstore.cap.findings import UnusableError
from capstore.common.compression import is_archive
from capstore.common.limits import INDEX_BYTES
from capstore.ingest.list_reading import hides_alerts
from capstore.ingest.salvage import salvage
from capstore.polling import dating
from capstore.sources import feeds, listings
from capstore.sources.items import Document, Index, Refusal
from capstore.sources.jsonsplit import read_collection
from capstore.sources.unpack import unpack

_NAME = "reply"


class Verdict(NamedTuple):
    kind: Literal["list", "no-list", "error"]
    # Why it is no list. It names no address.
    reason: str | None = None
    # The time that the reply gives itself, or else its Last-Modified.
    dated_at: datetime | None = None


def feed_reader(head: bytes) -> Callable[[bytes, str], feeds.Feed | None] | None:
    """What reads the entries of a reply that starts so, if it may have any."""
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[")):
        return read_collection
    return feeds.read_feed if feeds.is_feed(head) else None


def judge(
    body: bytes,
    url: str,
    *,
    last_modified: str | None = None,
    zone: tzinfo = UTC,
    now: datetime | None = None,
) -> Verdict:
    """One page. No link is followed, and with no earlier list to compare, none is stale."""
    head, feed, is_listing = body[:8192], None, False
    if not is_archive(head):
        if listings.says_it_is_one(head):
            is_listing = listings.read_listing(body[:INDEX_BYTES], url, ()) is not None
        elif len(body) <= INDEX_BYTES and (read_feed := feed_reader(head)):
            feed = read_feed(body, url)
    dated_at = dating.of(feed.updated if feed else None, last_modified, zone)
    if feed and feed.reports_error:
        return Verdict("error", "it reports an error.", dated_at)
    if feed and feed.past_limit:
        return Verdict("no-list", f"{feed.past_limit}.", dated_at)
    for verdict in () if is_listing else _faults(body, zone, has_entries_read=feed is not None):
        return verdict._replace(dated_at=dated_at)
    flaw = dating.flaw(dated_at, None, now or datetime.now(UTC))
    return Verdict("no-list" if flaw else "list", flaw, dated_at)


def _faults(body: bytes, zone: tzinfo, *, has_entries_read: bool) -> Iterator[Verdict]:
    examiner = Examiner(zone)
    for item in unpack(io.BytesIO(body), _NAME):
        if isinstance(item, Index) and item.entries and not has_entries_read:
            yield Verdict("no-list", "it has links that are not followed. Poll the feed itself.")
        refusal = item if isinstance(item, Refusal) else None
        if isinstance(item, Document):
            try:
                examiner.examine(item.content)
            except UnusableError as error:
                fault = error.findings[-1]
                refusal = Refusal(item.source, item.content, fault.message, fault.code)
        if refusal is None:
            continue
        is_all = refusal.source == _NAME and (refusal is item or refusal.code == "not-xml")
        if is_all and refusal.code == "not-cap":
            yield Verdict("error", refusal.reason)
        elif is_all or hides_alerts(refusal.code, salvage(refusal).is_whole_record):
            yield Verdict("no-list", refusal.reason)
