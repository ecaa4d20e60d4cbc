"""Deciding what to fetch and when: for the command once, and for the runner again and again."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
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


class _Tries:
    """How the last tries at something went. Times are the updater's clock's."""

    def __init__(self) -> None:
        self.errors: list[str] = []
        self.retry_at = 0.0
        self._failures = 0

    def note(self, errors: list[str], now: float) -> None:
        self.errors = list(dict.fromkeys(errors))
        self._failures = self._failures + 1 if errors else 0
        self.retry_at = now + _RETRY.pause(self._failures)


@dataclass
class _SetState:
    """What is remembered of a set from one update to the next."""

    # Apart, so that a file which is gone for good doesn't keep a new zone waiting.
    file_tries: _Tries = field(default_factory=_Tries)
    zone_tries: _Tries = field(default_factory=_Tries)
    failed_files: set[str] = field(default_factory=set)
    # Whether its index is to be read for a new edition: at the start, and for a new code.
    wants_look: bool = True
    looks: int = 0
    look_at: float = 0
    # Those to ask the publisher for, one by one.
    zones: list[Code] = field(default_factory=list)

    def due_times(self) -> Iterator[float]:
        if self.file_tries.errors:
            yield self.file_tries.retry_at
        elif self.wants_look:
            yield self.look_at
        if self.zones:
            yield self.zone_tries.retry_at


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
        return [
            f"{name}: {error}"
            for name, state in self._states.items()
            for error in state.file_tries.errors + state.zone_tries.errors
        ]

    def seconds_to_wait(self) -> float | None:
        """Until there is more to do, if nothing new comes. None if that is only the refresh."""
        times = [due for state in self._states.values() for due in state.due_times()]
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
        if held:
            self._note_lacking_codes()
        fetcher = SetFetcher(self._database, self._downloads, group, self._stop)
        report, was_busy = fetcher.report, False
        if self._clock() >= state.file_tries.retry_at:
            was_busy = self._fetch_files(fetcher, group, held, refresh)
        report.areas_changed = self._database.do(editions.apply, self._stop)
        if report.loaded:
            # The new files may have what was lacking.
            self._seen_alerts.clear()
            self._seen_codes.difference_update(state.zones)
            state.zones.clear()
            self._note_lacking_codes()
            state.wants_look = False
        if self._clock() >= state.zone_tries.retry_at or not state.zones:
            was_busy |= bool(state.zones)
            self._fetch_zones(fetcher, state)
        report.errors = state.file_tries.errors + state.zone_tries.errors
        return [report] if was_busy or report.areas_changed else []

    def _fetch_files(
        self, fetcher: SetFetcher, group: CatalogueSet, held: list[HeldEdition], refresh: bool
    ) -> bool:
        """Says whether there was anything to try."""
        state, errors = self._states[group.name], []
        was_busy = look = state.wants_look and self._clock() >= state.look_at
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
                    errors.append(str(error))
        state.file_tries.note(errors, self._clock())
        if look:
            state.wants_look, state.look_at = False, self._clock() + _LOOK_AGAIN.pause(state.looks)
            state.looks += 1
        return was_busy

    def _note_lacking_codes(self) -> None:
        if self._clock() > self._forget_at:
            self._seen_alerts, self._seen_codes = set(), set()
            self._forget_at = self._clock() + _FORGET_SECONDS
            for state in self._states.values():
                state.zones.clear()
        with self._database.snapshot() as connection:
            ids = needs.alerts_to_look_at(connection)
            codes = needs.lacking_codes(connection, sorted(set(ids) - self._seen_alerts))
            groups = needs.fetched_sets(connection)
        self._seen_alerts = set(ids)
        for group in groups:
            state = self._states[group.name]
            for code in reversed(codes):
                scheme = code.scheme.removesuffix("-FIRE")
                if code not in self._seen_codes and group.may_have(scheme, code.value):
                    self._seen_codes.add(code)
                    state.wants_look = True
                    if group.zone_url and _ZONE_CODE.fullmatch(code.value):
                        # The newest goes first, and need not wait out another's failure.
                        state.zones.insert(0, code)
                        state.zone_tries.retry_at = 0

    def _fetch_zones(self, fetcher: SetFetcher, state: _SetState) -> None:
        report, before = fetcher.report, len(fetcher.report.loaded)
        codes, errors = state.zones[:_ZONES_AT_ONCE], []
        for code in codes:
            try:
                fetcher.fetch_zone(code)
            except InputError as error:
                # To the back of the queue, lest one zone that always fails hold up the rest.
                state.zones.append(state.zones.pop(0))
                errors.append(str(error))
                break
            state.zones.pop(0)
        state.zone_tries.note(errors, self._clock())
        if len(report.loaded) > before:
            values = [code.value for code in codes]
            report.areas_changed += self._database.do(editions.apply, self._stop, values)
        if state.zones and not errors:
            report.warnings.append(f"{len(state.zones):,} more single zones are yet to be fetched.")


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
