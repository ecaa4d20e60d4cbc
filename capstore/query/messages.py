"""Rows back to messages. The stored bytes and the password are never read here."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import psycopg

from capstore.cap import lists, values
from capstore.cap.holes import HOLES
from capstore.cap.model import Alert, Info, Pair, Resource, Time
from capstore.cap.versions import NAMESPACES
from capstore.db import statements
from capstore.db.columns import ALERT, AREA, INFO, RESOURCE
from capstore.db.connection import Connection, array

_SQL = {
    name: text.format(
        alert=ALERT.columns, info=INFO.columns, resource=RESOURCE.columns, area=AREA.columns
    )
    for name, text in statements.load(__file__).items()
}
# Pairs and times are many, and this skips the Python code of a named tuple's constructor.
_new = tuple.__new__

# By the name of their statement.
Rows = dict[str, list[tuple[Any, ...]]]
# An id is a position in the message, unless rows before it were deleted in SQL. This gives the
# position of each such info_id and (info_id, area_id).
Moved = dict[Any, int]


def fetch_rows(connection: Connection, ids: Sequence[int], *, flat: bool = False) -> Rows:
    """`flat` messages are for layers only: see the flat statements in messages.sql."""
    names = [name for name in _SQL if name != "reference_times" and not name.startswith("flat_")]
    script = ";".join(_SQL.get(f"flat_{name}" if flat else name, _SQL[name]) for name in names)
    # Bound on this side, so that all go in one request and the server never waits between them.
    with psycopg.ClientCursor(connection) as cursor:
        cursor.execute(script, {"ids": array(ids), "holes": list(HOLES)})
        results = {}
        for name in names:
            results[name] = cursor.fetchall()
            cursor.nextset()
    return results


def assemble(rows: Rows) -> dict[int, tuple[Alert, Moved]]:
    alerts = _alerts(rows)
    moved: dict[int, Moved] = {alert_id: {} for alert_id in alerts}
    infos = _infos(rows, alerts, moved)
    _areas(rows, infos, moved)
    return {alert_id: (alert, moved[alert_id]) for alert_id, alert in alerts.items()}


def reference_times(connection: Connection, alert_id: int) -> dict[tuple[str, str], Time]:
    """When the alerts were sent that a CAP 1.0 message names without a time."""
    rows = connection.execute(_SQL["reference_times"], {"id": alert_id})
    return {(sender, name): _time(sent, None) for sender, name, sent in rows}


# Times repeat across languages, and across a chain.
@lru_cache(4096)
def _time(text: str, written: str | None) -> Time:
    instant = datetime.fromisoformat(text)
    if written:
        read = values.read_time(written, "1.1", instant.tzinfo or UTC)
        if read is None or read.time.instant != instant:
            written = None
    return _new(Time, (instant, text, written))


def _number(stored: str | None, written: str | None) -> str | None:
    return written if written and values.number(written) == stored else stored


def _items(items: list[str], written: str | None) -> str | None:
    if not items and not written:
        return written
    return written if lists.split_items(written) == items else lists.join_items(items) or None


def _alerts(rows: Rows) -> dict[int, Alert]:
    listed: defaultdict[tuple[int, str], list[str]] = defaultdict(list)
    for alert_id, name, text in rows["alert_lists"]:
        listed[alert_id, name].append(text)
    alerts = {}
    for alert_id, sent, spelt, variant, *texts in rows["alerts"]:
        spelt, named = spelt or {}, ALERT.named(texts)
        namespace = spelt.get("namespace", NAMESPACES[named["version"]])
        sent = _time(sent, spelt.get("sent"))
        alert = alerts[alert_id] = Alert(namespace=namespace, sent=sent, variant=variant, **named)
        alert.codes = listed[alert_id, "code"]
        alert.addresses = _items(listed[alert_id, "address"], spelt.get("addresses"))
        alert.incidents = _items(listed[alert_id, "incident"], spelt.get("incidents"))
        references, written = listed[alert_id, "reference"], spelt.get("references")
        if (
            not written
            or [item.text for item in lists.split_references(written, alert)] != references
        ):
            written = " ".join(references) or None
        alert.references = written
    return alerts


def _infos(
    rows: Rows, alerts: dict[int, Alert], moved: dict[int, Moved]
) -> dict[tuple[int, int], Info]:
    infos = {}
    for row in rows["infos"]:
        alert_id, info_id, spelt, effective, onset, expires = row[:6]
        info = infos[alert_id, info_id] = INFO.new(row[6:])
        spelt = spelt or {}
        info.effective = effective and _time(effective, spelt.get("effective"))
        info.onset = onset and _time(onset, spelt.get("onset"))
        info.expires = expires and _time(expires, spelt.get("expires"))
        siblings = alerts[alert_id].infos
        siblings.append(info)
        if len(siblings) != info_id:
            moved[alert_id][info_id] = len(siblings)
    for alert_id, info_id, code in rows["categories"]:
        infos[alert_id, info_id].categories.append(code)
    for alert_id, info_id, code in rows["response_types"]:
        infos[alert_id, info_id].response_types.append(code)
    for row in rows["event_codes"]:
        infos[row[:2]].event_codes.append(_new(Pair, row[2:]))
    for row in rows["parameters"]:
        infos[row[:2]].parameters.append(_new(Pair, row[2:]))
    for alert_id, info_id, spelt, size, *texts in rows["resources"]:
        resource = Resource(size=_number(size, (spelt or {}).get("size")), **RESOURCE.named(texts))
        infos[alert_id, info_id].resources.append(resource)
    return infos


def _areas(rows: Rows, infos: dict[tuple[int, int], Info], moved: dict[int, Moved]) -> None:
    areas = {}
    for alert_id, info_id, area_id, spelt, altitude, ceiling, *texts in rows["areas"]:
        if spelt:
            altitude = _number(altitude, spelt.get("altitude"))
            ceiling = _number(ceiling, spelt.get("ceiling"))
        area = areas[alert_id, info_id, area_id] = AREA.new(texts)
        area.altitude, area.ceiling = altitude, ceiling
        siblings = infos[alert_id, info_id].areas
        siblings.append(area)
        if len(siblings) != area_id:
            moved[alert_id][info_id, area_id] = len(siblings)
    for row in rows["polygons"]:
        areas[row[:3]].polygons.append(row[3])
    for row in rows["circles"]:
        centre, radius, written = row[3:]
        if not written or values.split_circle(written) != (centre, radius):
            written = f"{centre} {radius or ''}".strip()
        areas[row[:3]].circles.append(written)
    for row in rows["geocodes"]:
        areas[row[:3]].geocodes.append(_new(Pair, row[3:]))
