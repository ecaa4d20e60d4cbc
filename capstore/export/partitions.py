"""A Hive-style folder with a Parquet file for each month, of which only the changed are rewritten.

Readers skip names that start with a dot, and globs those that don't end in .parquet.
"""

import filecmp
import hashlib
import json
import os
import re
import shutil
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from capstore.common import platform
from capstore.errors import OutputError, UsageError
from capstore.export import output
from capstore.export.job import ExportJob, ExportReport
from capstore.query.features import fields
from capstore.query.months import Month, months, narrowed

_FILE = "capstore.parquet"
_MONTH = re.compile(r"month=([0-9]{4}-[0-9]{2})")
# It only saves work. Without it, each month is rendered and compared with its file.
_MANIFEST = ".capstore-months.json"
_DRAFTS = ".capstore-drafts"
# The key, in a file's own metadata, by which capstore knows that it wrote that file.
_MARK = "capstore"

# Writes a job's features to its output, with this further metadata.
WriteFile = Callable[[ExportJob, dict[str, str]], None]


class _Entry(NamedTuple):
    """What the manifest says of a month."""

    fingerprint: str
    # The file's size and time. Empty for a month with nothing in this layer, which has no file.
    stamp: list[int]
    alerts: int
    features: int
    not_actual: int
    notes: dict[str, int]


def write(job: ExportJob, write_file: WriteFile) -> None:
    if not isinstance(job.output, str | os.PathLike):
        raise UsageError("--partition writes a folder. Name one with -o DIR.")
    root = Path(job.output)
    if root.exists() and not root.is_dir():
        raise UsageError(f"--partition writes a folder, and {root} is a file. Name another.")
    output.make_folder(root)
    with platform.locked(root):
        shutil.rmtree(root / _DRAFTS, ignore_errors=True)
        try:
            _Folder(root, job, write_file).update()
        finally:
            shutil.rmtree(root / _DRAFTS, ignore_errors=True)


class _Folder:
    def __init__(self, root: Path, job: ExportJob, write_file: WriteFile) -> None:
        self._root, self._job, self._write_file = root, job, write_file
        self._layer = job.options.layer or "areas"
        self._chains = self._layer == "chains"

    def update(self) -> None:
        report, known = self._job.report, self._read_manifest()
        wanted = months(self._job.selection, chains=self._chains)
        entries = {
            name: entry
            for name, month in wanted.items()
            if (entry := known.get(name))
            and entry[:2] == (self._fingerprint(month), _stamp(self._path(name)))
        }
        stale = [name for name in wanted if name not in entries]
        ours = self._own_files(trusted=set(entries), needed=set(stale))
        # All are rendered before any is replaced, so a failure leaves the old table whole.
        rendered = {name: self._render(name, wanted[name]) for name in stale}
        changing = sorted({*stale, *(ours - set(entries))})
        if changing:
            # If it is killed from here on, the manifest vouches for none of those.
            self._write_manifest(entries)
        report.partitions = {name: "unchanged" for name, entry in entries.items() if entry.stamp}
        for name in changing:
            if name in rendered and rendered[name].features:
                report.partitions[name] = self._put(name)
            elif name in ours:
                self._remove(name)
                report.partitions[name] = "removed"
        report.partitions = dict(sorted(report.partitions.items()))
        entries |= {
            name: entry._replace(stamp=_stamp(self._path(name))) for name, entry in rendered.items()
        }
        if changing or entries != known:
            self._write_manifest(entries)
        for entry in entries.values():
            report.alerts += entry.alerts
            report.features += entry.features
            report.not_actual += entry.not_actual
            report.notes += Counter(entry.notes)

    def _path(self, name: str) -> Path:
        return self._root / f"month={name}" / _FILE

    def _draft(self, name: str) -> Path:
        return self._root / _DRAFTS / f"{name}.part"

    def _fingerprint(self, month: Month) -> str:
        """The checksum has what the filters select. These decide how it is written."""
        conditions = self._job.selection.conditions
        columns = [field[:2] for field in fields(self._layer)]
        code = version("capstore"), columns
        settings = code, self._job.options, conditions.languages, conditions.sees_all
        return hashlib.sha256(repr((settings, month.checksum)).encode()).hexdigest()[:32]

    def _own_files(self, trusted: set[str], needed: set[str]) -> set[str]:
        """The months whose files capstore wrote. Another's file must not be in the way."""
        ours = set()
        for path in (*self._root.glob("*.parquet"), *self._root.glob("month=*/*.parquet")):
            found = _MONTH.fullmatch(path.parent.name)
            name = found[1] if found and path == self._path(found[1]) else None
            layer = name and (self._layer if name in trusted else _layer_of(path))
            if name and layer == self._layer:
                ours.add(name)
            elif layer:
                raise OutputError(
                    f"{self._root} holds the layer {layer}, and a table can have only one. "
                    f"Export {self._layer} to another folder, or empty this one."
                )
            elif name in needed:
                raise OutputError(
                    f"{path} is damaged or was not written by capstore, so it is left alone and "
                    "nothing is changed. Remove it, or export to another folder."
                )
            else:
                note = "The folder holds another's Parquet file, which readers take for part of it"
                self._job.report.notes[note] += 1
        return ours

    def _render(self, name: str, month: Month) -> _Entry:
        report = ExportReport()
        with narrowed(self._job.selection, month, chains=self._chains) as selection:
            job = replace(self._job, selection=selection, output=self._draft(name), report=report)
            self._write_file(job, {_MARK: json.dumps({"layer": self._layer, "partition": "month"})})
        counts = report.alerts, report.features, report.not_actual
        return _Entry(self._fingerprint(month), [], *counts, dict(report.notes))

    def _put(self, name: str) -> str:
        """A file that comes out the same keeps its time, so that rsync and caches can skip it."""
        draft, path = self._draft(name), self._path(name)
        filecmp.clear_cache()
        if path.exists() and filecmp.cmp(draft, path, shallow=False):
            return "unchanged"
        output.make_folder(path.parent)
        output.replace(draft, path)
        return "written"

    def _remove(self, name: str) -> None:
        output.replace(None, self._path(name))
        # It stays if it holds anything else.
        with suppress(OSError):
            self._path(name).parent.rmdir()

    def _read_manifest(self) -> dict[str, _Entry]:
        try:
            saved = json.loads((self._root / _MANIFEST).read_bytes())
            if saved["digest"] == _digest(saved["months"]):
                return {name: _Entry(**entry) for name, entry in saved["months"].items()}
        except (OSError, ValueError, LookupError, TypeError):
            pass
        return {}

    def _write_manifest(self, entries: dict[str, _Entry]) -> None:
        saved = {name: entry._asdict() for name, entry in sorted(entries.items())}
        with output.writing(self._root / _MANIFEST) as file:
            file.write(json.dumps({"digest": _digest(saved), "months": saved}, indent=1).encode())


def _digest(saved: object) -> str:
    """By which a manifest that was edited is told from one to trust."""
    return hashlib.sha256(json.dumps(saved).encode()).hexdigest()[:32]


def _stamp(path: Path) -> list[int]:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [status.st_size, status.st_mtime_ns]


def _layer_of(path: Path) -> str | None:
    """None unless capstore wrote it as a month of a table."""
    try:
        with open(path, "rb") as file:
            return str(json.loads(pq.read_metadata(file).metadata[_MARK.encode()])["layer"])
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError):
        return None
