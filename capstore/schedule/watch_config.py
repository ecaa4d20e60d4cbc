"""Reading a [[watch]]."""

from pathlib import Path
from typing import Any

from capstore.errors import UsageError
from capstore.ingest.origin import source_name
from capstore.schedule.jobs import WatchJob
from capstore.schedule.tables import (
    FILTER_KEYS,
    absolute_path,
    checked_table,
    duration,
    one_of,
    read_filters,
    read_timing,
)
from capstore.watch.receivers import Apprise, Command, Receiver, Webhook


def read_watch(table: dict[str, Any], top: dict[str, Any], base: Path) -> WatchJob:
    ways = "webhook", "command", "notify"
    own = ["name", "places", "filters", "secret", "timeout", "ca_file", *ways]
    table = checked_table(table, [*own, *FILTER_KEYS])
    table = top | table | checked_table(table.get("filters", {}), FILTER_KEYS)
    name = source_name(table[one_of(table, "name")]) or ""
    if unfit := {"at", "state", "limit"} & table.keys():
        raise UsageError(f"a watch follows all that is in force now. Leave out {min(unfit)}.")
    if "places" in table:
        table["intersects"] = table[one_of(table, "places", "intersects")]
    timeout = duration({"timeout": 20} | table, "timeout").total_seconds()
    receiver: Receiver
    if (way := one_of(table, *ways)) == "webhook":
        ca_file = absolute_path(base, table["ca_file"]) if "ca_file" in table else None
        receiver = Webhook(table[way].strip(), table.get("secret"), timeout, ca_file)
    else:
        receiver = Command(table[way], base, timeout) if way == "command" else Apprise(table[way])
    # Commits and the ends of alerts wake it. Its turns only show that it is alive.
    return WatchJob(
        name, read_timing(table | {"interval": "1m"}), read_filters(table, base), receiver
    )
