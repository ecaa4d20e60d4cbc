"""A chain's life along an axis of time, whose marks suit its length."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

from capstore.export.report import labels
from capstore.query.review import LargeChain

WIDTH = 330
_MOST_MARKS = 7
# Chains that all lie within this time share one axis, so that they can be compared.
_SHARED = timedelta(days=12)
# A warning may claim to last for centuries.
_FURTHEST_AHEAD = timedelta(days=7)
_STEP_HOURS = (1, 3, 6, 12, 24, 48, 96, 168, 336)
_STEP_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 600, 1200, 6000, 24000)

Span = tuple[datetime, datetime]


class Bar(NamedTuple):
    x: float
    width: float
    level: str
    is_under_way: bool


class Timeline(NamedTuple):
    chain: LargeChain
    bars: list[Bar]
    # Where its messages were sent.
    dots: list[int]
    marks: list[tuple[float, str]]
    is_shared: bool


def drawn(chains: Sequence[LargeChain], zone: tzinfo, now: datetime) -> list[Timeline]:
    if not chains:
        return []
    spans = [_span(chain, now) for chain in chains]
    whole = min(start for start, _ in spans), max(end for _, end in spans)
    is_shared = whole[1] - whole[0] <= _SHARED
    return [
        _timeline(chain, whole if is_shared else span, zone, is_shared)
        for chain, span in zip(chains, spans, strict=True)
    ]


def _span(chain: LargeChain, now: datetime) -> Span:
    start = min(chain.sent[0], *(spell.start for spell in chain.spells))
    end = max(chain.sent[-1], *(spell.end for spell in chain.spells))
    end = min(end, max(now, chain.sent[-1]) + _FURTHEST_AHEAD)
    # In UTC, as Python subtracts two times of one zone by their clocks.
    return start.astimezone(UTC), max(end.astimezone(UTC), start + timedelta(hours=2))


def _timeline(chain: LargeChain, span: Span, zone: tzinfo, is_shared: bool) -> Timeline:
    start, end = span

    def x(instant: datetime) -> float:
        return round(8 + (WIDTH - 16) * ((min(instant, end) - start) / (end - start)), 1)

    bars = [
        Bar(x(spell.start), max(1, x(spell.end) - x(spell.start)), spell.level, spell.is_under_way)
        for spell in chain.spells
    ]
    dots = sorted({round(x(instant)) for instant in chain.sent})
    marks = [(x(instant), text) for instant, text in _marks(span, zone) if start <= instant <= end]
    return Timeline(chain, list(dict.fromkeys(bars)), dots, marks, is_shared)


def _marks(span: Span, zone: tzinfo) -> Iterator[tuple[datetime, str]]:
    """At round times on the zone's clocks. Some lie outside the span."""
    first, last = (instant.astimezone(zone) for instant in span)
    hours = (span[1] - span[0]) / timedelta(hours=1)
    if step := next((step for step in _STEP_HOURS if hours / step <= _MOST_MARKS), None):
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
        for offset in range(0, int(hours) + 26, step):
            local = midnight + timedelta(hours=offset)
            yield local, f"{local:%H:%M}" if local.hour else labels.short_day(local)
        return
    step = next(step for step in _STEP_MONTHS if hours / 730 / step < _MOST_MARKS - 1)
    for number in range(first.year * 12, last.year * 12 + 12):
        if number % step == 0:
            local = datetime(number // 12, number % 12 + 1, 1, tzinfo=zone)
            yield local, labels.month(local) if step < 12 else str(local.year)
