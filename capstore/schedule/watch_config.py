"""Reading a [[watch]]."""

import json
from pathlib import Path
from typing import Any

from capstore.errors import UsageError
from capstore.ingest.origin import source_name
from capstore.polling.state import key_of
from capstore.schedule.jobs import WatchJob
from capstore.schedule.receiver_config import RECEIVER_KEYS, read_receivers
from capstore.schedule.tables import (
    FILTER_KEYS,
    ValueKind,
    checked_table,
    one_of,
    read_filters,
    read_timing,
)

_KEYS: dict[str, ValueKind] = {**RECEIVER_KEYS, "skip_unchanged": ("true or false", bool)}


def read_watch(table: dict[str, Any], top: dict[str, Any], base: Path) -> WatchJob:
    table = checked_table(table, ["name", "places", "filters", *_KEYS, *FILTER_KEYS], _KEYS)
    table = top | table | checked_table(table.get("filters", {}), FILTER_KEYS)
    name = source_name(table[one_of(table, "name")]) or ""
    if unfit := {"at", "state", "limit"} & table.keys():
        raise UsageError(f"a watch follows all that is in force now. Leave out {min(unfit)}.")
    if "places" in table:
        table["intersects"] = table[one_of(table, "places", "intersects")]
    receivers = read_receivers(table, base)
    for receiver in receivers:
        receiver.skips_unchanged = table.get("skip_unchanged", receiver.skips_unchanged)
    # As written, so that it is the same wherever the file is.
    filters_key = _digest({key: table[key] for key in FILTER_KEYS if key in table})
    # The same words name other places, and run another command, in another folder.
    folder = base if table.keys() & {"intersects", "command"} else None
    return WatchJob(
        name,
        # Commits and the ends of alerts wake it. Its turns only show that it is alive.
        read_timing(table | {"interval": "1m"}),
        read_filters(table, base),
        receivers,
        filters_key,
        definition=_digest([filters_key, [(x.key, x.label) for x in receivers], folder]),
    )


def _digest(value: object) -> str:
    return key_of(json.dumps(value, sort_keys=True, default=str))
