"""Times in a URL, such as {now-30m} and {date}."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from capstore.cap.publishers import DAILY_FOLDERS
from capstore.common.times import parse_duration

_TIME = re.compile(r"\{(now|date)(?:([+-])([^{}:]+))?(?::([^{}]+))?\}")
_FORMATS = {"now": "%Y-%m-%dT%H:%M:%SZ", "date": "%Y%m%d"}
_MOST_DAYS = 7
# Files are still added to a day's folder for a while after it has ended.
_LATE = timedelta(minutes=30)


def has_time(url: str) -> bool:
    return bool(_TIME.search(url))


def filled(url: str, now: datetime) -> str:
    """Raises `UsageError`."""

    def fill(match: re.Match[str]) -> str:
        shift = parse_duration(match[3], match[0]) if match[3] else timedelta()
        instant = now - shift if match[2] == "-" else now + shift
        return _formatted(instant.astimezone(UTC), match[4] or _FORMATS[match[1]])

    return _TIME.sub(fill, url)


def _formatted(instant: datetime, form: str) -> str:
    """strftime, with %s and %-d and its like, which Windows lacks."""

    def fill(match: re.Match[str]) -> str:
        if match[0] == "%s":
            return f"{instant.timestamp() // 1:.0f}"
        if match[1]:
            return instant.strftime(f"%{match[2]}").lstrip("0 ") or "0"
        # What Windows doesn't know stays as it is, as it does elsewhere.
        with suppress(ValueError):
            return instant.strftime(match[0])
        return match[0]

    return re.sub(r"%(?:(-)|[_0^#]?\d*[EO]?)([A-Za-z%])", fill, form)


def missed(url: str, now: datetime, last_read: datetime | None) -> list[str]:
    """The URLs of the days since the last read, the latest first, and without today's."""
    if last_read is None or any(match[1] == "now" for match in _TIME.finditer(url)):
        return []
    days = (now.astimezone(UTC).date() - (last_read - _LATE).astimezone(UTC).date()).days
    earlier = (filled(url, now - timedelta(days=n)) for n in range(1, min(days, _MOST_DAYS) + 1))
    found = [day for day in dict.fromkeys(earlier) if day != filled(url, now)]
    for folders in DAILY_FOLDERS:
        found = list(map(folders.earlier_url, found))
    return found


def may_be_missing(url: str, now: datetime) -> bool:
    """Whether a 404 for this filled URL only means that the day has had no alert yet."""
    return any(folders.may_be_missing(url, now.astimezone(UTC)) for folders in DAILY_FOLDERS)
