"""The Python API. The command line is a thin layer over it.

Each method imports what it needs, so that a small query does not wait for the whole library.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta, tzinfo
from typing import TYPE_CHECKING, Any, Literal, overload

from capstore.common.times import When, parse_duration, parse_time, zone_named
from capstore.db import access
from capstore.db.connection import Database
from capstore.maintenance.upgrade import prepare
from capstore.query.filters import Filters

if TYPE_CHECKING:
    import sqlalchemy

    from capstore.cap.quality import IssuerQuality
    from capstore.derive.settings import ConventionStatus
    from capstore.export.job import ExportReport
    from capstore.export.output import Output
    from capstore.geocodes.boundaries import (
        Confirm,
        GeocodeReport,
        GeocodeScheme,
        GeocodeSet,
        UnmatchedGeocode,
    )
    from capstore.geocodes.fetching import FetchReport
    from capstore.ingest.report import IngestReport, Outcome
    from capstore.ingest.signatures import TrustedKey
    from capstore.maintenance.delete import DeleteReport
    from capstore.maintenance.prune import PruneReport
    from capstore.maintenance.rebuild import Progress, RebuildReport
    from capstore.query.details import AlertDetail
    from capstore.query.hazards import HazardCount, UnknownEvent
    from capstore.query.queues import QueuedMessage, WatchQueue
    from capstore.query.rejected import Rejection
    from capstore.query.sources import SourceStatus
    from capstore.query.stats import Tallies
    from capstore.query.status import Status
    from capstore.query.summaries import AlertSummary
    from capstore.schedule.replay import WatchReplay
    from capstore.sources.files import Source
    from capstore.watch.trial import ReceiverTest

_EVERYTHING = Filters()


def connect(
    url: str | None = None, *, upgrade: bool = False, on_progress: Progress | None = None
) -> Store:
    """Open the database at `url` or CAPSTORE_DATABASE_URL, or else the local store.

    The local store is created, started and upgraded as needed. Any other database must have
    this version's schema, unless `upgrade` is set. `on_progress` hears how many alerts an upgrade
    has derived, and of how many.
    """
    database = Database.locate(url)
    prepare(database, upgrade, on_progress)
    return Store(database)


class Store:
    """A repository of alerts, from `connect`. It keeps no connection, and threads may share it."""

    def __init__(self, database: Database) -> None:
        self._database = database

    @property
    def url(self) -> str:
        """A URL for psql, QGIS and ogr2ogr, without any password."""
        return self._database.public_url()

    def engine(self) -> sqlalchemy.Engine:
        """A new SQLAlchemy engine, for queries with `capstore.models`."""
        from capstore.db import migrate

        return migrate.engine(self._database, pool_pre_ping=True)

    def ingest(
        self,
        *sources: Source,
        strict: bool = False,
        timezone: tzinfo | str | None = None,
        contact: str | None = None,
        headers: Mapping[str, str] | None = None,
        allow_private: bool = False,
        timeout: float = 30,
        on_outcome: Callable[[Outcome], None] | None = None,
        name: str | None = None,
        complete: bool = False,
        as_of: When | None = None,
        revise: bool = False,
        senders: str | Sequence[str] | None = None,
        require_signature: bool | str | None = None,
        max_pages: int = 20,
        match: str | Sequence[str] | None = None,
        depth: int | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        jobs: int = 1,
        hold_off: timedelta | str | None = None,
    ) -> IngestReport:
        """Store the alerts in files, folders, URLs, bytes or binary streams.

        Bad input is counted and kept, and raises nothing. `headers` maps a header's name to the
        environment variable that holds its value. `name` names the source. A `complete` one lists
        all that is current; its files are one list `as_of` a time, or each as of its own. With
        `revise`, it may replace what it brought before. `senders` limits whom it may speak for, and
        `require_signature` is "intact" or "trusted". `match` and `depth` are for listings. More
        than one of `jobs` read in worker processes. A doubtful withdrawal waits for `hold_off`, by
        default 15 minutes.
        """
        from capstore.ingest import files
        from capstore.ingest.intake import Intake
        from capstore.ingest.origin import checked_origin
        from capstore.net.urls import is_url

        origin = checked_origin(
            name, timezone, strict, revise, senders, require_signature, hold_off
        )
        intake = Intake(self._database, origin, on_outcome, jobs=jobs)
        at = files.check_arguments(intake, sources, complete, as_of)
        if any(map(is_url, sources)):
            # HTTP is slow to import, and most ingests need none.
            from capstore.net.http import FetchOptions
            from capstore.polling import once

            options = FetchOptions(
                contact=contact,
                headers=headers or {},
                allow_private=allow_private,
                timeout=timeout,
                max_pages=max_pages,
                match=[match] if isinstance(match, str) else match or (),
                depth=depth,
                ca_file=os.fspath(ca_file) if ca_file else None,
            ).checked()
            if complete:
                once.ingest_lists(intake, sources, options, at)
            else:
                once.ingest_urls(intake, sources, options)
        elif complete:
            files.ingest_lists(intake, sources, at)
        else:
            files.ingest_files(intake, sources)
        return intake.report

    def query(
        self, filters: Filters = _EVERYTHING, *, sort: str | None = None
    ) -> Iterator[AlertSummary]:
        """Each selected alert once, most severe first, then newest first.

        `sort` takes a key of `capstore query --sort`, such as "event" or "-sent".
        """
        from capstore.query.summaries import query

        return query(self._database, filters, sort)

    def count_unplaced(self, filters: Filters) -> int:
        """How many alerts the place filters leave out for having no geometry."""
        from capstore.query import overview

        return overview.count_unplaced(self._database, filters)

    @overload
    def stats(  # type: ignore[overload-overlap]
        self, filters: Filters = ..., *, by: Literal["finding"]
    ) -> list[IssuerQuality]: ...

    @overload
    def stats(
        self,
        filters: Filters = ...,
        *,
        by: str | Sequence[str] = ...,
        regions: str | os.PathLike[str] | None = ...,
        min_overlap: float = ...,
        regions_field: str | None = ...,
        regions_layer: str | None = ...,
        regions_crs: str | int | None = ...,
        output: str | os.PathLike[str] | None = ...,
        on_progress: Callable[[str, int, int], None] | None = ...,
    ) -> Tallies: ...

    def stats(
        self,
        filters: Filters = _EVERYTHING,
        *,
        by: str | Sequence[str] = (),
        regions: str | os.PathLike[str] | None = None,
        min_overlap: float = 5,
        regions_field: str | None = None,
        regions_layer: str | None = None,
        regions_crs: str | int | None = None,
        output: str | os.PathLike[str] | None = None,
        on_progress: Callable[[str, int, int], None] | None = None,
    ) -> Tallies | list[IssuerQuality]:
        """Alerts, chains, time under warning and lead time, by the keys of `capstore stats --by`.

        `regions` is a loaded scheme or a file, and `min_overlap` is in percent. The rows are also
        written to `output`, a .gpkg, .geojson, .xlsx or .csv file. `on_progress` hears what is
        being worked through, such as "alerts", how many are done, and of how many.

        By "finding", it gives each sender's `IssuerQuality` instead.
        """
        from capstore.export import tallies
        from capstore.query import quality
        from capstore.query.stats import checked_keys, stats

        if quality.is_by_finding(by, regions, output):
            return quality.quality(self._database, filters)
        if output is not None:
            tallies.checked_format(output, checked_keys(by, regions is not None))
        found = stats(
            self._database,
            filters,
            by,
            regions=regions,
            min_overlap=min_overlap,
            regions_field=regions_field,
            regions_layer=regions_layer,
            regions_crs=regions_crs,
            on_progress=on_progress,
        )
        if output is not None:
            tallies.write(found, output)
        return found

    def hazards(self, filters: Filters = _EVERYTHING) -> list[HazardCount]:
        """How many alerts have each hazard, the most frequent first and `unknown` last."""
        from capstore.query import hazards

        return hazards.counts(self._database, filters)

    def unknown_events(self, filters: Filters = _EVERYTHING) -> list[UnknownEvent]:
        """The events that have no hazard, each with a convention that would give it one."""
        from capstore.query import hazards

        return hazards.unknown_events(self._database, filters)

    def geodataframe(self, filters: Filters = _EVERYTHING, *, layer: str = "all") -> Any:
        """A GeoPandas frame with a layer's fields, and a row for each area or event location."""
        from capstore.export.frame import geodataframe

        return geodataframe(self._database, filters, layer)

    def senders(self) -> list[str]:
        """Each sender of a stored alert."""
        from capstore.query import overview

        return self._database.do(overview.senders)

    def show(
        self, identifier: str, *, sender: str | None = None, partial: bool = False
    ) -> list[AlertDetail]:
        """Every stored message with this identifier, oldest first.

        With `partial`, a part that only one identifier has will do.
        """
        from capstore.query.details import show

        return show(self._database, identifier, sender, partial)

    def export(
        self,
        format: str,
        output: Output,
        filters: Filters = _EVERYTHING,
        *,
        cap_version: str | None = None,
        original: bool = False,
        dialect: str | None = None,
        layer: str | None = None,
        whole_areas: bool = False,
        base_url: str | None = None,
        title: str | None = None,
        tiles: str | None = None,
        attribution: str | None = None,
        simplify: float | str | None = None,
        on_progress: Progress | None = None,
        palette: str | None = None,
        partition: str | None = None,
    ) -> ExportReport:
        """Write any format of `capstore export` to a path or binary stream.

        Only Public alerts are written unless the filters give a scope. `on_progress` hears how many
        pages of a site are written, and of how many.
        """
        from capstore.export.options import Options
        from capstore.export.run import export

        options = Options(
            cap_version=cap_version,
            original=original,
            dialect=dialect,
            layer=layer,
            whole_areas=whole_areas,
            base_url=base_url,
            title=title,
            tiles=tiles,
            attribution=attribution,
            simplify=simplify,
            palette=palette,
            partition=partition,
        )
        return export(self._database, format, output, filters, options, on_progress)

    def report(
        self,
        output: Output,
        filters: Filters = _EVERYTHING,
        *,
        regions: str | os.PathLike[str] | None = None,
        min_overlap: float | str | None = None,
        regions_field: str | None = None,
        regions_layer: str | None = None,
        regions_crs: str | int | None = None,
        title: str | None = None,
        attribution: str | None = None,
    ) -> ExportReport:
        """Write the HTML page of `capstore report` to a path or binary stream.

        It holds only Public alerts unless the filters give a scope. `regions` is a loaded scheme
        or a file. The result's `features` is the number of chains.
        """
        from capstore.export.report.options import ReportOptions
        from capstore.export.report.page import write

        options = ReportOptions(
            regions=regions,
            min_overlap=min_overlap,
            regions_field=regions_field,
            regions_layer=regions_layer,
            regions_crs=regions_crs,
            title=title,
            attribution=attribution,
        )
        return write(self._database, output, filters, options)

    def load_geocodes(
        self,
        path: str | os.PathLike[str],
        *,
        scheme: str,
        code_field: str | None = None,
        layer: str | None = None,
        crs: str | None = None,
        merge: bool = False,
        code: str | Sequence[str] | None = None,
        valid_from: When | None = None,
        dry_run: bool = False,
        confirm: Confirm | None = None,
    ) -> GeocodeReport:
        """Replace a scheme's boundaries, or `merge` with them, and place the stored alerts.

        `path` may be a URL. Each `code` is a template such as "{STATE}Z{ZONE:03}". `confirm` is
        asked first if areas would lose their place.
        """
        from capstore.geocodes import boundaries, outlines
        from capstore.net.download import local_copy

        templates, day = outlines.templates(code_field, code), boundaries.edition_day(valid_from)
        with local_copy(path) as file:
            found = outlines.read(file, templates, layer, crs)
        return self._database.do(boundaries.load, scheme, found, day, merge, dry_run, confirm)

    def fetch_geocodes(
        self, *sets: str, mirror: str | os.PathLike[str] | None = None
    ) -> list[FetchReport]:
        """Download the sets named, or else the boundaries that the stored alerts need.

        With a `mirror`, a folder or a URL, no other host is asked. A file that can't be had raises
        nothing: see each report's `errors`.
        """
        from capstore.geocodes.updater import fetch

        return fetch(self._database, sets, mirror)

    def remove_geocodes(
        self,
        scheme: str,
        *,
        valid_from: When | None = None,
        dry_run: bool = False,
        confirm: Confirm | None = None,
    ) -> GeocodeReport:
        """Remove a scheme's boundaries, or only the edition `valid_from` a day."""
        from capstore.geocodes import boundaries

        return self._database.do(boundaries.unload, scheme, valid_from, dry_run, confirm)

    def alias_geocodes(self, alias: str, scheme: str) -> int:
        """Let `alias` stand for `scheme`. Gives the number of stored areas that changed."""
        from capstore.geocodes import boundaries

        return self._database.do(boundaries.add_alias, alias, scheme)

    def load_geocode_aliases(self, table: str | os.PathLike[str], *, scheme: str) -> GeocodeReport:
        """Let single codes stand for those of `scheme`, by a CSV file or URL.

        Its columns are CODE, ALIAS_CODE and ALIAS_TYPE. The stored alerts are placed again.
        """
        from capstore.geocodes import alias_table, aliases
        from capstore.net.download import local_copy

        with local_copy(table) as file:
            found = alias_table.read(file)
        return self._database.do(aliases.load, scheme, found)

    def geocode_sets(self) -> list[GeocodeSet]:
        """The sets that can be fetched, with their credits, and the files held of each."""
        from capstore.geocodes import boundaries

        return self._database.do(boundaries.sets)

    def geocode_schemes(self) -> list[GeocodeScheme]:
        """The schemes that have boundaries."""
        from capstore.geocodes import boundaries

        return self._database.do(boundaries.schemes)

    def unmatched_geocodes(self) -> list[UnmatchedGeocode]:
        """The codes that alerts use and no boundary matches."""
        from capstore.geocodes import boundaries

        return self._database.do(boundaries.unmatched)

    def lifetimes(self) -> dict[str | None, timedelta]:
        """How long an info with no expiry lasts, by sender; None stands for all others."""
        from capstore.derive import lifetimes

        return self._database.do(lifetimes.lifetimes)

    def set_lifetime(self, lifetime: timedelta | str | None, *, sender: str | None = None) -> None:
        """Set a default lifetime, or reset it with None. The stored periods follow."""
        from capstore.derive import lifetimes

        span = parse_duration(lifetime, "the lifetime") if isinstance(lifetime, str) else lifetime
        self._database.do(lifetimes.set_lifetime, span, sender)

    def conventions(self) -> list[ConventionStatus]:
        """The rules for reading what issuers mean, how each is set, and what it affects."""
        from capstore.derive import settings

        with self._database.snapshot() as connection:
            return settings.statuses(connection)

    def set_convention(
        self,
        name: str,
        on: bool | None,
        *,
        sender: str | None = None,
        on_progress: Progress | None = None,
    ) -> None:
        """Turn one on or off, or reset it with None: for the store, or for a `sender` pattern.

        The stored alerts follow.
        """
        from capstore.derive import settings
        from capstore.maintenance import rebuild

        self._database.do(settings.change, name, on, sender)
        self._database.do(rebuild.catch_up, on_progress)

    def add_conventions(
        self,
        source: str | os.PathLike[str] | Mapping[str, Any] | Sequence[Mapping[str, Any]],
        *,
        on_progress: Progress | None = None,
    ) -> list[ConventionStatus]:
        """Add your own, or replace those of the same names. The stored alerts follow.

        `source` is a TOML file with [[convention]] tables, or dicts with the same keys.
        """
        from capstore.derive import own
        from capstore.maintenance import rebuild
        from capstore.schedule.convention_config import load_conventions

        given = load_conventions(source)
        self._database.do(own.add, given)
        self._database.do(rebuild.catch_up, on_progress)
        names = {item.name for item in given}
        return [item for item in self.conventions() if item.name in names]

    def remove_convention(self, name: str, *, on_progress: Progress | None = None) -> None:
        """Remove one of your own. The stored alerts follow."""
        from capstore.derive import own
        from capstore.maintenance import rebuild

        self._database.do(own.remove, name)
        self._database.do(rebuild.catch_up, on_progress)

    def rebuild(
        self,
        filters: Filters = _EVERYTHING,
        *,
        reread: bool = False,
        on_progress: Progress | None = None,
    ) -> RebuildReport:
        """Derive periods and places again from the tables, or with `reread` all from the bytes."""
        from capstore.maintenance.rebuild import rebuild
        from capstore.query import overview

        ids = None if filters == _EVERYTHING else overview.ids(self._database, filters)
        return self._database.do(rebuild, ids, reread, on_progress)

    def delete(self, filters: Filters, *, dry_run: bool = False) -> DeleteReport:
        """Delete the selected alerts, and undo what they did. There must be a filter."""
        from capstore.maintenance.delete import delete
        from capstore.query import overview

        ids, sources, whole = overview.to_delete(self._database, filters)
        return self._database.do(delete, ids, sources, whole=whole, dry_run=dry_run)

    def trusted(self) -> list[TrustedKey]:
        """The certificates and keys that make an intact signature trusted."""
        from capstore.ingest import signatures

        return self._database.do(signatures.trusted)

    def add_trust(self, path: str | os.PathLike[str], *, sender: str) -> list[TrustedKey]:
        """Trust all in a PEM or DER file for a `sender` pattern. The stored verdicts follow."""
        from capstore.ingest import signatures

        return self._database.do(signatures.add_trust, path, sender)

    def remove_trust(self, ids: Sequence[int]) -> None:
        """Stop trusting these. The stored verdicts follow."""
        from capstore.ingest import signatures

        self._database.do(signatures.remove_trust, ids)

    def rejected(self) -> list[Rejection]:
        """The rejected and conflicting documents, newest first."""
        from capstore.query import rejected

        return self._database.do(rejected.listing)

    def export_rejected(self, folder: str | os.PathLike[str], ids: Sequence[int] = ()) -> int:
        """Write out these kept documents, or all of them. Gives their number."""
        from capstore.export.rejected import write

        return self._database.do(write, folder, ids)

    def retry_rejected(
        self,
        ids: Sequence[int] = (),
        *,
        strict: bool = False,
        timezone: tzinfo | str | None = None,
        on_outcome: Callable[[Outcome], None] | None = None,
    ) -> IngestReport:
        """Ingest these kept documents again, or all of them. Those that get in are let go."""
        from capstore.maintenance import rejected

        zone = zone_named(timezone) if timezone else None
        return rejected.retry(self._database, ids, strict, zone, on_outcome)

    def accept_rejected(self, ids: Sequence[int]) -> IngestReport:
        """Let these conflicting documents replace the stored alerts."""
        from capstore.maintenance import rejected

        return rejected.accept(self._database, ids)

    def diff_rejected(self, id: int) -> str:
        """How a conflicting document differs from the stored alert, as a unified diff."""
        from capstore.maintenance import rejected

        return self._database.do(rejected.diff, id)

    def delete_rejected(self, ids: Sequence[int]) -> int:
        """Forget these kept documents. Gives their number."""
        from capstore.maintenance import rejected

        return self._database.do(rejected.delete, ids)

    def prune(
        self, before: When, *, dry_run: bool = False, timezone: tzinfo | str | None = None
    ) -> PruneReport:
        """Delete the alerts that were sent, and had ended, before this time."""
        from capstore.maintenance.prune import prune

        instant, _ = parse_time(before, zone_named(timezone), "--before")
        return self._database.do(prune, instant, dry_run=dry_run)

    def status(self) -> Status:
        """Counts, recent rejections, and how each job of `run` is doing."""
        from capstore.query.status import status

        with self._database.snapshot() as connection:
            return status(connection)

    def sources(self) -> list[SourceStatus]:
        """Each named source, with its last poll, last list, counts and trouble."""
        from capstore.query import sources

        with self._database.snapshot() as connection:
            return sources.statuses(connection)

    def retire_source(self, name: str) -> None:
        """Let other sources end and revise its alerts, until it is read again."""
        from capstore.derive import sources

        self._database.do(sources.retire, name)

    def rename_source(self, old: str, new: str) -> None:
        """Give a source's alerts, lists and rejected documents to another name."""
        from capstore.derive import sources
        from capstore.ingest.origin import source_name

        self._database.do(sources.rename, old, source_name(new) or "")

    def watches(self) -> list[WatchQueue]:
        """Each receiver of each watch, with how much waits for it and was set aside."""
        from capstore.query import queues

        return self._database.do(queues.queues)

    def queued_messages(self) -> list[QueuedMessage]:
        """The messages that the watches have not delivered, oldest first."""
        from capstore.query import queues

        return self._database.do(queues.queued_messages)

    def retry_watch(self, name: str) -> int:
        """Queue again what was set aside, and end any pause. Gives how many `run` has to send."""
        from capstore.watch import outbox

        return self._database.do(outbox.retry, name)

    def drop_messages(self, ids: Sequence[int] = (), *, removed: bool = False) -> int:
        """Forget these queued messages, and with `removed` all of removed watches and receivers."""
        from capstore.watch import outbox

        return self._database.do(outbox.drop, ids, removed)

    def grant_reader(self, role: str = access.READER) -> None:
        """Let a role, created if need be, read Public alerts through the views and functions."""
        self._database.do(access.grant_reader, role)


