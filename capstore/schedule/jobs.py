"""The jobs that a TOML file lists."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import ClassVar

from cronsim import CronSim

from capstore.conventions.own import OwnConvention, Setting
from capstore.export.options import Options
from capstore.export.report.options import ReportOptions
from capstore.ingest.origin import Origin
from capstore.monitor.settings import MonitorSettings
from capstore.net.http import FetchOptions
from capstore.net.mqtt import CONNECT_SECONDS
from capstore.query.filters import Filters
from capstore.server.settings import ServerSettings
from capstore.watch.receivers.base import Receiver
from capstore.watch.rule import WatchRule


@dataclass(frozen=True)
class Timing:
    interval: timedelta | None
    cron: str | None
    zone: tzinfo

    def after(self, instant: datetime) -> datetime:
        if self.interval:
            return instant + self.interval
        return next(CronSim(self.cron or "", instant.astimezone(self.zone))).astimezone(UTC)


@dataclass(frozen=True, eq=False)
class ListedJob:
    kind: ClassVar[str] = "runner"
    name: str
    timing: Timing

    @property
    def silence(self) -> float:
        """The seconds for which a sound turn may wait for something to happen."""
        return 0

    @property
    def sees_hidden(self) -> bool:
        """Whether an alert that is not Public could be the cause of its trouble."""
        return False


@dataclass(frozen=True, eq=False)
class SourceJob(ListedJob):
    kind = "source"
    # A URL, a stream, or the path of a drop folder.
    target: str
    origin: Origin
    complete: bool
    fetch: FetchOptions
    # Its key in SOURCE_KINDS.
    source_kind: str
    # Where a stream's missed alerts are.
    repository: str | None = None
    # Set if the stream is an MQTT broker.
    topics: tuple[str, ...] = ()

    @property
    def is_stream(self) -> bool:
        return self.source_kind == "stream"

    @property
    def silence(self) -> float:
        if self.topics:
            # Its turns are short whether messages come or not, but one may have to connect.
            return 3 * CONNECT_SECONDS
        return self.fetch.timeout if self.is_stream else 0


@dataclass(frozen=True, eq=False)
class LayerJob(ListedJob):
    kind = "layer"
    target: str
    format: str
    filters: Filters
    options: Options


@dataclass(frozen=True, eq=False)
class ReportJob(LayerJob):
    report: ReportOptions


@dataclass(frozen=True, eq=False)
class WatchJob(ListedJob):
    kind = "watch"
    rule: WatchRule
    receivers: tuple[Receiver, ...]
    # Hashes by which a stored watch is known again: of its filters, and of all that it is.
    filters_key: str
    definition: str

    @property
    def claim(self) -> str:
        return watch_claim(self.name)

    @property
    def sees_hidden(self) -> bool:
        return bool(set(self.rule.conditions().scopes) - {"Public"})


@dataclass(frozen=True, eq=False)
class BackupJob(ListedJob):
    kind = "backup"
    folder: Path
    keep: int


@dataclass(frozen=True, eq=False)
class PruneJob(ListedJob):
    kind = "prune"
    age: timedelta


@dataclass(frozen=True, eq=False)
class BoundariesJob(ListedJob):
    kind = "boundaries"
    as_needed: bool
    sets: list[str]
    mirror: str | None
    contact: str | None


def watch_claim(name: str) -> str:
    return f"watch {name}"


@dataclass(frozen=True)
class Config:
    path: Path
    db: str | None
    sources: list[SourceJob] = field(default_factory=list)
    layers: list[LayerJob] = field(default_factory=list)
    watches: list[WatchJob] = field(default_factory=list)
    conventions: list[OwnConvention | Setting] = field(default_factory=list)
    # With links unresolved, so that it is the same file after a deployment has switched one.
    given_path: Path | None = None
    serve: ServerSettings | None = None
    monitor: MonitorSettings | None = None
    upkeep: list[ListedJob] = field(default_factory=list)
    boundaries: BoundariesJob | None = None

    @property
    def jobs(self) -> list[ListedJob]:
        boundaries = [self.boundaries] if self.boundaries else []
        return [*self.sources, *self.layers, *self.watches, *self.upkeep, *boundaries]
