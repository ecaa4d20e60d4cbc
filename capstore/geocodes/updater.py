"""Deciding what to fetch and when: for the command once, and for the runner again and again."""

import os
import re
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta

from capstore.common.retry import Backoff
from capstore.conventions.kinds import Code
from capstore.db.connection import Database
from capstore.errors import InputError
from capstore.geocodes import editions, needs
from capstore.geocodes.catalogue import CatalogueFile, CatalogueSet, catalogue, checked_sets
from capstore.geocodes.downloads import Downloads, checked_mirror
from capstore.geocodes.editions import HeldEdition
from capstore.geocodes.fetching import FetchReport, SetFetcher, is_short

_REFRESH = timedelta(days=30)
# A file with far fewer codes than usual is better than none, but may be mended.
_REFRESH_SHORT = timedelta(hours=6)
_RETRY = Backoff(5, 1800)
# Between looks at the index for codes that a set lacks. Some codes are in no edition, ever.
_LOOK_AGAIN = Backoff(60, 6 * 3600)
# A code that could not be had is asked for again after this.
_FORGET_SECONDS = 24 * 3600
_ZONES_AT_ONCE = 100
_ZONE_CODE = re.compile(r"[A-Z]{2}[CZ][0-9]{3}")


@dataclass
class _SetState:
    """What is remembered of a set from one update to the next. Times are the clock's."""

    errors: list[str] = field(default_factory=list)
    failed_files: set[str] = field(default_factory=set)
    failures: int = 0
    retry_at: float = 0
    # Whether its index is to be read for a new edition: at the start, and for a new code.
    wants_look: bool = True
    looks: int = 0
    look_at: float = 0
    # Those to ask the publisher for, one by one.
    zones: dict[Code, None] = field(default_factory=dict)


class BoundaryUpdater:
    """Keeps up the sets named and, `as_needed`, those that alerts need or that were fetched."""

    def __init__(
        self,
        database: Database,
        downloads: Downloads,
        stop: threading.Event,
        sets: Sequence[str] = (),
        *,
        as_needed: bool = True,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._database = database
        self._downloads = downloads
        self._stop = stop
        self._named = sets
        self._as_needed = as_needed
        self._clock = clock
        self._states = {name: _SetState() for name in catalogue()}
        self._seen_alerts: set[int] = set()
        self._seen_codes: set[Code] = set()
        self._forget_at = clock() + _FORGET_SECONDS

    def errors(self) -> list[str]:
        """Of each set that still waits for another try."""
        return [f"{name}: {x}" for name, state in self._states.items() for x in state.errors]

    def seconds_to_wait(self) -> float | None:
        """Until there is more to do, if nothing new comes. None if that is only the refresh."""
        times = [
            state.retry_at if state.errors or state.zones else state.look_at
            for state in self._states.values()
            if state.errors or state.zones or state.wants_look
        ]
        return max(min(times) - self._clock(), 0) if times else None

    def update(self, *, refresh: bool = False) -> list[FetchReport]:
        """A report for each set that was looked at. With `refresh`, every file is due."""
        reports = []
        for group in catalogue().values():
            if self._stop.is_set():
                break
            held = [x for x in self._database.do(editions.held) if _set_of(x) == group.name]
            # Asked only now, as the set before may have placed the same areas.
            if group.name in self._named or (
                self._as_needed and (held or self._database.do(needs.is_needed, group))
            ):
                reports += self._update_set(group, held, refresh)
            else:
                self._states[group.name] = _SetState(wants_look=False)
        return reports

    def _update_set(
        self, group: CatalogueSet, held: list[HeldEdition], refresh: bool
    ) -> list[FetchReport]:
        state = self._states[group.name]
        if self._clock() < state.retry_at:
            return []
        if held:
            self._note_lacking_codes()
        look = state.wants_look and self._clock() >= state.look_at
        fetcher = SetFetcher(self._database, self._downloads, group, self._stop)
        report, was_busy = fetcher.report, look
        for file in group.files:
            mine = [item for item in held if item.file == file.key]
            is_due = refresh or file.key in state.failed_files or _is_due(file, mine)
            if (is_due or (look and file.index)) and not self._stop.is_set():
                was_busy = True
                try:
                    fetcher.fetch(file, mine, only_new=not is_due)
                    state.failed_files.discard(file.key)
                except InputError as error:
                    state.failed_files.add(file.key)
                    report.errors += [str(error)] * (str(error) not in report.errors)
        if look:
            state.wants_look, state.look_at = False, self._clock() + _LOOK_AGAIN.pause(state.looks)
            state.looks += 1
        report.areas_changed = self._database.do(editions.apply, self._stop)
        if report.loaded:
            # The new files may have what was lacking.
            self._seen_alerts.clear()
            self._seen_codes -= state.zones.keys()
            state.zones.clear()
            self._note_lacking_codes()
            state.wants_look = False
        if state.zones:
            was_busy = True
            self._fetch_zones(fetcher, state)
        state.errors, state.failures = report.errors, state.failures + 1 if report.errors else 0
        state.retry_at = self._clock() + _RETRY.pause(state.failures)
        return [report] if was_busy or report.areas_changed else []

    def _note_lacking_codes(self) -> None:
        if self._clock() > self._forget_at:
            self._seen_alerts, self._seen_codes = set(), set()
            self._forget_at = self._clock() + _FORGET_SECONDS
        with self._database.snapshot() as connection:
            ids = needs.alerts_to_look_at(connection)
            codes = needs.lacking_codes(connection, sorted(set(ids) - self._seen_alerts))
            groups = needs.fetched_sets(connection)
        self._seen_alerts = set(ids)
        for group in groups:
            state = self._states[group.name]
            for code in codes:
                scheme = code.scheme.removesuffix("-FIRE")
                if code not in self._seen_codes and group.may_have(scheme, code.value):
                    self._seen_codes.add(code)
                    state.wants_look = True
                    if group.zone_url and _ZONE_CODE.fullmatch(code.value):
                        state.zones[code] = None

    def _fetch_zones(self, fetcher: SetFetcher, state: _SetState) -> None:
        report, before = fetcher.report, len(fetcher.report.loaded)
        codes = list(state.zones)[:_ZONES_AT_ONCE]
        for code in codes:
            try:
                fetcher.fetch_zone(code)
            except InputError as error:
                report.errors.append(str(error))
                # To the back of the queue, lest one zone that always fails hold up the rest.
                state.zones[code] = state.zones.pop(code)
                break
            else:
                del state.zones[code]
        if len(report.loaded) > before:
            values = [code.value for code in codes]
            report.areas_changed += self._database.do(editions.apply, self._stop, values)


def fetch(
    database: Database, sets: Sequence[str], mirror: str | os.PathLike[str] | None
) -> list[FetchReport]:
    """Once. Sets that are named are downloaded again, however lately they were."""
    names, stop = checked_sets(sets), threading.Event()
    downloads = Downloads(None if mirror is None else checked_mirror(mirror), stop)
    updater = BoundaryUpdater(database, downloads, stop, names, as_needed=not names)
    return updater.update(refresh=bool(names))


def _set_of(edition: HeldEdition) -> str:
    return edition.file.partition("/")[0]


def _is_due(file: CatalogueFile, held: list[HeldEdition]) -> bool:
    if not held or held[0].digest is None:
        return True
    limit = _REFRESH_SHORT if is_short(file, held[0].codes) else _REFRESH
    return min(item.age for item in held) >= limit
