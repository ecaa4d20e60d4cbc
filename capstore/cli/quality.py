"""The tally of findings, as `stats --by finding` and `validate` print it."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import Any

from capstore.cap.quality import IssuerQuality, percent_text
from capstore.cli import formats
from capstore.cli.common import show
from capstore.common.text import counted, one_line
from capstore.common.times import rough_duration

_OF_FINDING = ["level", "count", "total", "unit", "percent", "example", "detail", "remedy"]
_OF_ISSUER = ["messages", "polled", "median_delay_seconds", "p90_delay_seconds"]
_HEADER = ["sender", "finding", *_OF_FINDING, *_OF_ISSUER]


def print_quality(issuers: list[IssuerQuality], format: str) -> None:
    if format == "json":
        formats.print_json_array(dict(zip(_HEADER, row, strict=True)) for row in _rows(issuers))
    elif format == "csv":
        formats.print_csv(_HEADER, _rows(issuers))
    else:
        show("\n\n".join("\n".join(_lines(issuer)) for issuer in issuers) or "No messages.")


def _rows(issuers: Iterable[IssuerQuality]) -> Iterator[list[Any]]:
    """An issuer with no finding has a row too."""
    for issuer in issuers:
        delays = map(_seconds, (issuer.median_delay, issuer.p90_delay))
        own = [issuer.messages, issuer.polled, *delays]
        for item in issuer.findings:
            values = (getattr(item, name) for name in _OF_FINDING)
            cells = [round(value, 4) if isinstance(value, float) else value for value in values]
            yield [issuer.sender, item.code, *cells, *own]
        if not issuer.findings:
            yield [issuer.sender, None, *[None] * len(_OF_FINDING), *own]


def _seconds(span: timedelta | None) -> int | None:
    return None if span is None else round(span.total_seconds())


def _lines(issuer: IssuerQuality) -> Iterator[str]:
    if issuer.sender is None:
        yield f"Unreadable: {counted(issuer.messages, 'message')}"
    else:
        verdict = "" if issuer.findings else ", no findings"
        yield f"{one_line(issuer.sender)}: {counted(issuer.messages, 'message')}{verdict}"
    for item in issuer.findings:
        total = counted(item.total, item.unit.removesuffix("s"))
        share = percent_text(item.percent)
        yield f"  {share:>6}  {item.code} ({item.level}): {item.count:,} of {total}"
        yield f"          Example: {one_line(f'{item.example}: {item.detail}')}"
        if item.remedy:
            yield f"          Remedy: {item.remedy}"
    if issuer.median_delay is not None and issuer.p90_delay is not None:
        yield (
            f"  Delay from sent to arrival: median {rough_duration(issuer.median_delay)}, 9 in 10 "
            f"within {rough_duration(issuer.p90_delay)}, of {counted(issuer.polled, 'message')}"
        )
