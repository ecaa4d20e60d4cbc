"""Alerts as a table, in the columns that suit the output or that the user names."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import datetime, tzinfo

from capstore.cli.formats import print_table, terminal_width
from capstore.common.text import quoted, suggestion
from capstore.common.times import readable
from capstore.errors import UsageError
from capstore.query.summaries import AlertSummary

FIELDS = [item.name for item in fields(AlertSummary)]
# Scripts count on these.
_PIPED = ["severity", "state", "event", "area_desc", "ends_at", "identifier"]
# By the least width of terminal that each suits.
_BY_WIDTH = {
    130: [
        "level",
        "severity",
        "state",
        "event",
        "area_desc",
        "starts_at",
        "onset",
        "ends_at",
        "identifier",
    ],
    100: ["severity", "state", "event", "area_desc", "starts_at", "ends_at", "identifier"],
    0: ["severity", "state", "event", "area_desc", "starts_at", "lasts", "identifier"],
}
_SHORT = {"area": "area_desc", "starts": "starts_at", "ends": "ends_at"}
_TIMES = ("sent", "starts_at", "onset", "ends_at")
_KEPT_WHOLE = (*_TIMES, "level", "severity", "state", "lasts")


def columns_named(text: str, *, for_table: bool) -> list[str]:
    known = [*FIELDS, *(["lasts"] if for_table else [])]
    words = [word.strip().lower().replace("-", "_") for word in text.split(",")]
    for name in (names := [_SHORT.get(word, word) for word in words]):
        if name not in known:
            raise UsageError(f"--columns: {quoted(name)} is unknown. {suggestion(name, known)}")
    return names


def usual_columns(*, with_places: bool, all_active: bool) -> list[str]:
    names = _PIPED
    if width := terminal_width():
        names = next(names for least, names in _BY_WIDTH.items() if width >= least)
        if all_active and width < max(_BY_WIDTH):
            names = [name for name in names if name != "state"]
    return [*names, "places"] if with_places else names


def print_alerts(alerts: Iterable[AlertSummary], names: list[str], zone: tzinfo) -> int:
    short = {name: word for word, name in _SHORT.items()}
    header = [short.get(name, name).replace("_", " ").capitalize() for name in names]
    if times := [at for at, name in enumerate(names) if name in _TIMES]:
        # A zone's name may be wider than the times below it.
        label = str(zone).rpartition("/")[2] if terminal_width() else zone
        header[times[0]] += f" ({label})"
    return print_table(
        header,
        ([_cell(alert, name, zone) for name in names] for alert in alerts),
        whole=[at for at, name in enumerate(names) if name in _KEPT_WHOLE],
        by_end=[at for at, name in enumerate(names) if name == "identifier"],
    )


def _cell(alert: AlertSummary, name: str, zone: tzinfo) -> object:
    if name in ("ends_at", "lasts") and alert.starts_at >= alert.ends_at:
        return ""
    if name == "lasts":
        return _rounded((alert.ends_at - alert.starts_at).total_seconds() / 60)
    if name == "state" and alert.status != "Actual":
        return f"{alert.state} ({alert.status})"
    value = (alert.event or alert.msg_type) if name == "event" else getattr(alert, name)
    if isinstance(value, datetime):
        return readable(value, zone)[:16]
    return ", ".join(value) if isinstance(value, tuple) else value


def _rounded(minutes: float) -> str:
    for unit, size in ("y", 525_960), ("d", 1440), ("h", 60):
        if minutes >= 2 * size:
            return f"{minutes / size:.0f}{unit}"
    return f"{minutes:.0f}m"
