"""The Norway archive, worked out from its XML with no database and none of capstore's code."""

from collections import defaultdict
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

from lxml import etree

from tests.support.places import met_alerts


class Row(NamedTuple):
    """One info, or a message that has none."""

    identifier: str
    # The identifier of its chain's first message.
    chain: str
    sent: datetime
    severity: str | None
    event_type: str | None
    polygon: str | None
    # None for what is no warning.
    period: tuple[datetime, datetime] | None
    onset: datetime | None


def _times(element, name):
    return [datetime.fromisoformat(x.text) for x in element.iterfind("{*}" + name)]


@cache
def rows():
    roots = {x.findtext("{*}identifier"): x for x in map(etree.fromstring, met_alerts())}
    sents = {name: _times(root, "sent")[0] for name, root in roots.items()}
    ended, chain = {}, {name: {name} for name in roots}
    for name, root in roots.items():
        if root.findtext("{*}msgType") in ("Update", "Cancel"):
            for reference in (root.findtext("{*}references") or "").split():
                (_, target, named), sent = reference.split(","), sents[name]
                # A reference with the wrong time names only what was sent before it.
                if (own := sents.get(target)) and (
                    own < sent or own == datetime.fromisoformat(named)
                ):
                    ended[target] = min(sent, ended.get(target, sent))
                joined = chain[name] | chain.get(target, {target})
                chain.update(dict.fromkeys(joined, joined))
    found = []
    for name, root in roots.items():
        first = min(
            chain[name] & roots.keys(),
            key=lambda x: (sents[x], roots[x].findtext("{*}msgType") != "Alert"),
        )
        warns = root.findtext("{*}status") == "Actual" and root.findtext("{*}msgType") != "Cancel"
        infos = root.findall("{*}info")
        found += [Row(name, first, sents[name], *[None] * 5)] * (not infos)
        for item in infos:
            severity, period = item.findtext("{*}severity"), None
            is_green = severity == "Minor" and b"1; green" in etree.tostring(item)
            if warns and item.findtext("{*}responseType") != "AllClear" and not is_green:
                (end,) = _times(item, "expires")
                start = max([sents[name], *_times(item, "effective")])
                period = start, min(end, ended.get(name, end))
            what = item.findtext("{*}eventCode/{*}value"), item.findtext("{*}area/{*}polygon")
            onset = min(_times(item, "onset"), default=None)
            found.append(Row(name, first, sents[name], severity, *what, period, onset))
    return found


@cache
def lead_times():
    """By chain, of those that have one."""
    firsts = defaultdict(list)
    for row in rows():
        if row.identifier == row.chain and row.period:
            firsts[row.chain].append((row.onset or row.period[0]) - row.sent)
    return {chain: min(some) for chain, some in firsts.items()}


def united_hours(periods):
    total, reached = timedelta(), None
    for start, end in sorted(period for period in periods if period[0] < period[1]):
        reached = reached or start
        total += max(end - max(start, reached), timedelta())
        reached = max(reached, end)
    return total / timedelta(hours=1)


def figures(some):
    """Alerts, chains and hours."""
    periods = defaultdict(list)
    for row in some:
        periods[row.chain] += [row.period] if row.period else []
    hours = sum(map(united_hours, periods.values()))
    return len({row.identifier for row in some}), len(periods), hours
