"""Checking what the file says of layers, watches, the server, the monitor and upkeep."""

import errno
import importlib.util
import os
import re
import socket
from collections.abc import Iterator, Sequence
from pathlib import Path

from capstore.common.platform import IS_WINDOWS
from capstore.common.text import counted
from capstore.db.connection import Database
from capstore.diagnosis.folders import writable
from capstore.diagnosis.privacy import Scrubber, without_quotations
from capstore.diagnosis.report import Note
from capstore.export.options import FORMATS, writes_folder
from capstore.geocodes.catalogue import catalogue
from capstore.maintenance.backup import DumpFolder
from capstore.monitor.settings import MonitorSettings
from capstore.net.urls import is_url
from capstore.query.filters import Filters
from capstore.schedule.jobs import BackupJob, BoundariesJob, LayerJob, ReportJob, WatchJob
from capstore.server.running import require_extra
from capstore.server.settings import ServerSettings
from capstore.watch import places
from capstore.watch.receivers.base import Receiver

_MOST_PROBLEMS = 3


def layer(job: LayerJob, scrub: Scrubber) -> Iterator[Note]:
    path = Path(os.path.realpath(job.target))
    if isinstance(job, ReportJob):
        yield from writable(path.parent)
        yield from _places(job.filters, scrub)
        return
    yield from writable(path if writes_folder(job.format, job.options) else path.parent)
    if (needs := FORMATS[job.format].needs) and not importlib.util.find_spec(needs):
        yield "fault", f"Its format needs {needs}. Run: pip install {needs}"
    yield from _places(job.filters, scrub)


def backup(job: BackupJob, database: Database | None) -> Iterator[Note]:
    yield from writable(job.folder)
    if database:
        DumpFolder(database, job.folder).program()
        yield "ok", "A pg_dump that can read the server is installed."


def boundaries(job: BoundariesJob) -> Iterator[Note]:
    """No publisher is asked: the files are large, and the monitor tells of a failed download."""
    if job.mirror and not is_url(job.mirror) and not os.path.isdir(job.mirror):
        yield "fault", "Its mirror is no folder. Check the path."
    elif importlib.util.find_spec("pyogrio"):
        yield "ok", "Its settings are usable. No download was tried."
    else:
        is_sure = any(file.is_shapefile for name in job.sets for file in catalogue()[name].files)
        text = "The sets of the US, Canada and Taiwan need pyogrio. Run: pip install pyogrio"
        yield "fault" if is_sure else "warning", text


def watch(job: WatchJob, scrub: Scrubber) -> Iterator[Note]:
    yield from _places(job.rule.filters, scrub)
    yield from _receivers(job.receivers)
    yield "ok", "To send each receiver a test: capstore watches test FILE"


def _places(filters: Filters, scrub: Scrubber) -> Iterator[Note]:
    if (reading := places.read(filters)) is None:
        return
    for problem in reading.problems[:_MOST_PROBLEMS]:
        # The names and coordinates of places may be those of people's homes.
        said = re.sub(r"-?[\d.e+]+,-?[\d.e+]+", "***", without_quotations(scrub(problem)))
        yield "warning" if reading.is_whole else "fault", said.replace("[path]", "Its file", 1)
    if reading.places:
        yield "ok", f"Its file has {counted(len(reading.places), 'usable place')}."


def _receivers(receivers: Sequence[Receiver]) -> Iterator[Note]:
    for receiver in receivers:
        # A command's label has the program's name, which is a part of a path.
        label = f"command {receiver.number or ''}" if receiver.kind == "command" else receiver.label
        if receiver.caution:
            yield "warning", f"Its {label.strip()} {receiver.caution}."
        else:
            yield "ok", f"The settings of its {label.strip()} are usable."


def monitor(settings: MonitorSettings) -> Iterator[Note]:
    yield from _receivers(settings.receivers)
    if settings.heartbeat:
        yield "ok", "Its heartbeat's URL is usable."
    elif not settings.receivers:
        yield "warning", "Nobody is told of trouble. Give [monitor] a notify, webhook or heartbeat."


def server(settings: ServerSettings) -> Iterator[Note]:
    require_extra()
    with socket.socket(socket.AF_INET6 if ":" in settings.host else socket.AF_INET) as probe:
        # On Windows this would let it share a port that is in use.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not IS_WINDOWS)
        try:
            probe.bind((settings.host.strip("[]"), settings.port))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                yield (
                    "warning",
                    f"Port {settings.port} is in use. Unless that is by this set-up, change port.",
                )
            else:
                yield "fault", f"It can't listen there: {error.strerror}. Check host and port."
        else:
            yield "ok", f"Port {settings.port} is free."
