"""Fetching one file of the catalogue: choosing its editions, and checking and keeping each."""

import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from importlib.util import find_spec
from pathlib import Path
from uuid import uuid4

from capstore.common.limits import MB
from capstore.common.process_pool import ProcessPool
from capstore.common.text import counted
from capstore.conventions.kinds import Code
from capstore.db.connection import Database
from capstore.errors import InputError
from capstore.geocodes import contents, editions
from capstore.geocodes.catalogue import CatalogueFile, CatalogueSet, Release
from capstore.geocodes.contents import FileContents
from capstore.geocodes.downloads import Downloads, NotPublishedError, UnreachableError
from capstore.geocodes.editions import HeldEdition

# An edition is published months ahead. One dated later than this is a mistake.
_FURTHEST_AHEAD = timedelta(days=366)
_MOST_FALLBACKS = 3
# A smaller file is read in less time than a process takes to start.
_SMALL_FILE = 2 * MB
_LARGEST_ZONE = 32 * MB


@dataclass
class FetchReport:
    """What fetching did for one set of boundaries."""

    name: str
    credit: str
    # The files and single zones that were new or had changed, with the number of their codes.
    loaded: dict[str, int] = field(default_factory=dict)
    areas_changed: int = 0
    # What could not be had, and why. The boundaries that were there stay.
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if not self.loaded and not self.areas_changed:
            return f"{self.name}: {'nothing was changed' if self.errors else 'up to date'}"
        names = ", ".join(self.loaded) if len(self.loaded) < 9 else f"{len(self.loaded)} files"
        codes = f"{counted(sum(self.loaded.values()), 'code')} from {names}; " * bool(names)
        return f"{self.name}: {codes}{counted(self.areas_changed, 'stored area')} changed place"


def is_short(file: CatalogueFile, codes: int) -> bool:
    return 2 * codes < file.usual


class SetFetcher:
    """For one go at one set."""

    def __init__(
        self, database: Database, downloads: Downloads, group: CatalogueSet, stop: threading.Event
    ) -> None:
        self._database = database
        self._downloads = downloads
        self._group = group
        self._stop = stop
        self._indexes: dict[str, str | InputError] = {}
        self.report = FetchReport(group.name, group.credit)

    def fetch(self, file: CatalogueFile, held: Sequence[HeldEdition], *, only_new: bool) -> None:
        """The edition in force and any to come. With `only_new`, just those that are not held."""
        if file.is_shapefile and not find_spec("pyogrio"):
            raise InputError("Shapefiles need pyogrio. Run: pip install pyogrio")
        today, index = datetime.now(UTC).date(), self._index(file)
        listed = file.releases_in(index) if isinstance(index, str) else []
        coming = [x for x in listed if x.day and today < x.day <= today + _FURTHEST_AHEAD]
        current = [x for x in listed if not x.day or x.day <= today]
        have = file.releases_in(" ".join(item.published_as for item in held))
        if only_new and not isinstance(index, UnreachableError):
            for release in [*current[:1], *reversed(coming)]:
                if release not in have:
                    self._load(file, release)
            return
        # The index decides. Failing that, the newest that is held or known.
        fallbacks = sorted({*current, *have, *file.known_releases()}, reverse=True)
        fallbacks = [x for x in fallbacks if x not in current[:1] and (x.day or today) <= today]
        choices = [*current[:1], *fallbacks[:_MOST_FALLBACKS]]
        try:
            self._load_first(file, choices, is_listed=bool(current), is_held=bool(held))
        except NotPublishedError:
            if not coming:
                raise
        for release in reversed(coming):
            self._load(file, release)

    def _index(self, file: CatalogueFile) -> str | InputError:
        if not file.index:
            return ""
        if file.index not in self._indexes:
            try:
                self._indexes[file.index] = self._downloads.index(file.index)
            except InputError as error:
                self._indexes[file.index] = error
        return self._indexes[file.index]

    def _load_first(
        self, file: CatalogueFile, choices: list[Release], *, is_listed: bool, is_held: bool
    ) -> None:
        """If the newest is bad, that is the error, though an older one is better than none."""
        missing, bad = list[InputError](), list[InputError]()
        for release in choices:
            try:
                self._load(file, release)
                break
            except UnreachableError as error:
                raise (bad or [error])[0] from None
            except InputError as error:
                is_guess = not (is_listed and release == choices[0])
                (missing if is_guess and isinstance(error, NotPublishedError) else bad).append(
                    error
                )
                if bad and is_held:
                    break
        else:
            raise (bad or missing)[0]
        if bad:
            raise bad[0]

    def _load(self, file: CatalogueFile, release: Release) -> None:
        where = self._downloads.where(release.url, release.name)
        with tempfile.TemporaryDirectory(prefix="capstore-boundaries-") as folder:
            path = Path(folder, "download").resolve()
            self._downloads.save(release.url, release.name, path)
            found = self._read(file, path, where)
        with self._database.connect() as connection:
            editions.check(connection, file, found, where)
            if editions.keep(connection, self._group, file, found, release.name, release.day):
                self.report.loaded[release.name] = found.codes
        if is_short(file, found.codes):
            self.report.warnings.append(
                f"{where} has only {counted(found.codes, 'code')}. About {file.usual:,} are usual."
            )

    def _read(self, file: CatalogueFile, path: Path, where: str) -> FileContents:
        """In another process, so that live alerts keep the interpreter, and memory is returned."""
        workers = int(path.stat().st_size > _SMALL_FILE)
        with ProcessPool(contents.read_or_explain, workers) as pool:
            pending = pool.submit((self._group, file, path))
            while not pending.done():
                if self._stop.wait(0.05):
                    raise UnreachableError("capstore is stopping.")
        # Only now, with the worker gone, so that the two don't both hold the outlines.
        found = pending.result()
        if isinstance(found, str):
            raise InputError(found.replace(str(path), where))
        return found

    def fetch_zone(self, code: Code) -> None:
        """One that the files lack. It is kept undated, so any edition that has it comes first."""
        kind = "county" if code.value[2] == "C" else "forecast"
        kind = "fire" if code.scheme == "UGC-FIRE" else kind
        url = (self._group.zone_url or "").format(kind=kind, code=code.value)
        name = f"zones/{kind}/{code.value}"
        key = f"{self._group.name}/single-zones"
        file = CatalogueFile(key, url, code.value, 1, {code.scheme: "{id}"})
        with (
            tempfile.TemporaryDirectory(prefix="capstore-boundaries-") as folder,
            suppress(NotPublishedError),
        ):
            self._downloads.save(url, name, path := Path(folder, "download"), _LARGEST_ZONE)
            if contents.is_shapeless(path):
                return
            found = self._read(file, path, self._downloads.where(url, name))
            # The digest is the last zone's, and must not make this one pass for held.
            found = found._replace(digest=uuid4().hex)
            self._database.do(editions.keep, self._group, file, found, name, date.min)
            self.report.loaded[name] = 1
