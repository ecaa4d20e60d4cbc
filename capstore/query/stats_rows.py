"""Reading what `stats` counts: each selected period, with its keys and its footprint."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from capstore.common import languages
from capstore.db import statements
from capstore.db.connection import array, scalar
from capstore.query.conditions import STATE, UNCERTAIN, UNPLACED
from capstore.query.figures import Numbers, Rows
from capstore.query.selection import Selection

_SQL = statements.load(__file__)
_IN_ONE_LANGUAGE = _SQL["in_one_language"].format(
    rank=languages.rank_sql("coalesce(i.language, 'en-US')", "%(languages)s")
)
# The SQL of each key, for one match. A match may have several hazards and geocodes.
KEYS = {
    "hazard": "CASE WHEN f.info_id IS NOT NULL THEN array_to_string(f.hazards, ' ') END",
    "level": "CASE WHEN f.info_id IS NOT NULL THEN f.level END",
    "event": "i.event",
    "severity": "i.severity_code",
    "sender": "a.sender_identifier",
    "source": "(SELECT source_name FROM cap.source_document WHERE cap_alert_id = a.cap_alert_id)",
    "state": STATE,
    "geocode": _SQL["geocodes"],
}
_AREA_DESC = _SQL["area_desc"].format(in_one_language=_IN_ONE_LANGUAGE)
_ROWS_PER_STEP = 10_000

Group = tuple[str | None, ...]
Progress = Callable[[int, int], None]


class Matches(NamedTuple):
    rows: Rows
    # Of each row. 0 if it has none, or if none was asked for.
    footprint_ids: Numbers
    # Of each row, its place in `groups`. Rows of one kind have the same keys.
    kinds: Numbers
    # For each kind, the groups that it counts in.
    groups: list[list[Group]]
    # The id of each chain that `rows` has the number of.
    chain_ids: Numbers
    # Of geocodes.
    names: dict[str | None, str]


def window(selection: Selection) -> tuple[datetime | None, datetime | None]:
    """The span that covered time is cut to. Whole chains are not cut."""
    conditions = selection.conditions
    return (None, None) if conditions.whole_chains else (conditions.since, conditions.until)


def read(selection: Selection, keys: list[str], by_place: bool, on_progress: Progress) -> Matches:
    columns = [KEYS[key] for key in keys] + [_AREA_DESC] * ("geocode" in keys)
    kinds: dict[Group, int] = {}
    parts = [np.empty((8, 0), np.int64)]
    total, done = scalar(selection.connection, _SQL["stored"]), 0
    for is_selected, rows in _streams(selection, keys, columns, by_place):
        # Translations, and areas that differ in nothing that counts, mostly lie side by side.
        while step := dict.fromkeys(islice(rows, _ROWS_PER_STEP)):
            numbers = [
                (*row[:6], kinds.setdefault(row[6:], len(kinds)), is_selected) for row in step
            ]
            parts.append(np.array(numbers, np.int64).T)
            done += len({row[1] for row in step})
            on_progress(min(done, total), total)
    chain, alert, sent, start, end, footprint_ids, kind, selected = np.concatenate(parts, axis=1)
    parts.clear()
    chain_ids, chain[:] = np.unique(chain, return_inverse=True)
    alert[:] = np.unique(alert, return_inverse=True)[1]
    codes = _geocodes(selection, kinds, keys.index("geocode")) if "geocode" in keys else {}
    uses = dict(zip(kinds, np.bincount(kind).tolist(), strict=True))
    return Matches(
        Rows(chain, alert, selected, sent, start, end),
        footprint_ids,
        kind,
        [_groups(keys, values, codes) for values in kinds],
        chain_ids,
        _names(uses, keys.index("geocode"), codes) if codes else {},
    )


def _streams(
    selection: Selection, keys: list[str], columns: list[str], by_place: bool
) -> Iterator[tuple[bool, Iterator[tuple[Any, ...]]]]:
    """The selected rows, and then those that were sent earlier and reach into their span."""
    conditions = selection.conditions
    params = {
        "languages": languages.fallbacks(conditions.languages),
        "any_status": bool(conditions.status),
    }
    parts = {
        "chain": conditions.chain_column,
        "footprint": "coalesce(f.footprint_id, 0)" if by_place else "0",
        "names": "".join(f", key_{at}" for at in range(len(columns))),
        "keys": "".join(f", {sql} AS key_{at}" for at, sql in enumerate(columns)),
        "is_wanted": _IN_ONE_LANGUAGE if "event" in keys else "true",
    }
    wheres = {True: selection.limited}
    if window(selection)[0] and conditions.limit is None:
        wheres[False] = conditions.sent_earlier()
        params |= conditions.params
    for is_selected, where in wheres.items():
        rows = selection.stream(_SQL["rows"], params, _ROWS_PER_STEP, where=where, **parts)
        yield is_selected, rows


class _Geocode(NamedTuple):
    scheme: str
    text: str
    name: str | None


def _split(text: str | None) -> list[str]:
    return text.split() if text else []


def _geocodes(selection: Selection, kinds: dict[Group, int], at: int) -> dict[str, _Geocode]:
    ids = {int(word) for values in kinds for word in _split(values[at])}
    rows = selection.connection.execute(_SQL["codes"], [array(list(ids))])
    return {row[0]: _Geocode(*row[1:]) for row in rows}


def _groups(keys: list[str], values: Group, codes: dict[str, _Geocode]) -> list[Group]:
    def choices(key: str, value: str | None) -> list[str | None]:
        if value and key == "geocode":
            return list({codes[word].text for word in value.split()})
        return [*value.split()] if value and key == "hazard" else [value]

    return list(product(*map(choices, keys, values)))


def _names(uses: dict[Group, int], at: int, codes: dict[str, _Geocode]) -> dict[str | None, str]:
    """That of its boundary. Or else, in brackets, what its areas are most often called."""
    called: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for values, count in uses.items():
        if description := values[-1]:
            own = [codes[word] for word in set(_split(values[at]))]
            schemes = Counter(code.scheme for code in own)
            for code in own:
                # An area of many codes says little about each.
                called[code.text][description] += count / schemes[code.scheme]
    names: dict[str | None, str] = {
        text: f"({max(sorted(weights), key=weights.__getitem__)})"
        for text, weights in called.items()
    }
    return names | {code.text: code.name for code in codes.values() if code.name}


def lead_seconds(
    selection: Selection, chain_ids: Numbers, on_progress: Progress
) -> NDArray[np.float64]:
    """Of each chain, or NaN."""
    found = np.empty(len(chain_ids))
    for start in range(0, len(chain_ids), _ROWS_PER_STEP):
        step = chain_ids[start : start + _ROWS_PER_STEP].tolist()
        params = [bool(selection.conditions.status), array(step)]
        rows = selection.connection.execute(_SQL["lead_times"], params, binary=True).fetchall()
        found[start : start + len(step)] = [seconds for (seconds,) in rows]
        on_progress(start + len(step), len(chain_ids))
    return found


def peaks(selection: Selection) -> Iterator[tuple[Any, ...]]:
    """The id, highest level and hazards of each chain, by its selected infos."""
    chain = selection.conditions.chain_column
    return selection.stream(_SQL["peaks"], {}, chain=chain, where=selection.limited)


def count_unplaced(selection: Selection) -> tuple[int, int]:
    """Areas with no place, and with only a part. A place filter can't rule them out."""
    conditions = selection.conditions
    anywhere = conditions.where(place=False, among=UNCERTAIN)
    where = anywhere if conditions.limit is None else selection.limited
    (counts,) = selection.rows(
        _SQL["unplaced"], where=where, unplaced=UNPLACED, uncertain=UNCERTAIN
    )
    return counts[0], counts[1]