def run(
    config: str | os.PathLike[str],
    *,
    url: str | None = None,
    once: bool = False,
    stop: threading.Event | None = None,
) -> bool:
    """Do the jobs in a TOML file until `stop` is set, or `once`. Says whether all went well.

    Progress goes to the logger "capstore".
    """
    from capstore.schedule.config import load
    from capstore.schedule.runner import Runner

    jobs = load(config)
    database = Database.locate(url or jobs.db)
    return Runner(database, jobs, stop or threading.Event()).run(once=once)


def test_watches(config: str | os.PathLike[str]) -> list[ReceiverTest]:
    """Send a test notice to each receiver of the watches in a TOML file. No store is opened."""
    from capstore.errors import UsageError
    from capstore.schedule.config import load
    from capstore.watch.trial import send_tests

    if not (watches := load(config).watches):
        raise UsageError(f"{config}: it has no [[watch]] to test.")
    return send_tests((job.name, receiver) for job in watches for receiver in job.receivers)


def replay_watches(
    config: str | os.PathLike[str],
    *,
    url: str | None = None,
    since: When | None = None,
    until: When | None = None,
) -> list[WatchReplay]:
    """What each watch in a TOML file would have told over the stored alerts. Delivers nothing."""
    from capstore.schedule.config import load_for_replay
    from capstore.schedule.replay import replay_watch

    db, watches = load_for_replay(config)
    database = connect(url or db)._database
    return [replay_watch(database, watch, since, until) for watch in watches]
