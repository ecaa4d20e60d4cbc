"""Gathering the report's figures from one snapshot, and writing its page."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from capstore.cap.quality import percent_text
from capstore.common.levels import LEVELS
from capstore.common.palette import BY_LEVEL
from capstore.common.text import counted
from capstore.common.times import rough_duration
from capstore.db.connection import Database
from capstore.errors import UsageError
from capstore.export.job import ExportReport
from capstore.export.output import Output, explained, path_of, writing
from capstore.export.report import calendars, labels, maps, timelines
from capstore.export.report.options import ReportOptions
from capstore.net.urls import is_url, redact
from capstore.query import review
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filter_values import option
from capstore.query.filters import Filters, given
from capstore.query.quality import quality_of
from capstore.query.regions import Region, read_regions
from capstore.query.selection import Selection, selecting
from capstore.query.stats import Tally, lead_times, tally

_CHAINS_OF_EACH_KIND = 5
_MOST_ISSUERS = 20
# Each class of lead time ends at so many hours, which it includes.
_LEAD_HOURS = (0, 1, 6, 12, 24, 48)
_LEAD_NAMES = (
    *("None: already under way", "Up to 1 hour", "1 to 6 hours", "6 to 12 hours"),
    *("12 to 24 hours", "1 to 2 days", "Over 2 days"),
)
# The page tells these in its own words.
_TOLD_ELSEWHERE = ("since", "until", "timezone", "scope", "language")


class Stack(NamedTuple):
    """One bar of a chart, and its row of the table."""

    name: str
    # Chains, by level.
    parts: Counter[str]
    tally: Tally | None = None


def write(
    database: Database, output: Output, filters: Filters, options: ReportOptions
) -> ExportReport:
    if (path := path_of(output)) and path.suffix.lower() == ".pdf":
        raise UsageError("A report is HTML. Name a .html file, and print that to PDF in a browser.")
    conditions = Conditions(filters, Audience.READERS)
    # The file is opened first, so that a wrong path is told before anything is counted.
    with explained(output), writing(output) as file, selecting(database, conditions) as selection:
        values = _values(selection, filters, options)
        done = ExportReport(
            alerts=values["total"].alerts,
            features=values["total"].chains,
            not_public=selection.not_public(),
            unplaced=selection.unplaced(),
            not_actual=values["overview"].not_actual,
        )
        for text in _template().generate(values):
            file.write(text.encode())
    return done


def _values(selection: Selection, filters: Filters, options: ReportOptions) -> dict[str, Any]:
    conditions = selection.conditions
    overlap, regions = options.checked_overlap(), _regions(selection, options)
    (total,), overview = tally(selection), review.overview(selection)
    values: dict[str, Any] = {"total": total, "overview": overview, "calendar": None}
    if total.alerts or total.hours_covered:
        values |= _figures(selection, overview)
        values |= _maps(selection, regions, overlap, values["levels"])
    return values | {
        "title": options.title or "Warnings",
        "period": _period(conditions, values["calendar"]),
        "blanks": _blanks(conditions, values["calendar"], overview.now),
        "is_cut": bool(conditions.since or conditions.until) and not filters.whole_chains,
        "whole_chains": filters.whole_chains,
        "filters": " ".join(_as_options(filters)),
        "scopes": [] if set(conditions.scopes) <= {"Public"} else sorted(set(conditions.scopes)),
        "zone": conditions.zone,
        "any_status": bool(conditions.status),
        "min_overlap": overlap,
        "attribution": options.attribution,
    }


def _regions(selection: Selection, options: ReportOptions) -> list[Region] | None:
    if options.regions is None:
        return None
    reading = options.regions_layer, options.regions_crs, options.regions_field
    return read_regions(selection.connection, options.regions, *reading)


def _maps(
    selection: Selection, regions: list[Region] | None, overlap: float, levels: list[Tally]
) -> dict[str, Any]:
    boxes = [] if regions else review.boxes(selection)
    if not (regions or boxes):
        return {"atlas": None}
    atlas = maps.Atlas(selection, regions or [], boxes, overlap)
    drawn = [atlas.by_time()]
    # Everyday warnings fill the first map, and would hide where a storm struck.
    if sum(bool(row.hours_covered) for row in levels) > 1 and (second := atlas.by_level()).rows:
        drawn.append(second)
    return {"atlas": atlas, "maps": drawn}


def _figures(selection: Selection, overview: review.Overview) -> dict[str, Any]:
    def count(by: Sequence[str]) -> list[Tally]:
        return tally(selection, by)

    by_hazard: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for row in count(["hazard", "level"]):
        by_hazard[row.group["hazard"]][str(row.group["level"])] = row.chains
    hazards = [
        Stack(labels.hazard(name), by_hazard[name], row)
        for row in sorted(count(["hazard"]), key=lambda row: -row.chains)
        if (name := row.group["hazard"])
    ]
    leads = [Stack(name, Counter()) for name in _LEAD_NAMES]
    for item in lead_times(selection):
        leads[bisect_left(_LEAD_HOURS, item.lead_time / timedelta(hours=1))].parts[item.level] += 1
    chains = list(review.largest_chains(selection, _CHAINS_OF_EACH_KIND))
    return {
        "calendar": calendars.drawn(count),
        "hazards": hazards,
        "levels": [row for row in count(["level"]) if row.group["level"]],
        "leads": leads if any(stack.parts for stack in leads) else [],
        "timelines": timelines.drawn(chains, selection.conditions.zone, overview.now),
        "issuers": quality_of(selection),
    }


def _period(conditions: Conditions, calendar: calendars.Calendar | None) -> str:
    """What was asked for, or else what was found."""
    since, until = (
        time and time.astimezone(conditions.zone) for time in (conditions.since, conditions.until)
    )
    if since and until and any(time.hour or time.minute for time in (since, until)):
        return " to ".join(labels.moment(time, conditions.zone) for time in (since, until))
    first: date | None = since.date() if since else calendar.first if calendar else None
    last = (until - timedelta(seconds=1)).date() if until else calendar.last if calendar else None
    if first and last and calendar and calendar.unit == "year" and not (since and until):
        # Such a calendar knows only the months.
        return f"{labels.month(first)} to {labels.month(last)}"
    if first and last:
        return labels.days(first, last)
    return f"from {labels.day(first)}" if first else f"to {labels.day(last)}" if last else ""


def _blanks(conditions: Conditions, calendar: calendars.Calendar | None, now: datetime) -> str:
    """The start and the end of the period, if nothing was found there."""
    if not calendar or calendar.unit == "year":
        return ""
    since, until, zone = conditions.since, conditions.until, conditions.zone
    found = []
    if since and since.astimezone(zone).date() < calendar.first:
        found.append(f"before {labels.day(calendar.first)}")
    if until and (min(until, now) - timedelta(seconds=1)).astimezone(zone).date() > calendar.last:
        found.append(f"after {labels.day(calendar.last)}")
    return " or ".join(found)


def _as_options(filters: Filters) -> Iterator[str]:
    """The page may be published, so it names no folder, and no secret in an address."""
    for name, value in given(filters).items():
        if name in _TOLD_ELSEWHERE:
            continue
        texts = list(map(str, value if isinstance(value, list | tuple | set) else [value]))
        if name in ("intersects", "source"):
            texts = [redact(text) if is_url(text) else Path(text).name for text in texts]
        yield option(name) if value is True else f"{option(name)} {','.join(texts)}"


@cache
def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters.update(
        number=lambda value: "<1" if 0 < value < 0.5 else f"{value:,.0f}",
        lead=_lead,
        duration=rough_duration,
        percent=percent_text,
        counted=counted,
        cut=labels.cut,
        level=labels.level,
        state=labels.state,
        moment=labels.moment,
        r=partial(round, ndigits=1),
    )
    templates.globals.update(
        LEVELS=LEVELS[::-1],
        STYLES=BY_LEVEL.styles,
        MOST_ISSUERS=_MOST_ISSUERS,
        AXIS=timelines.WIDTH,
    )
    return templates.get_template("report.html")


def _lead(span: timedelta | None) -> str:
    if span is None:
        return "–"
    if not span:
        return "none"
    return f"{rough_duration(-span)} late" if span < timedelta(0) else rough_duration(span)
