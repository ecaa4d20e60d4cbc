"""Replaying the watches of a TOML file. Their receivers are never made, so none needs to work."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

from capstore.common.times import When, parse_time, zone_named
from capstore.db.connection import Database
from capstore.errors import UsageError
from capstore.schedule.watch_config import ReplayedWatch
from capstore.watch.bodies import fitted
from capstore.watch.outbox import is_unchanged
from capstore.watch.replay import replay


@dataclass(frozen=True)
class WatchReplay:
    """What one watch would have told."""

    watch: str
    timezone: tzinfo
    # In order of time, each with `at`.
    messages: list[dict[str, Any]]
    # The alerts that it could not test, as they have no place or only a part of theirs.
    untested: int


def replay_watch(
    database: Database, watch: ReplayedWatch, since: When | None, until: When | None
) -> WatchReplay:
    zone = zone_named(watch.rule.filters.timezone)
    start, end = (
        None if value is None else parse_time(value, zone, name)[0]
        for name, value in (("--since", since), ("--until", until))
    )
    if start and end and start >= end:
        raise UsageError("--since must be before --until. A date alone means its midnight.")
    found = replay(database, watch.rule, start, end)
    told = (x for x in found.messages if not (watch.skips_unchanged and is_unchanged(x)))
    parts = [part for message in told for part in fitted(message)]
    return WatchReplay(watch.rule.name, zone, parts, found.untested)
