"""Times, zones and durations as people type them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache

from capstore.common.text import quoted
from capstore.errors import UsageError

When = datetime | date | str

# A year is 365.25 days.
_UNITS = {"y": 31557600, "w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}
_SPAN = re.compile(
    r"(\d{1,9}(?:\.\d+)?)\s*(w(?:eeks?)?|d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?"
    r"|s(?:ec(?:ond)?s?)?|y(?:ears?|rs?)?)(?![a-z])\s*"
)


def zone_named(name: str | tzinfo | None) -> tzinfo:
    """An IANA name such as Europe/Oslo, or an offset. None is UTC."""
    if isinstance(name, tzinfo):
        return name
    if name is None or name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-size if match[1] == "-" else size)
    # How Python and dateutil print their zones, which is how capstore 0.1.0 stored them.
    if match := re.fullmatch(r"UTC([+-])([01]\d|2[0-3]):([0-5]\d)(?::[\d.]+)?", name):
        size = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(-size if match[1] == "-" else size)
    if match := re.fullmatch(r"tzoffset\(.*, (-?[0-7]?\d{1,4})\)|tzutc\(\)", name):
        return timezone(timedelta(seconds=int(match[1] or 0)))
    if match := re.fullmatch(r"tzfile\('(?:.*/zoneinfo/)?(.+)'\)", name):
        name = match[1]
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in zoneinfo.available_timezones():
            if known.lower() == name.lower():
                return zoneinfo.ZoneInfo(known)
    offsets = _offsets_called(name.upper()) if name.isalpha() and len(name) <= 5 else set()
    if len(offsets) == 1:
        return timezone(min(offsets))
    fault = "stands for several offsets" if offsets else "is unknown"
    raise UsageError(
        f"The time zone {quoted(name)} {fault}. Give a name such as Europe/Oslo, or +01:00."
    )


@cache
def _offsets_called(abbreviation: str) -> set[timedelta]:
    """What an abbreviation such as CEST stands for this year, anywhere."""
    import zoneinfo

    year = datetime.now(UTC).year
    times = (
        datetime(year, month, 15, tzinfo=zoneinfo.ZoneInfo(name))
        for name in zoneinfo.available_timezones()
        for month in (1, 7)
    )
    return {time.utcoffset() or timedelta() for time in times if time.tzname() == abbreviation}


def zone_name(zone: tzinfo) -> str:
    """A name that `zone_named` accepts, and that has the zone's offsets if any name does."""
    if isinstance(zone, timezone):
        return _offset_name(zone.utcoffset(None))
    # zoneinfo and pytz know their names, unless the zone was read from a file.
    own = getattr(zone, "key", None) or getattr(zone, "zone", None) or str(zone)
    import zoneinfo

    with suppress(UsageError):
        if hasattr(known := zone_named(own), "key") and _same_offsets(zone, known):
            return str(known)
    if not _same_offsets(zone, timezone(_offset(zone, datetime.now()))):
        for name in sorted(zoneinfo.available_timezones()):
            if "/" in name and _same_offsets(zone, zoneinfo.ZoneInfo(name)):
                return name
    return _offset_name(_offset(zone, datetime.now()))


def _offset(zone: tzinfo, local: datetime) -> timedelta:
    return zone.utcoffset(local) or timedelta()


def _same_offsets(one: tzinfo, other: tzinfo) -> bool:
    """At noon on each day of this year and the last."""
    start = datetime(datetime.now(UTC).year - 1, 1, 1, 12)
    days = (start + timedelta(days=number) for number in range(730))
    return one is other or all(_offset(one, day) == _offset(other, day) for day in days)


def _offset_name(offset: timedelta) -> str:
    minutes = max(-1439, min(round(offset / timedelta(minutes=1)), 1439))
    return str(timezone(timedelta(minutes=minutes)))


def parse_time(value: When, zone: tzinfo, option: str) -> tuple[datetime, bool]:
    """The instant, and whether `zone` had to be assumed."""
    if isinstance(value, str):
        value = _typed_time(value, option)
    if not isinstance(value, datetime):
        value = datetime(value.year, value.month, value.day)
    if not 1 < value.year < 9999:
        raise UsageError(f"{option}: the year {value.year} is out of range.")
    return (value, False) if value.tzinfo else (value.replace(tzinfo=zone), True)


def _typed_time(text: str, option: str) -> datetime:
    words = " ".join(text.lower().split())
    if words == "now":
        return datetime.now(UTC)
    try:
        if words.endswith(" ago"):
            return datetime.now(UTC) - parse_duration(words.removesuffix(" ago"), option)
        words = re.sub(
            r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)",
            lambda match: f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}",
            words,
        )
        words = re.sub(r"(?<=[ t])(?=\d:\d\d)", "0", words)
        words = re.sub(r" ?(?:utc|gmt|z)$", "+00:00", words)
        words = re.sub(r" ?(?:utc|gmt)? ?(?=[+-]\d\d:?(?:\d\d)?$)(?<=.{11})", "", words)
        # Python would take the + after a bare date for the T.
        words = re.sub(r"^(\d{4}-\d\d-\d\d)(?=[+-])", r"\1T00:00", words)
        return datetime.fromisoformat(words)
    except (ValueError, OverflowError):
        raise UsageError(
            f"{option}: {quoted(text)} is not a time. Write the year first: 2022-02-19, "
            "'2022-02-19 14:00' or 2022-02-19T14:00+01:00; or now, or '2 days ago'."
        ) from None


def parse_duration(text: str, option: str) -> timedelta:
    lower = text.strip().lower()
    if lower and not _SPAN.sub("", lower):
        seconds = sum(float(size) * _UNITS[unit[0]] for size, unit in _SPAN.findall(lower))
        if 0 < seconds < 1e10:
            return timedelta(seconds=seconds)
    raise UsageError(f"{option}: {quoted(text)} is not a duration. Write 30s, 5m, 12h or 7d.")


def format_duration(span: timedelta) -> str:
    seconds = round(span.total_seconds())
    unit = next(unit for unit in "dhms" if seconds % _UNITS[unit] == 0)
    return f"{seconds // _UNITS[unit]}{unit}"


def rough_duration(span: timedelta) -> str:
    """For people: 40 s, 12 min, 5.5 h or 3.2 days."""
    seconds = span.total_seconds()
    for name, size, below, digits in ("s", 1, 120, 0), ("min", 60, 120, 0), ("h", 3600, 72, 1):
        if abs(seconds) < size * below:
            return f"{round(seconds / size, digits) + 0:g} {name}"
    return f"{seconds / 86400:,.1f} days".replace(".0 ", " ")


def readable(instant: datetime, zone: tzinfo | None = UTC) -> str:
    """To the minute, with its zone."""
    if 1 < instant.year < 9999:
        instant = instant.astimezone(zone)
    return f"{instant.isoformat(' ')[:16]} {instant.tzname()}"
