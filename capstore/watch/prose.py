"""Times and issuers' text, made fit to read on a small screen."""

import re
from datetime import date, datetime, time, timedelta, tzinfo

from capstore.common.text import one_line
from capstore.common.words import WordCatalogue

_NEAR_DAYS = {-1: "yesterday", 0: "today", 1: "tomorrow"}
# The NWS wraps at 69 columns, less an indent that its API takes off. Others go up to 80.
_WRAP_COLUMNS = range(58, 81)
# A bullet, a numbered item, a label such as "Level:", or a row of a table.
_OWN_LINE = re.compile(r"[-*•–·]\s|\d{1,2}[.)]\s|[A-Z]\w+( \w+)?: |.*\S   ")
# Such as HAZARD...Hail. In the NWS's older capitals, the dots can also be a comma.
_DOTTED_LABEL = re.compile(r"[A-Z][A-Z /]{2,30}\.\.\.\S")
_LINE_BREAK = re.compile(r"<br ?/?>", re.IGNORECASE)


class TimeWriter:
    """Counts days from `now`. The date always stands beside them, for whoever reads it later."""

    def __init__(self, words: WordCatalogue, zone: tzinfo, now: datetime) -> None:
        self._words, self._zone, self._today = words, zone, now.astimezone(zone).date()

    def near(self, instant: datetime, *, is_end: bool = False) -> str:
        """Such as "tomorrow 12:00 CET (Fri 25 Dec)"."""
        day, clock = self._day_and_clock(instant, is_end)
        return self._write(_NEAR_DAYS.get((day - self._today).days, "other-day"), day, clock)

    def dated(self, instant: datetime, *, is_end: bool = False) -> str:
        """Such as "Fri 25 Dec 12:00 CET"."""
        return self._write("other-day", *self._day_and_clock(instant, is_end))

    def _day_and_clock(self, instant: datetime, is_end: bool) -> tuple[date, str]:
        # Some issuers write the year 9999 for no end, and no zone can be added to its last day.
        is_real = 1 < instant.year < 9999
        local = instant.astimezone(self._zone) if is_real else instant
        # "Until tomorrow 00:00" is easily read as all of tomorrow.
        if is_end and is_real and local.time() == time():
            return local.date() - timedelta(days=1), f"24:00 {_zone_label(local)}"
        return local.date(), f"{local:%H:%M} {_zone_label(local)}"

    def _write(self, key: str, day: date, clock: str) -> str:
        say = self._words.say
        words = say(
            "time.date" if day.year == self._today.year else "time.date-with-year",
            weekday=say(f"weekday.{day.isoweekday()}"),
            day=day.day,
            month=say(f"month.{day.month}"),
            year=day.year,
        )
        return say(f"time.{key}", date=words, clock=clock)


def _zone_label(local: datetime) -> str:
    if (name := local.tzname() or "").isalpha():
        return name
    minutes = round((local.utcoffset() or timedelta()) / timedelta(minutes=1))
    hours, rest = divmod(abs(minutes), 60)
    return f"UTC{'-' if minutes < 0 else '+'}{hours}" + (f":{rest:02}" if rest else "")


def unwrap(text: str) -> str:
    """Without the line breaks that only fill a fixed width. Paragraphs, lists and tables stay."""
    lines: list[str] = []
    last = ""
    for line in map(str.strip, _LINE_BREAK.sub("\n", text).splitlines()):
        if _runs_on(last, line):
            lines[-1] += f" {one_line(line)}"
        elif line or last:
            lines.append(one_line(line))
        last = line
    return "\n".join(lines).strip()


def _runs_on(last: str, line: str) -> bool:
    if not last or not line or _OWN_LINE.match(line):
        return False
    if last[-1] in ".:!?":
        if _DOTTED_LABEL.match(line):
            return False
    elif line[0].islower() or (last.isupper() and line.isupper() and "   " not in last):
        return len(last) > _WRAP_COLUMNS.start // 2
    was_full = len(last) + 1 + len(line.split()[0]) >= _WRAP_COLUMNS.start
    return was_full and len(last) < _WRAP_COLUMNS.stop and "   " not in last


def shorten(text: str, most_bytes: int) -> str:
    """Cut after a sentence if one ends near the limit, or else after a word, and marked."""
    if len(data := text.encode()) <= most_bytes:
        return text
    head = data[: most_bytes - len(" […]".encode())].decode(errors="ignore")
    for boundary in (r"(?<=[.!?])\s|\n", r"\s"):
        ends = [match.start() for match in re.finditer(boundary, head)]
        if ends and ends[-1] > len(head) * 2 // 3:
            return f"{head[: ends[-1]].rstrip()} […]"
    return f"{head} […]"
