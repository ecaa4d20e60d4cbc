"""Counting alerts, chains and the time under warning, in groups."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from capstore.cap.versions import CODES
from capstore.common.levels import LEVELS
from capstore.common.text import quoted, suggestion
from capstore.db.connection import Database
from capstore.errors import UsageError
from capstore.query import stats_rows
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.figures import SPANS, Counter, Numbers, distinct, ranges
from capstore.query.filter_values import words
from capstore.query.filters import Filters, Words
from capstore.query.selection import Selection, selecting
from capstore.query.stats_rows import KEYS, Group, Matches

if TYPE_CHECKING:
    from capstore.geo.regions import Region

_KNOWN = (*KEYS, "region", *SPANS)
_HIGHEST_FIRST = {"severity": [*CODES["severity"], None], "level": [*reversed(LEVELS), None]}

# Hears what is being worked through, such as "alerts", how many are done, and of how many.
Progress = Callable[[str, int, int], None]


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
    # The time under any warning, up to now and within `since` and `until`. Overlaps count once.
    hours_covered: float = 0
    # The calendar days that have any such time.
    days_covered: int = 0
    # The median of its chains' lead times.
    lead_time: timedelta | None = None
    # Of its region, or else of its geocode. One in brackets is what alerts call the code's areas.
    name: str | None = None


class Tallies(list[Tally]):
    """A list of `Tally`. By region, `unplaced` is the number of areas that had no place, and so
    were not counted, and `partly_placed` of those that were counted only where they had one.
    """

    keys: Sequence[str] = ()
    regions: Sequence["Region"] = ()
    unplaced = 0
    partly_placed = 0


class LeadTime(NamedTuple):
    chain_id: int
    lead_time: timedelta
    level: str
    hazards: list[str]


def _quietly(*_: object) -> None:
    pass


def stats(
    database: Database,
    filters: Filters,
    by: Words = (),
    *,
    regions: "str | os.PathLike[str] | list[Region] | None" = None,
    min_overlap: float | str = 5,
    regions_layer: str | None = None,
    regions_crs: str | int | None = None,
    regions_field: str | None = None,
    audience: Audience = Audience.OWNER,
    on_progress: Progress | None = None,
) -> Tallies:
    reading = regions_layer, regions_crs, regions_field
    with selecting(database, Conditions(filters, audience)) as selection:
        if reading != (None, None, None):
            from capstore.query.regions import read_regions

            if regions is None or isinstance(regions, list):
                raise UsageError("--regions-layer, -crs and -field need --regions FILE.")
            regions = read_regions(selection.connection, regions, *reading)
        return tally(
            selection, by, regions=regions, min_overlap=min_overlap, on_progress=on_progress
        )


def tally(
    selection: Selection,
    by: Words = (),
    *,
    regions: "str | os.PathLike[str] | list[Region] | None" = None,
    min_overlap: float | str = 5,
    on_progress: Progress | None = None,
) -> Tallies:
    """As `stats`, within a snapshot that the caller holds."""
    found, tell = Tallies(), on_progress or _quietly
    names = found.keys = checked_keys(by, regions is not None)
    percent = checked_overlap(min_overlap)
    keys = [name for name in names if name in KEYS]
    span = next((name for name in names if name in SPANS), None)
    if by_region := "region" in names:
        from capstore.query.regions import read_regions

        if not isinstance(regions, list):
            regions = read_regions(selection.connection, regions)
        found.regions = regions
        found.unplaced, found.partly_placed = stats_rows.count_unplaced(selection)
    matches = stats_rows.read(selection, keys, by_region, partial(tell, "alerts"))
    lead_times = stats_rows.lead_seconds(selection, matches.chain_ids, partial(tell, "chains"))
    zone, window = selection.conditions.zone, stats_rows.window(selection)
    counter = Counter(matches.rows, lead_times, zone, span, window)

    def count(subset: Numbers, region: "Region | None" = None) -> None:
        known, size = {"region": region.code} if region else {}, len(found)
        for group, rows in _grouped(matches, subset):
            for label, figures in counter.figures(rows):
                values = dict(zip([*keys, span], [*group, label], strict=True))
                name = region.name if region else matches.names.get(values.get("geocode"))
                group_of = {key: known.get(key, values.get(key)) for key in names}
                found.append(Tally(group_of, *figures, name))
        if len(found) == size and (region or not names):
            zeros = {key: known.get(key) for key in names}
            found.append(Tally(zeros, 0, 0, 0, name=region.name if region else None))

    if by_region:
        for region, subset in _by_region(selection, matches, found.regions, percent, tell):
            count(subset, region)
    else:
        count(np.arange(len(matches.kinds)))
    found.sort(key=lambda item: _place(item, span))
    return found


def lead_times(selection: Selection) -> list[LeadTime]:
    """Of each selected chain that has one, with the level and hazards of its selected infos."""
    chains = list(stats_rows.peaks(selection))
    ids = np.array([chain[0] for chain in chains], np.int64)
    seconds = stats_rows.lead_seconds(selection, ids, _quietly).tolist()
    return [
        LeadTime(chain_id, timedelta(seconds=lead), level, hazards)
        for (chain_id, level, hazards), lead in zip(chains, seconds, strict=True)
        if not math.isnan(lead)
    ]


def checked_keys(by: Words, has_regions: bool = False) -> list[str]:
    names = [word.strip().lower() for text in words(by, "by") for word in text.split(",")]
    for name in names:
        if name not in _KNOWN:
            raise UsageError(f"--by: {quoted(name)} is unknown. {suggestion(name, _KNOWN)}")
    if len(SPANS.keys() & names) > 1:
        raise UsageError("--by takes only one of day, month and year.")
    return list(dict.fromkeys(["region"] * (has_regions and "region" not in names) + names))


def checked_overlap(value: float | str) -> float:
    try:
        percent = float(str(value).strip().removesuffix("%"))
    except ValueError:
        percent = math.nan
    if not 0 <= percent <= 100:
        raise UsageError("--min-overlap takes a percentage from 0 to 100, such as 5.")
    return percent


def _place(item: Tally, span: str | None) -> tuple[Any, ...]:
    """In order of time, then of severity and level, and then the largest first."""
    ranks = [order.index(item.group.get(key)) for key, order in _HIGHEST_FIRST.items()]
    covered = item.hours_covered if "region" in item.group else 0
    # A region with no warning has no day either, and comes last.
    label = item.group.get(span or "") or "none"
    return label, ranks, -covered, -item.alerts, str(item.group)


def _by_region(
    selection: Selection,
    matches: Matches,
    regions: Sequence["Region"],
    percent: float,
    tell: Progress,
) -> Iterator[tuple["Region", Numbers]]:
    """Each region with its rows. A footprint is overlaid once, however many alerts have it."""
    from capstore.query.regions import footprints_by_region

    order = np.argsort(matches.footprint_ids, kind="stable")
    ids = distinct(matches.footprint_ids)
    starts = np.append(np.searchsorted(matches.footprint_ids[order], ids), len(order))
    places = footprints_by_region(
        selection.connection, regions, ids, percent, partial(tell, "shapes")
    )
    for done, (region, own) in enumerate(zip(regions, places, strict=True), 1):
        own.sort()
        yield region, order[ranges(starts[own], starts[own + 1])]
        tell("regions", done, len(regions))


def _grouped(matches: Matches, subset: Numbers) -> Iterator[tuple[Group, Numbers]]:
    if not len(subset):
        return
    subset = subset[np.argsort(matches.kinds[subset], kind="stable")]
    parts: defaultdict[Group, list[Numbers]] = defaultdict(list)
    for rows in np.split(subset, np.flatnonzero(np.diff(matches.kinds[subset])) + 1):
        for group in matches.groups[matches.kinds[rows[0]]]:
            parts[group].append(rows)
    for group, some in parts.items():
        yield group, np.concatenate(some)
