"""Running all the checks side by side, within one time limit."""

import os
import platform
import threading
import time
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from capstore.diagnosis import boundaries, clock, settings
from capstore.diagnosis.database import DatabaseCheck
from capstore.diagnosis.privacy import Scrubber
from capstore.diagnosis.report import DoctorCheck, DoctorReport, Note
from capstore.diagnosis.sources import SourceCheck
from capstore.errors import CapstoreError, UsageError
from capstore.monitor.settings import MonitorSettings
from capstore.net.rate_limit import HostRateLimiter
from capstore.schedule.config import load
from capstore.schedule.jobs import BackupJob, Config, ListedJob
from capstore.schedule.tables import parse_file

# For the checks that need the answers of others, and only ask the database.
_LAST_SECONDS = 5


def doctor(
    config: str | os.PathLike[str], *, url: str | None = None, timeout: float = 50
) -> DoctorReport:
    """Check a TOML file for `run`, read each of its sources once, and look at its database.

    Nothing is stored or delivered, and no store is created, started or upgraded. A check that has
    no answer after `timeout` seconds is a fault.
    """
    if not 0 < timeout <= 3600:
        raise UsageError("--timeout takes a number of seconds, up to 3600.")
    tables: dict[str, Any] = {}
    with suppress(UsageError):
        tables = parse_file(Path(config))
    checks = _Checks(Scrubber(Path(config), tables, url))
    python, system = platform.python_version(), platform.system()
    checks.start("capstore", [("ok", f"{version('capstore')}, on Python {python} and {system}.")])
    mistakes: list[CapstoreError] = []
    try:
        jobs = load(config, on_mistake=mistakes.append)
    except CapstoreError as error:
        jobs = None
        mistakes.append(error)
    texts = [str(error).removeprefix(f"{config}: ") for error in mistakes]
    # A file whose only job has a mistake does list a job.
    said = map(checks.scrub, [x for n, x in enumerate(texts) if not n or "lists no job" not in x])
    checks.start("file", [("fault", text) for text in said] or [("ok", "It has no mistake.")])
    if jobs:
        # A [monitor] that has a mistake is not a missing one.
        if "monitor" not in tables:
            jobs = replace(jobs, monitor=MonitorSettings())
        _check_jobs(checks, jobs, url, timeout)
    checks.wait(_LAST_SECONDS)
    return checks.report()


def _check_jobs(checks: "_Checks", config: Config, url: str | None, timeout: float) -> None:
    scrub, hosts = checks.scrub, HostRateLimiter()
    checks.start("file", _contact(config))
    database = DatabaseCheck(url or config.db, scrub)
    checks.start("database", database.notes())
    sources = {
        subject: SourceCheck(job, scrub, hosts, timeout)
        for subject, job in zip(_subjects(config.sources, scrub), config.sources, strict=True)
    }
    for subject, source in sources.items():
        checks.start(subject, source.notes())
    for subject, layer in zip(_subjects(config.layers, scrub), config.layers, strict=True):
        checks.start(subject, settings.layer(layer, scrub))
    for subject, watch in zip(_subjects(config.watches, scrub), config.watches, strict=True):
        checks.start(subject, settings.watch(watch, scrub))
    if config.boundaries:
        checks.start("boundaries", settings.boundaries(config.boundaries))
    if config.serve:
        checks.start("serve", settings.server(config.serve))
    if config.monitor:
        checks.start("monitor", settings.monitor(config.monitor))
    try:
        checks.wait(timeout)
    finally:
        for source in sources.values():
            source.stop.set()
    for subject, source in sources.items():
        if areas := source.sample.coded_areas.copy():
            checks.start(subject, boundaries.notes(database, areas, config.boundaries))
    for job in config.upkeep:
        if isinstance(job, BackupJob):
            checks.start("backup", settings.backup(job, database.usable))
    ahead = [source.clock_ahead for source in sources.values() if source.clock_ahead is not None]
    checks.start("clock", clock.notes(database.clock_ahead, ahead))


def _contact(config: Config) -> Iterator[Note]:
    nameless = any(job.source_kind == "url" and not job.fetch.contact for job in config.sources)
    if nameless and not os.environ.get("CAPSTORE_CONTACT"):
        yield "warning", "It has no contact. Some services refuse a client that gives none."


def _subjects(jobs: Sequence[ListedJob], scrub: Scrubber) -> Iterator[str]:
    """A job with no name goes by its URL or path, so it is given a number."""
    for number, job in enumerate(jobs, 1):
        is_safe = "/" not in job.name and scrub(job.name) == job.name
        yield f"{job.kind} {job.name if is_safe else f'number {number}'}"


class _Checks:
    """Each runs in a daemon thread, as a dead mount or name server can't be interrupted."""

    def __init__(self, scrub: Scrubber) -> None:
        self.scrub = scrub
        self._notes: list[tuple[str, list[Note]]] = []
        self._running: list[tuple[int, threading.Thread]] = []

    def start(self, subject: str, notes: Iterable[Note]) -> None:
        found: list[Note] = []
        thread = threading.Thread(target=self._collect, args=[notes, found], daemon=True)
        self._running.append((len(self._notes), thread))
        self._notes.append((subject, found))
        thread.start()

    def _collect(self, notes: Iterable[Note], found: list[Note]) -> None:
        try:
            for note in notes:
                found.append(note)
        except CapstoreError as error:
            found.append(("fault", self.scrub(error)))
        except OSError as error:
            found.append(("fault", f"It can't be read: {self.scrub(error.strerror or error)}."))
        except Exception as error:
            # One check must not cost the others. The error's own words could hold anything.
            frame = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
            found.append(("fault", f"The check failed with {where}. Please report that."))

    def wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for at, thread in self._running:
            thread.join(max(deadline - time.monotonic(), 0))
            if thread.is_alive():
                subject, found = self._notes[at]
                late: Note = "fault", f"Its check had not ended after {seconds:g} s."
                self._notes[at] = subject, [*found, late]
        self._running.clear()

    def report(self) -> DoctorReport:
        return DoctorReport(
            [DoctorCheck(subject, *note) for subject, found in self._notes for note in found]
        )
