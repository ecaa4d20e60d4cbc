"""Reading a [[watch]]."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from capstore.export.options import Options, checked
from capstore.ingest.origin import source_name
from capstore.polling.state import key_of
from capstore.schedule.jobs import WatchJob
from capstore.schedule.receiver_config import RECEIVER_KEYS, read_receivers
from capstore.schedule.tables import (
    FILTER_KEYS,
    ValueKind,
    checked_table,
    one_of,
    read_timing,
    unchecked_filters,
)
from capstore.watch.rule import WatchRule

_KEYS: dict[str, ValueKind] = {**RECEIVER_KEYS, "skip_unchanged": ("true or false", bool)}


class ReplayedWatch(NamedTuple):
    rule: WatchRule
    # Whether every one of its receivers does.
    skips_unchanged: bool


def _read_rule(
    table: dict[str, Any], top: dict[str, Any], base: Path
) -> tuple[WatchRule, dict[str, Any]]:
    """With the table checked, and all its keys on one level."""
    own = ["name", "places", "filters", "base_url"]
    table = checked_table(table, [*own, *_KEYS, *FILTER_KEYS], _KEYS)
    table = top | table | checked_table(table.get("filters", {}), FILTER_KEYS)
    name = source_name(table[one_of(table, "name")]) or ""
    if "places" in table:
        table["intersects"] = table[one_of(table, "places", "intersects")]
    base_url = checked("site", Options(base_url=table.get("base_url"))).base_url
    rule = WatchRule(name, unchecked_filters(table, base), base_url)
    rule.check()
    return rule, table


def read_for_replay(table: dict[str, Any], top: dict[str, Any], base: Path) -> ReplayedWatch:
    rule, table = _read_rule(table, top, base)
    only_people = "notify" in table and not table.keys() & {"webhook", "command"}
    return ReplayedWatch(rule, table.get("skip_unchanged", only_people))


def read_watch(table: dict[str, Any], top: dict[str, Any], base: Path) -> WatchJob:
    rule, table = _read_rule(table, top, base)
    receivers = read_receivers(table, base)
    for receiver in receivers:
        receiver.skips_unchanged = table.get("skip_unchanged", receiver.skips_unchanged)
    # As written, so that it is the same wherever the file is.
    filters_key = _digest({key: table[key] for key in FILTER_KEYS if key in table})
    # The same words name other places, and run another command, in another folder.
    folder = base if table.keys() & {"intersects", "command"} else None
    return WatchJob(
        rule.name,
        # Commits and the ends of alerts wake it. Its turns only show that it is alive.
        read_timing(table | {"interval": "1m"}),
        rule,
        receivers,
        filters_key,
        definition=_digest([filters_key, [(x.key, x.label) for x in receivers], folder]),
    )


def _digest(value: object) -> str:
    return key_of(json.dumps(value, sort_keys=True, default=str))
