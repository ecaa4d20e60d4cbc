"""The arithmetic of `stats`, on arrays: a region's rows are too many to take one at a time.

Times are whole seconds since 1970.
"""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]

# How much of an ISO date names each.
SPANS = {"day": 10, "month": 7, "year": 4}
_DAY = 86400
_EPOCH = date(1970, 1, 1)
# Longer than from the year 1 to any now. Times that are moved by multiples of it never meet.
_AGE = 1 << 37


class Rows(NamedTuple):
    """Each row is one period of one alert. Chains and alerts are numbered from 0."""

    chain: Numbers
    alert: Numbers
    # 0 for a warning that was sent before the selected span, and only reaches into it.
    is_selected: Numbers
    sent: Numbers
    start: Numbers
    end: Numbers


class Figures(NamedTuple):
    alerts: int
    chains: int
    hours: float
    hours_covered: float
    days_covered: int
    lead_time: timedelta | None


class Counter:
    """Gives the figures of any subset of the rows."""

    def __init__(
        self,
        rows: Rows,
        lead_times: NDArray[np.float64],
        zone: tzinfo,
        span: str | None,
        window: tuple[datetime | None, datetime | None],
    ) -> None:
        """`lead_times` has each chain's seconds, or NaN. The covered time is cut to `window`."""
        self._rows, self._lead_times = rows, lead_times
        since, until = window
        self._since = round(since.timestamp()) if since else -_AGE
        self._until = round(until.timestamp()) if until else _AGE
        days, self._midnights = _days_of(rows, zone)
        self._labels: list[str | None] = [None]
        # Where each day, month or year starts.
        self._cuts = np.array([-_AGE])
        if span:
            names = np.array([day.isoformat()[: SPANS[span]] for day in days], str)
            labels, firsts = np.unique(names, return_index=True)
            self._labels, self._cuts = labels.tolist(), self._midnights[firsts]
        self._sent_in = np.searchsorted(self._cuts, rows.sent, "right") - 1

    def figures(self, subset: Numbers) -> Iterator[tuple[str | None, Figures]]:
        """For each day, month or year that has any, or else once, with None."""
        rows, size = self._rows, len(self._labels)
        own = subset[rows.is_selected[subset] > 0]
        sent_in = self._sent_in[own] * _AGE
        alerts = np.bincount(distinct(sent_in + rows.alert[own]) // _AGE, minlength=size)
        label_of, chain = np.divmod(distinct(sent_in + rows.chain[own]), _AGE)
        chains = np.bincount(label_of, minlength=size)
        lead_times = _medians(label_of, self._lead_times[chain], size)

        own = own[rows.start[own] < rows.end[own]]
        # Each chain is moved to an age of its own, so that one union does them all.
        shift = rows.chain[own] * _AGE + _AGE // 2
        united = _united(rows.start[own] + shift, rows.end[own] + shift)
        label_of, start, end = self._pieces(*(times % _AGE - _AGE // 2 for times in united))
        seconds = np.bincount(label_of, end - start, size)

        start = np.maximum(rows.start[subset], self._since)
        end = np.minimum(rows.end[subset], self._until)
        label_of, start, end = self._pieces(*_united(start[start < end], end[start < end]))
        covered = np.bincount(label_of, end - start, size)
        first, last = (np.searchsorted(self._midnights, at, "right") for at in (start, end - 1))
        # A day that the period before has already reached counts once.
        first[1:] += first[1:] == last[:-1]
        days = np.bincount(label_of, last - first + 1, size)

        for at in np.flatnonzero(alerts + seconds + covered):
            lead_time = None if np.isnan(lead_times[at]) else timedelta(seconds=lead_times[at])
            hours = float(seconds[at] / 3600), float(covered[at] / 3600)
            counts = int(alerts[at]), int(chains[at])
            yield self._labels[at], Figures(*counts, *hours, int(days[at]), lead_time)

    def _pieces(self, start: Numbers, end: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """The periods, cut where a day, month or year ends, each with the number of its own."""
        first, last = (np.searchsorted(self._cuts, at, "right") - 1 for at in (start, end - 1))
        label_of, counts = ranges(first, last + 1), last + 1 - first
        following = np.append(self._cuts[1:], _AGE)
        return (
            label_of,
            np.maximum(np.repeat(start, counts), self._cuts[label_of]),
            np.minimum(np.repeat(end, counts), following[label_of]),
        )


def distinct(values: Numbers) -> Numbers:
    """In rising order. Several times quicker than `np.unique`."""
    values = np.sort(values)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def ranges(starts: Numbers, stops: Numbers) -> Numbers:
    """The numbers of all these ranges, one range after the other."""
    counts = stops - starts
    found: Numbers = np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())
    return found


def _united(start: Numbers, end: Numbers) -> tuple[Numbers, Numbers]:
    # There is a gap wherever as many periods have ended as have started.
    start, end = np.sort(start), np.sort(end)
    is_gap = start[1:] > end[:-1]
    return np.append(start[:1], start[1:][is_gap]), np.append(end[:-1][is_gap], end[-1:])


def _medians(group: Numbers, values: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    is_known = ~np.isnan(values)
    group, values = group[is_known], values[is_known]
    values = np.sort(values) if size == 1 else values[np.lexsort((values, group))]
    counts = np.bincount(group, minlength=size)
    medians = np.full(size, np.nan)
    firsts, some = (np.cumsum(counts) - counts)[counts > 0], counts[counts > 0]
    medians[counts > 0] = (values[firsts + (some - 1) // 2] + values[firsts + some // 2]) / 2
    return medians


def _days_of(rows: Rows, zone: tzinfo) -> tuple[list[date], Numbers]:
    """The days that any row may touch, and when each starts. A stray date adds only a few."""
    lasts = rows.start < rows.end
    first = np.append(rows.sent, rows.start[lasts]) // _DAY - 1
    last = np.append(rows.sent, rows.end[lasts]) // _DAY + 1
    days = [_EPOCH + timedelta(number) for number in ranges(*_united(first, last + 1)).tolist()]
    # Where clocks skip midnight, this is the change. Where it comes twice, it is the first.
    starts = np.array([datetime.combine(day, time(), zone).timestamp() for day in days], np.int64)
    # A zone that moved across the date line has skipped a whole day.
    is_real = np.diff(starts, append=_AGE) > 0
    return [day for day, kept in zip(days, is_real, strict=True) if kept], starts[is_real]
