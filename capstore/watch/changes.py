"""Comparing what is in force with what a watch has told, and posting the difference.

It goes by state and not by events, so nothing is missed while no runner is there.
"""

import hashlib
import uuid
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from typing import Any, NamedTuple

from psycopg.types.json import Jsonb

from capstore.db import statements
from capstore.db.connection import Database, array
from capstore.ingest.loading import IS_LOADING
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filters import Filters
from capstore.query.matches import Match
from capstore.query.selection import Selection, selecting
from capstore.query.summaries import AlertSummary, summaries
from capstore.watch import outbox
from capstore.watch.receivers.base import Receiver

_SQL = statements.load(__file__)
# A revision that changes none of these is not worth a message: some feeds move times at each poll.
_TELLING = ("event", "urgency", "severity", "certainty", "headline", "area_desc", "places")

Data = dict[str, Any]


class Looked(NamedTuple):
    posted: int
    # Whether alerts wait for the end of a load, so that it should look again soon.
    is_waiting: bool


class _Told(NamedTuple):
    standing: str
    version: str


def look(database: Database, name: str, filters: Filters, receivers: Sequence[Receiver]) -> Looked:
    """The messages and the note that they were posted are committed together."""
    conditions = Conditions(replace(filters, active=True), Audience.READERS)
    with selecting(database, conditions) as selection:
        found = _Comparison(selection, name, with_brief=not filters.underway)
    if not found.notes:
        return Looked(0, found.is_waiting)
    params = {"name": name, "generation": found.generation}
    with database.connect() as connection, connection.transaction(), connection.cursor() as cursor:
        if not cursor.execute(_SQL["claim_generation"], params).rowcount:
            return Looked(0, True)
        cursor.executemany(_SQL["note"], [params | note for note in found.notes.values()])
        outbox.post(connection, name, receivers, found.messages)
        cursor.execute(_SQL["forget_old"], params)
    return Looked(len(found.messages), found.is_waiting)


class _Comparison:
    def __init__(self, selection: Selection, name: str, *, with_brief: bool) -> None:
        self._selection = selection
        self._name = name
        self.messages: list[Data] = []
        # The rows of cap.watched_alert to write, by alert.
        self.notes: dict[int, Data] = {}
        ((self.generation, since),) = self._rows("watch")
        self._told = {row[0]: _Told(*row[1:]) for row in self._rows("told")}
        groups = {group[0].cap_alert_id: group for group in selection.groups()}
        self._in_force = set(groups)
        if with_brief:
            where = f"{selection.conditions.where(when=False)} AND {_SQL['brief']}"
            brief = {x[0].cap_alert_id: x for x in selection.groups_where(where, since=since)}
            groups = {key: group for key, group in brief.items() if key not in self._told} | groups
        contents = {row[0]: row[1:] for row in self._rows("contents", ids=array(list(groups)))}
        waiting = {
            key for key in groups if contents.get(key, (0, False))[1] and key not in self._told
        }
        self.is_waiting = bool(waiting)
        versions = {key: _version(group, contents.get(key)) for key, group in groups.items()}
        changed = [
            group
            for key, group in groups.items()
            if key not in waiting and self._told.get(key) != ("current", versions[key])
        ]
        self._tell_changes(changed, versions)
        self._tell_endings({other for key in waiting for other in self._forerunners(key)})

    def _rows(self, statement: str, **params: Any) -> list[tuple[Any, ...]]:
        query = _SQL[statement].format(is_loading=IS_LOADING)
        return self._selection.connection.execute(query, {"name": self._name, **params}).fetchall()

    def _forerunners(self, alert_id: int) -> list[int]:
        return [row[0] for row in self._rows("forerunners", id=alert_id) if row[0] != alert_id]

    def _standing(self, alert_id: int) -> str | None:
        return self._told[alert_id].standing if alert_id in self._told else None

    def _last_told(self, alert_id: int) -> Data:
        if alert_id in self.notes:
            data: Data = self.notes[alert_id]["told"].obj
        else:
            ((_, data),) = self._rows("last_told", ids=[alert_id])
        return data

    def _tell_changes(self, groups: list[list[Match]], versions: dict[int, str]) -> None:
        read = summaries(self._selection, self._selection.loaded(iter(groups), flat=True))
        for alert_id, summary in sorted(read, key=lambda item: (item[1].sent, item[0])):
            alert = _as_data(summary)
            if self._standing(alert_id) == "current":
                before = self._last_told(alert_id)
                if any(before.get(key) != alert[key] for key in _TELLING):
                    self._post("updated", alert)
            else:
                replaced = [
                    other
                    for other in (self._forerunners(alert_id) if self._told else ())
                    if self._standing(other) in ("current", "replaced")
                    and other not in self._in_force
                ]
                last = [self._last_told(x) for x in replaced if self._standing(x) == "current"]
                names = [data["identifier"] for data in last]
                self._post("updated" if replaced else "started", alert, replaces=names)
                for other in replaced:
                    if self._standing(other) == "current":
                        self._note(other, "replaced", "", {})
            self._note(alert_id, "current", versions[alert_id], alert)

    def _tell_endings(self, undecided: set[int]) -> None:
        """The `undecided` may yet turn out to have been updated."""
        over = {key for key in self._told if self._standing(key) == "current"} - self._in_force
        if not (ids := sorted(over - undecided)):
            return
        selection = self._selection
        where = f"f.cap_alert_id = ANY (%(over)s) AND {selection.conditions.where(when=False)}"
        now = dict(
            summaries(selection, selection.loaded(selection.groups_where(where, over=ids), True))
        )
        for alert_id in ids:
            before = self._last_told(alert_id)
            # One that was deleted, or no longer passes the filters, is told as it was last seen.
            alert = (
                _as_data(now[alert_id]) | {"places": before["places"]}
                if alert_id in now
                else before
            )
            self._post("ended", alert, reason=alert["state"] if alert_id in now else "removed")
            self._note(alert_id, "ended", "", {})

    def _post(self, change: str, alert: Data, **more: Any) -> None:
        message = {"id": str(uuid.uuid4()), "change": change, "alert": alert}
        self.messages.append(message | {"places": alert["places"], "watch": self._name, **more})

    def _note(self, alert_id: int, standing: str, version: str, alert: Data) -> None:
        self._told[alert_id] = _Told(standing, version)
        self.notes[alert_id] = {"id": alert_id, "standing": standing, "version": version}
        self.notes[alert_id]["told"] = Jsonb(alert)


def _version(group: list[Match], content: tuple[Any, ...] | None) -> str:
    matched = [(x.info_id, x.area_id, x.footprint_id, x.severity_rank) for x in group]
    return hashlib.sha256(repr((matched, content and content[0])).encode()).hexdigest()[:16]


def _as_data(summary: AlertSummary) -> Data:
    """As `query --format json` gives it."""
    data = asdict(summary) | {"places": list(summary.places)}
    return {key: x.isoformat() if isinstance(x, datetime) else x for key, x in data.items()}
