"""The time that a reply gives itself, by which a stale copy from a cache is known."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo

from capstore.common.times import readable
from capstore.derive.lists import CLOCK_SKEW, Listed
from capstore.ingest.complete import IN_FUTURE
from capstore.ingest.list_reading import own_time
from capstore.polling.state import ListDate

# A list that holds an alert sent this long after its own time does not keep that time up.
_FROZEN_AFTER = timedelta(hours=1)


def of(written: str | None, last_modified: str | None, zone: tzinfo) -> datetime | None:
    """The time that the feed or collection has written, or else its Last-Modified header."""
    return own_time(written, zone) or own_time(last_modified, UTC)


def is_stale(at: datetime | None, last: ListDate | None) -> bool:
    return at is not None and last is not None and at < last.at


def flaw(at: datetime | None, last: ListDate | None, now: datetime) -> str | None:
    """Why a reply with this time is no list, if it is none."""
    if last and is_stale(at, last):
        return (
            f"it is dated before the list of {readable(last.at)}, so a cache may be serving an old "
            "copy. Ask the issuer, if that lasts."
        )
    return IN_FUTURE if at and at > now + CLOCK_SKEW else None


def judged(
    at: datetime, last: ListDate | None, listed: Iterable[Listed], now: datetime
) -> ListDate:
    times = (alert.sent for alert in listed if alert.sent)
    holds_later = any(at + _FROZEN_AFTER < sent <= now + CLOCK_SKEW for sent in times)
    return ListDate(at, holds_later or last == ListDate(at, is_frozen=True))
