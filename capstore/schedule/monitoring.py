"""[monitor]: the monitor, in a thread beside the runner's."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg

from capstore.common.text import one_line
from capstore.db.connection import Database
from capstore.errors import DatabaseError
from capstore.maintenance.upgrade import prepare
from capstore.monitor.service import Monitor
from capstore.schedule.jobs import BackupJob, Config
from capstore.schedule.sessions import Claims

log = logging.getLogger("capstore")

_STOP_SECONDS = 2
_RECONNECT_SECONDS = 2


@contextmanager
def monitoring(database: Database, config: Config, claims: Claims, once: bool) -> Iterator[None]:
    """A single run is checked at its end, even if that comes early, for want of a database."""
    if not config.monitor:
        yield
        return
    for receiver in config.monitor.receivers:
        if receiver.caution:
            log.warning("monitor: its %s %s", receiver.label, receiver.caution)
    folders = [Path(job.target) for job in config.layers]
    folders += [job.folder for job in config.upkeep if isinstance(job, BackupJob)]
    jobs = len(config.jobs) - len(config.upkeep)
    monitor = Monitor(
        database, config.monitor, config.path, folders=folders, jobs=jobs, claim=claims.take
    )
    if once:
        try:
            yield
        finally:
            monitor.tick()
            monitor.close()
        return
    stop = threading.Event()

    def run() -> None:
        monitor.run(stop)
        monitor.close(_STOP_SECONDS / 2)

    (thread := threading.Thread(target=run, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_STOP_SECONDS)


def wait_for_database(database: Database, stop: threading.Event) -> None:
    """Raises any fault but that it can't be reached."""
    is_logged = False
    while not stop.is_set():
        try:
            prepare(database, False, None)
        except DatabaseError as error:
            if not isinstance(error.__cause__, psycopg.OperationalError):
                raise
            if not is_logged:
                log.error("database: %s Waiting for it.", one_line(str(error)))
            is_logged = True
            stop.wait(_RECONNECT_SECONDS)
        else:
            return
