"""Counting alerts, chains and hours in force, in groups."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import groupby
from operator import itemgetter
from typing import Any

from capstore.cap.versions import CODES
from capstore.common import languages
from capstore.common.text import quoted, suggestion
from capstore.db import statements
from capstore.db.connection import Database, array
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.chains import chains
from capstore.query.conditions import STATE, Conditions
from capstore.query.filter_values import words
from capstore.query.filters import Filters, Words
from capstore.query.selection import Selection, selecting

_SQL = statements.load(__file__)
_IN_ONE_LANGUAGE = _SQL["in_one_language"].format(
    rank=languages.rank_sql("coalesce(i.language, 'en-US')", "%(languages)s")
)
# The SQL of each key, for one match.
_KEYS = {
    "event": "i.event",
    "severity": "i.severity_code",
    "sender": "a.sender_identifier",
    "source": "(SELECT source_name FROM cap.source_document WHERE cap_alert_id = a.cap_alert_id)",
    "state": STATE,
    "geocode": "g.code_type || '=' || g.code_value",
}
# How much of an ISO date names each.
_SPANS = {"day": 10, "month": 7, "year": 4}
_ALERTS_PER_STEP = 5000

Group = tuple[str | None, ...]
Period = tuple[datetime, datetime]


@dataclass(frozen=True, slots=True)
class Tally:
    """The figures of one group."""

    # Its value for each key, such as {"event": "Gale", "year": "2022"}.
    group: dict[str, str | None]
    alerts: int
    # An alert with all its Updates and Cancels is one chain.
    chains: int
    # Each chain's time in force up to now, added up.
    hours: float


def stats(database: Database, filters: Filters, by: Words) -> list[Tally]:
    names, conditions = checked_keys(by), Conditions(filters, Audience.OWNER)
    keys = [name for name in names if name in _KEYS]
    span = next((name for name in names if name in _SPANS), None)
    counter = _Counter(span, conditions.zone)
    with selecting(database, conditions) as selection:
        for _, rows in groupby(_rows(selection, keys), itemgetter(0)):
            counter.add_chain(rows)
    found = []
    for group, (alerts, linked, seconds) in counter.totals.items():
        values = dict(zip([*keys, span], group, strict=True))
        found.append(Tally({name: values[name] for name in names}, alerts, linked, seconds / 3600))
    if not names and not found:
        return [Tally({}, 0, 0, 0)]
    return sorted(found, key=lambda tally: _place(tally, span))


def checked_keys(by: Words) -> list[str]:
    names = [word.strip().lower() for text in words(by, "by") for word in text.split(",")]
    for name in names:
        if name not in _KEYS | _SPANS:
            raise UsageError(f"--by: {quoted(name)} is unknown. {suggestion(name, _KEYS | _SPANS)}")
    if len(_SPANS.keys() & names) > 1:
        raise UsageError("--by takes only one of day, month and year.")
    return list(dict.fromkeys(names))


def _place(tally: Tally, span: str | None) -> tuple[Any, ...]:
    """In order of time, then of severity, and then the largest first."""
    levels = [*CODES["severity"], None]
    level = levels.index(tally.group.get("severity"))
    return tally.group.get(span or "") or "", level, -tally.alerts, str(tally.group)


def _rows(selection: Selection, keys: list[str]) -> Iterator[tuple[Any, ...]]:
    ids = selection.ids()
    firsts: dict[int, int] = {}
    for start in range(0, len(ids), _ALERTS_PER_STEP):
        step = [
            alert_id for alert_id in ids[start : start + _ALERTS_PER_STEP] if alert_id not in firsts
        ]
        firsts |= {
            key: chain[0].cap_alert_id for key, (chain, _) in chains(selection, step).items()
        }
    params = {
        "ids": array(ids),
        "chains": array([firsts[alert_id] for alert_id in ids]),
        "languages": languages.fallbacks(selection.conditions.languages),
        "any_status": bool(selection.conditions.status),
    }
    return selection.stream(
        _SQL["rows"],
        params,
        keys=", ".join(_KEYS[key] for key in keys),
        joins=_SQL["geocodes"] if "geocode" in keys else "",
        is_wanted=_IN_ONE_LANGUAGE if "event" in keys else "true",
        where=selection.limited,
    )


class _Counter:
    def __init__(self, span: str | None, zone: tzinfo) -> None:
        self._span = span
        self._zone = zone
        # Alerts, chains and seconds. A group ends with its day, month or year, or with None.
        self.totals: defaultdict[Group, list[int]] = defaultdict(lambda: [0, 0, 0])

    def add_chain(self, rows: Iterable[tuple[Any, ...]]) -> None:
        alerts: defaultdict[Group, set[int]] = defaultdict(set)
        periods: defaultdict[Group, list[Period]] = defaultdict(list)
        for _, alert_id, key, sent, start, end in rows:
            alerts[(*key, self._label(sent))].add(alert_id)
            if end and start < end:
                periods[tuple(key)].append((start, end))
        for group, ids in alerts.items():
            self.totals[group][0] += len(ids)
            self.totals[group][1] += 1
        for key, some in periods.items():
            for period in _united(some):
                for start, end in self._pieces(*period):
                    self.totals[(*key, self._label(start))][2] += round(
                        (end - start).total_seconds()
                    )

    def _label(self, instant: datetime) -> str | None:
        return self._span and instant.astimezone(self._zone).isoformat()[: _SPANS[self._span]]

    def _pieces(self, start: datetime, end: datetime) -> Iterator[Period]:
        """The period, cut where a day, month or year ends."""
        while self._span and (cut := self._next_start(start)) < end:
            yield start, cut
            start = cut
        yield start, end

    def _next_start(self, instant: datetime) -> datetime:
        day = instant.astimezone(self._zone).date()
        following = {
            "day": day + timedelta(days=1),
            "month": date(day.year + day.month // 12, day.month % 12 + 1, 1),
            "year": date(day.year + 1, 1, 1),
        }[self._span or ""]
        # Where clocks go back at midnight, it comes twice.
        midnights = (datetime.combine(following, time(fold=n), self._zone) for n in (0, 1))
        return next(cut for local in midnights if (cut := local.astimezone(UTC)) > instant)


def _united(periods: list[Period]) -> list[Period]:
    found: list[Period] = []
    for start, end in sorted(periods):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(end, found[-1][1])
        else:
            found.append((start, end))
    return found
