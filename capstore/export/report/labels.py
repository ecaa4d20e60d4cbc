"""Dates, hazards and levels in the report's words. They owe nothing to the machine's locale."""

from datetime import date, datetime, tzinfo

from capstore.common.text import one_line
from capstore.common.words import catalogue

_WORDS = catalogue()


def level(name: str) -> str:
    return _WORDS.say(f"level.{name}").capitalize()


def hazard(name: str) -> str:
    return _WORDS.say(f"hazard.{name}")


def state(name: str) -> str:
    return _WORDS.say(f"state.{name}").lower()


def weekday(when: date) -> str:
    return _WORDS.say(f"weekday.{when.isoweekday()}")


def month(when: date) -> str:
    return f"{_WORDS.say(f'month.{when.month}')} {when.year}"


def short_day(when: date) -> str:
    return f"{when.day} {_WORDS.say(f'month.{when.month}')}"


def day(when: date) -> str:
    return f"{when.day} {month(when)}"


def moment(instant: datetime, zone: tzinfo) -> str:
    local = instant.astimezone(zone)
    return f"{day(local)} {local:%H:%M}"


def days(first: date, last: date) -> str:
    """Such as 12 to 14 Jan 2022."""
    if first >= last:
        return day(first)
    if first.year != last.year:
        return f"{day(first)} to {day(last)}"
    return f"{first.day if first.month == last.month else short_day(first)} to {day(last)}"


def cut(text: str, width: int) -> str:
    """An issuer's text as one line that leaves room for the rest of the page."""
    line = one_line(text)
    return line if len(line) <= width else line[: width - 1].rstrip() + "…"
