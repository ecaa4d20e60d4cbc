"""The report's calendar. A storm gets hazards by day, a year its months, and more a row a year."""

import calendar
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import date, timedelta
from typing import NamedTuple, TypeVar

from capstore.common.levels import LEVELS
from capstore.export.report import labels
from capstore.query.stats import Tally

K = TypeVar("K", bound=Hashable)
# Gives the rows of `stats` by these keys.
Count = Callable[[Sequence[str]], list[Tally]]

_STORM_DAYS = 10
_MOST_MONTHS = 24
_MONTHS_ACROSS = 3
_WIDTH = 380
_SEVERE = LEVELS[LEVELS.index("orange") :]


class Cell(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    # The highest in force, if any.
    level: str | None
    text: str
    title: str


class Label(NamedTuple):
    x: float
    y: float
    text: str
    anchor: str = "start"
    is_heading: bool = False


class Row(NamedTuple):
    name: str
    tally: Tally
    highest: str | None
    # With orange or higher in force. None where the picture has no days.
    severe_days: int | None = None


class Calendar(NamedTuple):
    # What a row of its table is: day, month or year.
    unit: str
    first: date
    last: date
    cells: list[Cell]
    labels: list[Label]
    rows: list[Row]

    @property
    def height(self) -> float:
        return max(cell.y + cell.height for cell in self.cells) + 1

    @property
    def levels(self) -> set[str | None]:
        return {cell.level for cell in self.cells}


def drawn(count: Count) -> Calendar:
    """There must be a message to count."""
    months = _by("month", count)
    first, last = (date.fromisoformat(f"{pick(months)}-01") for pick in (min, max))
    if (last.year - first.year) * 12 + last.month - first.month >= _MOST_MONTHS:
        return _years(count, months, first, last)
    days = _by("day", count)
    first, last = (date.fromisoformat(pick(days)) for pick in (min, max))
    if (last - first).days < _STORM_DAYS:
        return _days(count, days, first, last)
    return _months(count, months, first, last)


def _by(unit: str, count: Count) -> dict[str, Tally]:
    rows = count([unit])
    return {str(row.group[unit]): row for row in rows if row.alerts or row.hours_covered}


def _highest(rows: Iterable[Tally], key: Callable[[dict[str, str | None]], K]) -> dict[K, str]:
    in_force = (row.group for row in rows if row.hours_covered and row.group["level"])
    ordered = sorted(in_force, key=lambda group: LEVELS.index(str(group["level"])))
    return {key(group): str(group["level"]) for group in ordered}


def _title(when: str, level: str | None) -> str:
    return f"{when}: {labels.level(level) if level else 'no warning'}"


def _days(count: Count, days: dict[str, Tally], first: date, last: date) -> Calendar:
    found = count(["day", "hazard", "level"])
    levels = _highest(found, lambda group: (group["hazard"], group["day"]))
    peaks = {hazard: LEVELS.index(level) for (hazard, _), level in levels.items()}
    hazards = sorted(peaks, key=lambda hazard: (-peaks[hazard], hazard)) or [None]
    dates = [first + timedelta(days=n) for n in range((last - first).days + 1)]
    left = 104
    width = min(70, (_WIDTH - left) / len(dates))
    cells, texts = [], []
    for row, hazard in enumerate(hazards):
        texts.append(Label(0, 48 + row * 26, labels.hazard(hazard) if hazard else ""))
        for column, day in enumerate(dates):
            level = levels.get((hazard, day.isoformat()))
            text = labels.level(level)[: None if width > 44 else 1] if level else ""
            title = _title(labels.day(day), level)
            cells.append(
                Cell(left + column * width, 32 + row * 26, width - 2, 24, level, text, title)
            )
    for column, day in enumerate(dates):
        x = left + (column + 0.5) * width - 1
        name = labels.short_day(day) if width > 36 else str(day.day)
        texts += [Label(x, 12, labels.weekday(day), "middle"), Label(x, 25, name, "middle", True)]
    by_day = _highest(found, lambda group: group["day"])
    rows = [
        Row(labels.short_day(date.fromisoformat(name)), tally, by_day.get(name))
        for name, tally in days.items()
    ]
    return Calendar("day", first, last, cells, texts, rows)


def _months(count: Count, months: dict[str, Tally], first: date, last: date) -> Calendar:
    found = count(["day", "level"])
    levels = _highest(found, lambda group: str(group["day"]))
    numbers = range(first.year * 12 + first.month - 1, last.year * 12 + last.month)
    across = _MONTHS_ACROSS if len(numbers) > 4 else 2
    across += len(numbers) > 15
    block = (_WIDTH + 8) / across
    side = (block - 10) / 7
    cells, texts = [], []
    for place, number in enumerate(numbers):
        start = date(number // 12, number % 12 + 1, 1)
        x, y = place % across * block, place // across * (6 * side + 30)
        texts.append(Label(x, y + 11, labels.month(start), is_heading=True))
        for column in range(7):
            letter = labels.weekday(date.fromisocalendar(2001, 1, column + 1))[0]
            texts.append(Label(x + (column + 0.5) * side, y + 23, letter, "middle"))
        for offset in range(calendar.monthrange(start.year, start.month)[1]):
            # Outside these days the store may only lack the alerts, so they are left blank.
            if first <= (day := start + timedelta(days=offset)) <= last:
                week, column = divmod(start.weekday() + offset, 7)
                level = levels.get(day.isoformat())
                box = x + column * side, y + 26 + week * side, side - 1, side - 1
                cells.append(Cell(*box, level, str(day.day), _title(labels.day(day), level)))
    by_month = _highest(found, lambda group: str(group["day"])[:7])
    severe = Counter(day[:7] for day, level in levels.items() if level in _SEVERE)
    rows = [
        Row(labels.month(date.fromisoformat(f"{name}-01")), tally, by_month.get(name), severe[name])
        for name, tally in months.items()
    ]
    return Calendar("month", first, last, cells, texts, rows)


def _years(count: Count, months: dict[str, Tally], first: date, last: date) -> Calendar:
    found = count(["month", "level"])
    levels = _highest(found, lambda group: group["month"])
    # Only the years that have something, as one wrong date may lie centuries off.
    years = _by("year", count)
    left, width = 32, (_WIDTH - 32) / 12
    texts = [
        Label(left + (at + 0.5) * width, 12, labels.month(date(2001, at + 1, 1))[:3], "middle")
        for at in range(12)
    ]
    cells = []
    for row, year in enumerate(years):
        texts.append(Label(0, 32 + row * 22, year, is_heading=True))
        for column in range(12):
            if first <= (start := date(int(year), column + 1, 1)) <= last:
                name = start.isoformat()[:7]
                days, level = months[name].days_covered if name in months else 0, levels.get(name)
                box = left + column * width, 18 + row * 22, width - 1, 21
                cells.append(Cell(*box, level, str(days), _title(labels.month(start), level)))
    by_year = _highest(found, lambda group: str(group["month"])[:4])
    rows = [Row(name, tally, by_year.get(name)) for name, tally in years.items()]
    return Calendar("year", first, last, cells, texts, rows)
