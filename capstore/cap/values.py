"""The spelling of CAP's times, numbers, languages and URIs."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote

from capstore.cap.model import Pair, Time
from capstore.geo.notation import tidy

XML_SPACE = " \t\r\n"
# How CAP 1.2 says that UTC must be written.
UTC_OFFSET = "-00:00"

INTEGER = re.compile(r"[+-]?[0-9]+")
DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")
LANGUAGE = re.compile(r"[a-zA-Z]{1,8}(?:-[a-zA-Z0-9]{1,8})*")

_OFFSET = r"[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00)"
_CLOCK = r"\d{4}-\d\d-\d\dT(?:(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d"
_PLAIN_TIME = re.compile(rf"{_CLOCK}){_OFFSET}", re.ASCII)
_CAP12_TIME = re.compile(rf"{_CLOCK}|24:00:00){_OFFSET}", re.ASCII)
_PLAIN_LENGTH = len("2022-01-13T12:00:00+01:00")
_XSD_TIME = re.compile(rf"{_CLOCK}(?:\.\d+)?|24:00:00(?:\.0+)?)(?:Z|{_OFFSET})?", re.ASCII)
# The year always comes first: day and month are never guessed.
_LOOSE_TIME = re.compile(
    r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))(?:T|,?\s+)"
    r"(\d\d?)(?::?(\d\d)(?::?(\d\d)(?:[.,]\d+)?)?)?\s*(AM|PM)?\s*"
    r"(Z|UTC|GMT)?(?:([+-])(\d\d?)(?::?([0-5]\d))?)?",
    re.ASCII | re.IGNORECASE,
)


class ReadTime(NamedTuple):
    time: Time
    # Whether the version's XSD accepts the spelling.
    valid: bool
    zone_assumed: bool


def read_time(text: str, version: str, zone: tzinfo = UTC) -> ReadTime | None:
    """Read a time in any unambiguous spelling; `zone` applies where it has no offset."""
    try:
        if len(text) == _PLAIN_LENGTH and (plain := _plain_time(text)):
            return plain
        match = _LOOSE_TIME.fullmatch(text.strip().replace("\u2212", "-"))
        if match is None:
            return None
        local, offset = _local_time(match), _offset(match)
        assumed = offset is None
        if offset is None:
            minutes = round((zone.utcoffset(local) or timedelta()) / timedelta(minutes=1))
            offset = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
        if not re.fullmatch(_OFFSET, offset):
            return None
    except (ValueError, OverflowError):
        return None
    if version == "1.2" and offset == "+00:00" and not match[11]:
        offset = UTC_OFFSET
    valid = bool((_CAP12_TIME if version == "1.2" else _XSD_TIME).fullmatch(text))
    usual = local.isoformat() + offset
    time = Time(datetime.fromisoformat(usual), usual, text if valid else None)
    return ReadTime(time, valid, assumed)


@lru_cache(maxsize=256)
def _plain_time(text: str) -> ReadTime | None:
    """Cached, as the infos of an alert and the alerts of a batch repeat their times."""
    if not _PLAIN_TIME.fullmatch(text):
        return None
    return ReadTime(Time(datetime.fromisoformat(text), text), True, False)


def _local_time(match: re.Match[str]) -> datetime:
    day = datetime(int(match[1]), int(match[2] or match[4]), int(match[3] or match[5]))
    hour, minute, second = (int(match[group] or 0) for group in (6, 7, 8))
    if match[9] and hour <= 12:
        hour = hour % 12 + (12 if match[9].upper() == "PM" else 0)
    if (hour, minute, second) == (24, 0, 0):
        return day + timedelta(days=1)
    return day.replace(hour=hour, minute=minute, second=59 if second == 60 else second)


def _offset(match: re.Match[str]) -> str | None:
    if match[11]:
        return f"{match[11]}{int(match[12]):02}:{match[13] or '00'}"
    return "+00:00" if match[10] else None


@lru_cache(maxsize=256)
def number(text: str | None) -> str | None:
    """A decimal as PostgreSQL's `numeric` prints it, or None if the text is not one."""
    if text is None or len(text) > 100 or not DECIMAL.fullmatch(text):
        return None
    value = Decimal(text)
    return f"{value or abs(value):f}"


def split_circle(text: str) -> tuple[str, str | None]:
    """The centre's text, and the radius if it is a number."""
    centre, _, radius = tidy(text).partition(" ")
    return centre, number(radius.lower().removesuffix("km").strip())


def split_pair(text: str) -> Pair:
    """Read CAP 1.0's `name=value`."""
    before, equals, after = text.partition("=")
    if not equals:
        return Pair("", text, "")
    name, value = before.rstrip(XML_SPACE), after.lstrip(XML_SPACE)
    separator = text[len(name) : len(text) - len(value)]
    return Pair(name, value, None if separator == "=" else separator)


def join_pair(pair: Pair) -> str:
    return f"{pair.name}{'=' if pair.separator is None else pair.separator}{pair.value}"


# RFC 3986, widened by the characters that xs:anyURI lets a processor escape by itself.
def _run(extra: str) -> str:
    return rf"(?>(?:[^%/?#\[\]:@]++|%[0-9a-fA-F]{{2}}{extra and f'|[{extra}]'})*)"


_PATH, _QUERY, _FRAGMENT = _run(":@/"), _run(":@/?"), _run(r":@/?\[\]")
_SCHEME = r"[a-zA-Z][a-zA-Z0-9+.-]*+:"
_AUTHORITY = rf"//(?:{_run(':')}@)?(?:\[[^\]]*+\]|{_run('')})(?::[0-9]{{1,9}})?(?:/{_PATH})?"
_URI = re.compile(
    rf"(?:(?:{_SCHEME})?{_AUTHORITY}|{_SCHEME}(?!//){_PATH}|(?!//){_run('@')}(?:/{_PATH})?)"
    rf"(?:\?{_QUERY})?(?:#{_FRAGMENT})?"
)
_PLAIN_URI = re.compile(r"https?://[\w.-]+(?:/[\w./?=&+~,;:-]*)?")
_ABSOLUTE = re.compile(_SCHEME)


def is_uri(text: str) -> bool:
    return bool(_PLAIN_URI.fullmatch(text) or _URI.fullmatch(text))


def is_absolute(uri: str) -> bool:
    return bool(_ABSOLUTE.match(uri))


def mend_uri(text: str) -> str | None:
    """Escape what keeps the text from being a URI, if that is enough."""
    mended = re.sub(r"%(?![0-9a-fA-F]{2})|[\[\]]", lambda match: quote(match[0]), text)
    address, mark, fragment = mended.partition("#")
    mended = address + mark + fragment.replace("#", "%23")
    return mended if is_uri(mended) else None
