"""Each issuer's quality: its messages' findings, and the faults that only a store can see."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from capstore.cap.findings import Finding
from capstore.cap.quality import FindingCounter, FindingShare, IssuerQuality, in_order
from capstore.common.text import quoted
from capstore.db import statements
from capstore.db.connection import Database
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.conditions import UNPLACED, Conditions
from capstore.query.filter_values import words
from capstore.query.filters import Filters, Words
from capstore.query.selection import Selection, selecting

_SQL = statements.load(__file__)


class _Check(NamedTuple):
    unit: str
    detail: str
    remedy: str


# Each has a statement of its name.
_CHECKS = {
    "reference-to-nothing": _Check(
        "messages",
        "it updates or cancels {}, and no such message is known.",
        "Name the earlier message exactly, and publish it. The archive may also lack it.",
    ),
    "area-without-place": _Check(
        "areas",
        "the area {} has no shape, and no geocode with a boundary.",
        "Give a <polygon>, or load the boundaries of its geocodes.",
    ),
    "ends-by-vanishing": _Check(
        "chains",
        "it left the issuer's list at {}, before it expired.",
        "Send a Cancel, or an Update that names it.",
    ),
}


def is_by_finding(by: Words, *others: object) -> bool:
    """Whether `stats` is asked for this tally. `others` are its options that don't apply here."""
    names = {word.strip().lower() for text in words(by, "by") for word in text.split(",")}
    if "finding" not in names:
        return False
    if names - {"finding", "sender"}:
        raise UsageError("--by finding is by sender, and takes no other key. Use the filters.")
    if any(other is not None for other in others):
        raise UsageError("--by finding takes no regions and no -o. For a file, use --format csv.")
    return True


def quality(database: Database, filters: Filters) -> list[IssuerQuality]:
    with selecting(database, Conditions(filters, Audience.OWNER)) as selection:
        return quality_of(selection)


def quality_of(selection: Selection) -> list[IssuerQuality]:
    conditions = selection.conditions
    parts = {
        "where": selection.limited,
        "chain": conditions.chain_column,
        "unplaced": UNPLACED,
        "is_visible": conditions.visible("a"),
        "target_is_visible": conditions.visible("target"),
    }
    more: defaultdict[str | None, list[FindingShare]] = defaultdict(list)
    for sender, share in _checked(selection, parts):
        more[sender].append(share)
    delays = {
        sender: {"polled": polled, "median_delay": median, "p90_delay": p90}
        for sender, polled, median, p90 in selection.rows(_SQL["delays"], **parts)
    }
    return [
        replace(
            issuer,
            findings=in_order(issuer.findings + more[issuer.sender]),
            **delays.get(issuer.sender, {}),
        )
        for issuer in _counted(selection).issuers()
    ]


def _counted(selection: Selection) -> FindingCounter:
    counter = FindingCounter()
    for sender, messages in selection.rows(_SQL["messages"], where=selection.limited):
        counter.add_faultless(sender, messages)
    rows = selection.stream(_SQL["findings"], {}, where=selection.limited)
    for (_, sender, identifier), own in groupby(rows, itemgetter(0, 1, 2)):
        counter.add(sender, identifier, (Finding(*row[3:]) for row in own))
    return counter


def _checked(selection: Selection, parts: dict[str, str]) -> Iterator[tuple[str, FindingShare]]:
    for code, (unit, detail, remedy) in _CHECKS.items():
        statement = _SQL[code.replace("-", "_")]
        for sender, count, total, example in selection.rows(statement, **parts):
            if count:
                identifier, value = example
                if value is None:
                    said = "it has an <info> with no <area>."
                else:
                    said = detail.format(value if unit == "chains" else quoted(value, 160))
                share = FindingShare(code, "warning", count, total, unit, identifier, said, remedy)
                yield sender, share
