"""What a watch would have told over the stored archive, had each message arrived as it was sent."""

from collections import defaultdict, deque
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from capstore.db.connection import Database
from capstore.errors import InputError
from capstore.query.selection import Selection, selecting
from capstore.watch import places
from capstore.watch.areas import ChainArea, may_concern, read_areas, read_messages
from capstore.watch.coverage import Coverage
from capstore.watch.news import ChainComparison, News, Told, messages
from capstore.watch.rule import WatchRule
from capstore.watch.standing import Data

_CHAINS = """
SELECT m.{chain}, count(DISTINCT f.cap_alert_id) FILTER (WHERE {uncertain})
{source} JOIN cap_internal.chain_member m USING (cap_alert_id)
WHERE {where} GROUP BY 1 ORDER BY 1
"""
_SPAN = "tstzrange(%(since)s::timestamptz - interval '1 second', %(until)s)"
_IN_SPAN = f"(f.period && {_SPAN} OR f.pending && {_SPAN})"
_CHAINS_PER_STEP = 500


class Replayed(NamedTuple):
    # In order of time, each with `at`.
    messages: list[Data]
    # How many alerts could not be tested for the places.
    untested: int


def replay(
    database: Database, rule: WatchRule, since: datetime | None, until: datetime | None
) -> Replayed:
    """The watch is taken to have run all along, so a chain may be first heard of as it ends."""
    reading = places.read(rule.filters)
    if reading and not reading.is_whole:
        raise InputError(reading.problems[0])
    coverage = Coverage(rule, reading.places if reading else None)
    looks: defaultdict[datetime, list[News]] = defaultdict(list)
    with selecting(database, rule.conditions()) as selection:
        until = until or selection.at
        rows = selection.rows(
            _CHAINS,
            {"since": since and min(since, until), "until": until},
            chain=selection.conditions.chain_column,
            where=selection.conditions.where(when=False, among=_IN_SPAN),
            uncertain=coverage.untestable,
        )
        for start in range(0, len(rows), _CHAINS_PER_STEP):
            ids = [row[0] for row in rows[start : start + _CHAINS_PER_STEP]]
            for areas in _chains(selection, rule, coverage, ids):
                for at, news in _follow(rule, coverage, areas, until):
                    if news and (since is None or at >= since):
                        looks[at] += news
    told = [data | {"at": at.isoformat()} for at in sorted(looks) for data in messages(looks[at])]
    return Replayed(told, sum(row[1] for row in rows))


def _chains(
    selection: Selection, rule: WatchRule, coverage: Coverage, ids: list[int]
) -> list[list[ChainArea]]:
    by_chain = read_areas(selection, coverage, (), dict.fromkeys(ids))
    wanted = [areas for areas in by_chain.values() if may_concern(rule, areas)]
    read_messages(selection, [area for areas in wanted for area in areas])
    return wanted


def _follow(
    rule: WatchRule, coverage: Coverage, areas: list[ChainArea], until: datetime
) -> Iterator[tuple[datetime, list[News]]]:
    """Look at one chain whenever anything in it is sent, starts or ends."""
    warnings = [area for area in areas if area.warns]
    moments = {area.sent for area in warnings} | {area.match.ends_at for area in warnings}
    if rule.waits_for_start:
        moments |= {rule.start_of(area.match) for area in warnings}
    coming, window = deque(areas), list[ChainArea]()
    told: list[Told] = []
    for at in sorted(moment for moment in moments if moment < until):
        while coming and coming[0].sent <= at:
            window.append(coming.popleft())
        found = ChainComparison(rule, coverage, window, told, at)
        yield at, found.news
        told = found.told
        # Whole messages stay or go, as in a live look. So a long chain costs no more than its size.
        lasting = {area.match.cap_alert_id for area in window if area.is_current(at)}
        window = [area for area in window if area.match.cap_alert_id in lasting]
