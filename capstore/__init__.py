"""A PostGIS repository for Common Alerting Protocol alerts.

The names here and in `capstore.models` are the public API. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from capstore.cap.findings import Finding as Finding
    from capstore.cap.quality import FindingShare as FindingShare
    from capstore.cap.quality import IssuerQuality as IssuerQuality
    from capstore.derive.settings import ConventionStatus as ConventionStatus
    from capstore.diagnosis import DoctorCheck as DoctorCheck
    from capstore.diagnosis import DoctorReport as DoctorReport
    from capstore.diagnosis import doctor as doctor
    from capstore.errors import CapstoreError as CapstoreError
    from capstore.errors import DatabaseError as DatabaseError
    from capstore.errors import InputError as InputError
    from capstore.errors import OutputError as OutputError
    from capstore.errors import UsageError as UsageError
    from capstore.export.job import ExportReport as ExportReport
    from capstore.geocodes.boundaries import GeocodeReport as GeocodeReport
    from capstore.geocodes.boundaries import GeocodeScheme as GeocodeScheme
    from capstore.geocodes.boundaries import GeocodeSet as GeocodeSet
    from capstore.geocodes.boundaries import UnmatchedGeocode as UnmatchedGeocode
    from capstore.geocodes.fetching import FetchReport as FetchReport
    from capstore.ingest.report import IngestReport as IngestReport
    from capstore.ingest.report import Outcome as Outcome
    from capstore.ingest.signatures import TrustedKey as TrustedKey
    from capstore.maintenance.delete import DeleteReport as DeleteReport
    from capstore.maintenance.prune import PruneReport as PruneReport
    from capstore.maintenance.rebuild import RebuildReport as RebuildReport
    from capstore.presets import InitReport as InitReport
    from capstore.presets import init as init
    from capstore.query.details import AlertDetail as AlertDetail
    from capstore.query.details import ChainLink as ChainLink
    from capstore.query.details import Provenance as Provenance
    from capstore.query.filters import Filters as Filters
    from capstore.query.hazards import HazardCount as HazardCount
    from capstore.query.hazards import UnknownEvent as UnknownEvent
    from capstore.query.queues import QueuedMessage as QueuedMessage
    from capstore.query.queues import WatchQueue as WatchQueue
    from capstore.query.reasons import InfoReason as InfoReason
    from capstore.query.rejected import Rejection as Rejection
    from capstore.query.sources import SourceStatus as SourceStatus
    from capstore.query.sources import SourceTrouble as SourceTrouble
    from capstore.query.stats import Tallies as Tallies
    from capstore.query.stats import Tally as Tally
    from capstore.query.status import JobStatus as JobStatus
    from capstore.query.status import Status as Status
    from capstore.query.story import StoryStep as StoryStep
    from capstore.query.summaries import AlertSummary as AlertSummary
    from capstore.query.troubles import Trouble as Trouble
    from capstore.schedule.replay import WatchReplay as WatchReplay
    from capstore.server import serve as serve
    from capstore.store import Store as Store
    from capstore.store import connect as connect
    from capstore.store import replay_watches as replay_watches
    from capstore.store import run as run
    from capstore.store import test_watches as test_watches
    from capstore.validation import Validation as Validation
    from capstore.validation import tally_findings as tally_findings
    from capstore.validation import validate as validate
    from capstore.watch.trial import ReceiverTest as ReceiverTest

# Loaded on first use, so that `capstore --help` needs none of the large libraries.
_HOMES = {
    "cap.findings": "Finding",
    "cap.quality": "FindingShare IssuerQuality",
    "derive.settings": "ConventionStatus",
    "diagnosis": "DoctorCheck DoctorReport doctor",
    "errors": "CapstoreError DatabaseError InputError OutputError UsageError",
    "export.job": "ExportReport",
    "geocodes.boundaries": "GeocodeReport GeocodeScheme GeocodeSet UnmatchedGeocode",
    "geocodes.fetching": "FetchReport",
    "maintenance.delete": "DeleteReport",
    "maintenance.prune": "PruneReport",
    "maintenance.rebuild": "RebuildReport",
    "ingest.report": "IngestReport Outcome",
    "ingest.signatures": "TrustedKey",
    "query.rejected": "Rejection",
    "presets": "InitReport init",
    "query.details": "AlertDetail ChainLink Provenance",
    "query.filters": "Filters",
    "query.hazards": "HazardCount UnknownEvent",
    "query.queues": "QueuedMessage WatchQueue",
    "query.reasons": "InfoReason",
    "query.sources": "SourceStatus SourceTrouble",
    "query.stats": "Tallies Tally",
    "query.status": "JobStatus Status",
    "query.story": "StoryStep",
    "query.summaries": "AlertSummary",
    "query.troubles": "Trouble",
    "schedule.replay": "WatchReplay",
    "server": "serve",
    "store": "Store connect replay_watches run test_watches",
    "validation": "Validation tally_findings validate",
    "watch.trial": "ReceiverTest",
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _HOMES.values() for name in names.split())

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"capstore.{module}"), name)
        raise AttributeError(f"module 'capstore' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
