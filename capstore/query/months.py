"""A selection by month, with a checksum that changes whenever a month's features could.

The checksum is of the stored rows themselves. So it needs no log of changes, and can't miss one
that was made in SQL, by another process, or by restoring a backup.
"""

import copy
from array import array as packed
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from capstore.db import statements
from capstore.db.connection import array
from capstore.query.conditions import CHAIN_ID
from capstore.query.matches import MATCH_COLUMNS
from capstore.query.selection import Selection

_SQL = statements.load(__file__)
# Four times as quick as a row's text, but blind to a decimal's sign. So only for texts and keys.
_PLAIN = "hash_record_extended({}, 0)"
# Each table that a flattened feature is read from, and what counts of its row. Polygons and circles
# count through their footprints.
CONTENTS = {
    **{
        f"cap.{table} t": "t"
        for table in ("cap_alert", "alert_info", "resource", "area", "event_location")
    },
    **{
        f"cap.{table} t": _PLAIN.format("t")
        for table in (
            *("cap_alert_code", "cap_address", "incident", "alert_info_category"),
            *("alert_info_response_type", "alert_info_parameter"),
        )
    },
    **{
        f"cap.{owner}_{code} t JOIN cap.{code} c USING ({code}_id)": _PLAIN.format("ROW(t.*, c.*)")
        for owner, code in (("alert_info", "event_code"), ("area", "geo_code"))
    },
    # Without the alert that it resolves to, which no feature shows.
    "cap.reference t": "cap_alert_id, reference_id, reference_text, from_parameter",
}
_CONTENTS = " UNION ALL ".join(
    _SQL["content"].format(tables=tables, row=row, seed=seed)
    for seed, (tables, row) in enumerate(CONTENTS.items(), 1)
)


@dataclass
class Month:
    checksum: int = 0
    # Of its alerts or chains.
    ids: "packed[int]" = field(default_factory=lambda: packed("q"))


def months(selection: Selection, *, chains: bool) -> dict[str, Month]:
    """By names such as 2022-01, in the filters' zone. A chain's is that of its first message."""
    parts: dict[str, Any] = {
        "columns": ", ".join(MATCH_COLUMNS.values()),
        "where": selection.limited,
    }
    if chains:
        parts["columns"] += f", {_SQL['chain_columns']}"
        parts["where"] = selection.conditions.in_chains_of(selection.limited)
        parts |= {"key": CHAIN_ID, "time": _SQL["issued_at"].format(chain_id=CHAIN_ID)}
    else:
        parts |= {"key": "f.cap_alert_id", "time": "a.sent"}
    found: dict[str, Month] = defaultdict(Month)
    for key, time, checksum in selection.stream(_SQL["checksums"], {}, contents=_CONTENTS, **parts):
        month = found[time.astimezone(selection.conditions.zone).isoformat()[:7]]
        month.checksum += int(checksum)
        month.ids.append(key)
    return dict(sorted(found.items()))


@contextmanager
def narrowed(selection: Selection, month: Month, *, chains: bool) -> Iterator[Selection]:
    """One month of the selection, in the same snapshot."""
    conditions = copy.copy(selection.conditions)
    # The month's ids were chosen under the limit.
    conditions.limit, conditions.params = None, dict(conditions.params)
    ids = conditions.bind("{}::bigint[]", array(month.ids))
    within = f"f.cap_alert_id = ANY ({ids})"
    if chains:
        within = _SQL["in_chains"].format(chain=conditions.chain_column, ids=ids)
    conditions.narrower = [*conditions.narrower, within]
    with ThreadPoolExecutor(1, "capstore-read") as thread:
        yield Selection(selection.connection, conditions, thread)
