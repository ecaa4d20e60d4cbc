"""The Python API. The command line is a thin layer over it."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta, tzinfo
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from capstore.db import access
from capstore.db.connection import Database
from capstore.derive import lifetimes, settings
from capstore.errors import UsageError
from capstore.export.job import ExportReport
from capstore.export.options import Options
from capstore.export.output import Output, explained, replace_small, safe_name
from capstore.export.run import export
from capstore.ingest import (
    boundaries,
    outlines,
    prune,
    rebuild,
    retry,
    signatures,
    unstored,
    upkeep,
)
from capstore.ingest.delete import DeleteReport, delete
from capstore.ingest.intake import Intake
from capstore.ingest.origin import Origin, required_verdict, sender_patterns, source_name
from capstore.ingest.rebuild import Progress, RebuildReport
from capstore.ingest.report import IngestReport, Outcome
from capstore.polling.once import ingest, ingest_lists
from capstore.query import status, summaries
from capstore.query.audience import Audience
from capstore.query.criteria import Criteria, words
from capstore.query.filters import Filters, narrowing
from capstore.query.selection import selecting
from capstore.sources.files import Source, check_exist, is_url
from capstore.times import When, parse_duration, parse_time, zone_named

if TYPE_CHECKING:
    import sqlalchemy

_EVERYTHING = Filters()


def connect(
    url: str | None = None, *, upgrade: bool = False, on_progress: Progress | None = None
) -> "Store":
    """Open the database at `url` or CAPSTORE_DATABASE_URL, or else the local store.

    The local store is created, started and upgraded as needed. Any other database must have
    this version's schema, unless `upgrade` is set. `on_progress` hears how many alerts an upgrade
    has derived, and of how many.
    """
    database = Database.locate(url)
    upkeep.prepare(database, upgrade, on_progress)
    return Store(database)


class Store:
    """A repository of alerts, from `connect`. It keeps no connection, and threads may share it."""

    def __init__(self, database: Database) -> None:
        self._database = database

    @property
    def url(self) -> str:
        """A URL for psql, QGIS and ogr2ogr, without any password."""
        return self._database.public_url()

    def engine(self) -> "sqlalchemy.Engine":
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
    ) -> IngestReport:
        """Store the alerts in files, folders, URLs, bytes or binary streams.

        Bad input is counted and kept, and raises nothing. `headers` maps a header's name to the
        environment variable that holds its value. `name` names the source. A `complete` one lists
        all that is current; its files are one list `as_of` a time, or each as of its own. With
        `revise`, it may replace what it brought before. `senders` limits whom it may speak for, and
        `require_signature` is "intact" or "trusted". `match` and `depth` are for listings.
        """
        check_exist(sources)
        if as_of is not None and not complete:
            raise UsageError("--as-of is the time of a complete list. Add --complete.")
        origin = Origin(
            name=source_name(name),
            zone=zone_named(timezone),
            strict=strict,
            revise=revise,
            senders=sender_patterns(senders),
            required_signature=required_verdict(require_signature),
        )
        intake, options = Intake(self._database, origin, on_outcome), None
        if any(map(is_url, sources)):
            from capstore.sources.http import FetchOptions

            options = FetchOptions(
                *(contact, headers or {}, allow_private, timeout, max_pages),
                ca_file=None if ca_file is None else os.fspath(ca_file),
                match=[match] if isinstance(match, str) else match or (),
                depth=depth,
            ).checked()
        if complete:
            at = None if as_of is None else parse_time(as_of, origin.zone, "--as-of")[0]
            ingest_lists(intake, sources, options, at)
        else:
            ingest(intake, sources, options)
        return intake.report

    def query(self, filters: Filters = _EVERYTHING) -> Iterator[summaries.AlertSummary]:
        """Each selected alert once, most severe first, then newest first."""
        criteria = Criteria(filters, Audience.OWNER)

        def stream() -> Iterator[summaries.AlertSummary]:
            with selecting(self._database, criteria) as selection:
                for _, summary in summaries.summaries(selection, selection.chunks()):
                    yield summary

        return stream()

    def count_unplaced(self, filters: Filters) -> int:
        """How many alerts the place filters leave out for having no geometry."""
        with selecting(self._database, Criteria(filters, Audience.OWNER)) as selection:
            return selection.unplaced()

    def show(self, identifier: str, *, sender: str | None = None) -> list[summaries.AlertDetail]:
        """Every stored message with this identifier, oldest first."""
        criteria = Criteria(Filters(identifier=identifier, sender=sender), Audience.OWNER)
        with selecting(self._database, criteria) as selection:
            return summaries.details(selection)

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
    ) -> ExportReport:
        """Write any format of `capstore export` to a path or binary stream.

        Only Public alerts are written unless the filters give a scope.
        """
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
        )
        return export(self._database, format, output, filters, options)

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
        confirm: boundaries.Confirm | None = None,
    ) -> boundaries.GeocodeReport:
        """Replace a scheme's boundaries, or `merge` with them, and place the stored alerts.

        `path` may be a URL. Each `code` is a template such as "{STATE}Z{ZONE:03}". `confirm` is
        asked first if areas would lose their place.
        """
        templates, day = outlines.templates(code_field, code), boundaries.edition_day(valid_from)
        with outlines.local_copy(path) as file:
            found = outlines.read(file, templates, layer, crs)
        with self._database.connect() as connection:
            change = partial(boundaries.store, connection, scheme, found, day, merge)
            return boundaries.carefully(connection, change, dry_run, confirm)

    def remove_geocodes(
        self,
        scheme: str,
        *,
        valid_from: When | None = None,
        dry_run: bool = False,
        confirm: boundaries.Confirm | None = None,
    ) -> boundaries.GeocodeReport:
        """Remove a scheme's boundaries, or only the edition `valid_from` a day."""
        with self._database.connect() as connection:
            change = partial(
                boundaries.remove, connection, scheme, boundaries.edition_day(valid_from)
            )
            return boundaries.carefully(connection, change, dry_run, confirm)

    def alias_geocodes(self, alias: str, scheme: str) -> int:
        """Let `alias` stand for `scheme`. Gives the number of stored areas that changed."""
        with self._database.connect() as connection:
            return boundaries.add_alias(connection, alias, scheme)

    def geocode_schemes(self) -> list[boundaries.GeocodeScheme]:
        """The schemes that have boundaries."""
        with self._database.connect() as connection:
            return boundaries.schemes(connection)

    def unmatched_geocodes(self) -> list[boundaries.UnmatchedGeocode]:
        """The codes that alerts use and no boundary matches."""
        with self._database.connect() as connection:
            return boundaries.unmatched(connection)

    def lifetimes(self) -> dict[str | None, timedelta]:
        """How long an info with no expiry lasts, by sender; None stands for all others."""
        with self._database.connect() as connection:
            return lifetimes.lifetimes(connection)

    def set_lifetime(self, lifetime: timedelta | str | None, *, sender: str | None = None) -> None:
        """Set a default lifetime, or reset it with None. The stored periods follow."""
        span = parse_duration(lifetime, "the lifetime") if isinstance(lifetime, str) else lifetime
        with self._database.connect() as connection:
            lifetimes.set_lifetime(connection, span, sender)

    def conventions(self) -> list[settings.ConventionStatus]:
        """The rules for reading what issuers mean, how each is set, and what it affects."""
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
        with self._database.connect() as connection:
            settings.change(connection, name, on, sender)
            rebuild.catch_up(connection, on_progress)

    def rebuild(
        self,
        filters: Filters = _EVERYTHING,
        *,
        reread: bool = False,
        on_progress: Progress | None = None,
    ) -> RebuildReport:
        """Derive periods and places again from the tables, or with `reread` all from the bytes."""
        ids = None if filters == _EVERYTHING else self._ids(filters)
        with self._database.connect() as connection:
            return rebuild.rebuild(connection, ids, reread, on_progress)

    def delete(self, filters: Filters, *, dry_run: bool = False) -> DeleteReport:
        """Delete the selected alerts, and undo what they did. There must be a filter."""
        given = narrowing(filters)
        if not given:
            raise UsageError("delete needs a filter, such as --source NAME or --identifier TEXT.")
        ids, sources = self._ids(filters), words(filters.source, "source")
        with self._database.connect() as connection:
            return delete(connection, ids, sources, whole=given == ["source"], dry_run=dry_run)

    def _ids(self, filters: Filters) -> list[int]:
        with selecting(self._database, Criteria(filters, Audience.OWNER)) as selection:
            return sorted(group[0].cap_alert_id for group in selection.groups())

    def trusted(self) -> list[signatures.TrustedKey]:
        """The certificates and keys that make an intact signature trusted."""
        with self._database.connect() as connection:
            return signatures.trusted(connection)

    def add_trust(
        self, path: str | os.PathLike[str], *, sender: str
    ) -> list[signatures.TrustedKey]:
        """Trust all in a PEM or DER file for a `sender` pattern. The stored verdicts follow."""
        with self._database.connect() as connection:
            return signatures.add_trust(connection, path, sender)

    def remove_trust(self, ids: Sequence[int]) -> None:
        """Stop trusting these. The stored verdicts follow."""
        with self._database.connect() as connection:
            signatures.remove_trust(connection, ids)

    def rejected(self) -> list[unstored.Rejection]:
        """The rejected and conflicting documents, newest first."""
        with self._database.connect() as connection:
            return unstored.listing(connection)

    def export_rejected(self, folder: str | os.PathLike[str], ids: Sequence[int] = ()) -> int:
        """Write out these kept documents, or all of them. Gives their number."""
        written = 0
        with self._database.connect() as connection, explained(folder):
            os.makedirs(folder, exist_ok=True)
            for item, content, *_ in unstored.contents(connection, ids):
                name = f"{item.id}-{safe_name(Path(item.source).name)}"
                replace_small(str(folder), name, content)
                written += 1
        return written

    def retry_rejected(
        self,
        ids: Sequence[int] = (),
        *,
        strict: bool = False,
        timezone: tzinfo | str | None = None,
        on_outcome: Callable[[Outcome], None] | None = None,
    ) -> IngestReport:
        """Ingest these kept documents again, or all of them. Those that get in are let go."""
        intake = Intake(self._database, Origin(strict=strict), on_outcome)
        retry.retry(intake, ids, zone_named(timezone) if timezone else None)
        return intake.report

    def accept_rejected(self, ids: Sequence[int]) -> IngestReport:
        """Let these conflicting documents replace the stored alerts."""
        intake = Intake(self._database, Origin())
        retry.accept(intake, ids)
        return intake.report

    def diff_rejected(self, id: int) -> str:
        """How a conflicting document differs from the stored alert, as a unified diff."""
        with self._database.connect() as connection:
            return retry.diff(connection, id)

    def delete_rejected(self, ids: Sequence[int]) -> int:
        """Forget these kept documents. Gives their number."""
        with self._database.connect() as connection:
            return unstored.delete(connection, ids)

    def prune(
        self, before: When, *, dry_run: bool = False, timezone: tzinfo | str | None = None
    ) -> prune.PruneReport:
        """Delete the alerts that were sent, and had ended, before this time."""
        instant, _ = parse_time(before, zone_named(timezone), "--before")
        with self._database.connect() as connection:
            return prune.prune(connection, instant, dry_run=dry_run)

    def status(self) -> status.Status:
        """Counts, recent rejections, and how each job of `run` is doing."""
        with self._database.snapshot() as connection:
            return status.status(connection)

    def grant_reader(self, role: str = access.READER) -> None:
        """Let a role, created if need be, read Public alerts through the views and functions."""
        with self._database.connect() as connection:
            access.grant_reader(connection, role)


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
    database = connect(url or jobs.db)._database
    return Runner(database, jobs, stop or threading.Event()).run(once=once)
