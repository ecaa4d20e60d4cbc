"""Reading the tables that a file has at most once, such as [serve], [monitor] and [upkeep]."""

import os
import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from capstore.errors import UsageError
from capstore.monitor.heartbeat import checked_heartbeat
from capstore.monitor.settings import MonitorSettings
from capstore.schedule.boundaries import read_boundaries
from capstore.schedule.jobs import BackupJob, ListedJob, PruneJob
from capstore.schedule.receiver_config import RECEIVER_KEYS, read_receivers
from capstore.schedule.tables import ValueKind, absolute_path, checked_table, duration, read_timing
from capstore.server.settings import ServerSettings

_WHOLE: ValueKind = "a whole number", int
_SERVE_KEYS = {"port": _WHOLE, "connections": _WHOLE}
_MONITOR_KEYS = {**RECEIVER_KEYS, "ignore": ("text or a list", str | list)}
# The monitor writes English only, so it has no use for a catalogue of words.
del _MONITOR_KEYS["words"]
_UPKEEP_KEYS = {"keep": _WHOLE, "prune_after": ('a duration such as "5y" or "90d"', str)}
_UPKEEP_CRON = "30 3 * * *"
_DUMPS_KEPT = 7


def _serve(table: dict[str, Any], top: dict[str, Any], _: Path) -> ServerSettings:
    options = checked_table(table, [item.name for item in fields(ServerSettings)], _SERVE_KEYS)
    if "timeout" in options:
        options["timeout"] = duration(options, "timeout").total_seconds()
    options.setdefault("timezone", top.get("timezone"))
    return ServerSettings(**options)


def _monitor(table: dict[str, Any], _: dict[str, Any], base: Path) -> MonitorSettings:
    table = checked_table(table, [*_MONITOR_KEYS, "heartbeat"], _MONITOR_KEYS)
    ignore = table.get("ignore", [])
    ignore = [ignore] if isinstance(ignore, str) else ignore
    if not all(isinstance(item, str) and item.strip() and "\0" not in item for item in ignore):
        raise UsageError('ignore takes patterns of subjects in quotes, such as "unplaced SAME".')
    ca_file = absolute_path(base, table["ca_file"]) if "ca_file" in table else None
    heartbeat = checked_heartbeat(table["heartbeat"], ca_file) if "heartbeat" in table else None
    has_receivers = table.keys() & {"webhook", "command", "notify"}
    return MonitorSettings(
        read_receivers(table, base) if has_receivers else (),
        heartbeat,
        tuple(" ".join(item.split()) for item in ignore),
        ca_file,
        duration({"timeout": MonitorSettings.timeout} | table, "timeout").total_seconds(),
    )


def _upkeep(table: dict[str, Any], top: dict[str, Any], base: Path) -> list[ListedJob]:
    keys = [*_UPKEEP_KEYS, "backup", "cron", "interval", "timezone"]
    table = top | checked_table(table, keys, _UPKEEP_KEYS)
    timing = read_timing(table if "interval" in table else {"cron": _UPKEEP_CRON} | table)
    jobs = list[ListedJob]()
    if "backup" in table:
        folder = absolute_path(base, table["backup"])
        if not table["backup"].strip() or "\0" in folder or os.path.isfile(folder):
            raise UsageError("backup must name a folder.")
        if (keep := table.get("keep", _DUMPS_KEPT)) < 1:
            raise UsageError("keep takes the number of dumps to keep: 1 or more.")
        jobs.append(BackupJob("backup", timing, Path(folder), keep))
    elif "keep" in table:
        raise UsageError("keep counts dumps. Add backup, or leave keep out.")
    if "prune_after" in table:
        # Whoever means months would lose the archive for good.
        if re.fullmatch(r"[\d.\s]+m?\s*", table["prune_after"], re.IGNORECASE):
            raise UsageError(
                "prune-after needs a unit that can't be mistaken, and m is minutes. "
                'Write days, weeks or years: "180d", "26w" or "5y".'
            )
        age = duration({"prune-after": table["prune_after"]}, "prune-after")
        jobs.append(PruneJob("prune", timing, age))
    return jobs


# By the table's name, which is also its field in Config.
SERVICE_READERS: dict[str, Callable[[dict[str, Any], dict[str, Any], Path], Any]] = {
    "serve": _serve,
    "monitor": _monitor,
    "boundaries": read_boundaries,
    "upkeep": _upkeep,
}
