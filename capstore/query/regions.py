"""The regions to count by, and which footprints count for each."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.limits import MB
from capstore.common.text import one_line, quoted, suggestion
from capstore.db import statements
from capstore.db.connection import Connection, array
from capstore.errors import InputError, UsageError
from capstore.geo.features import ReadOptions
from capstore.geo.overlaps import OverlapScreen
from capstore.geo.regions import Region as Region
from capstore.geo.regions import read_file

_SQL = statements.load(__file__)
# Larger steps mean fewer queries, more memory and coarser progress.
_STEP_BYTES = 2 * MB
_STEP_FOOTPRINTS = 500


def read_regions(
    connection: Connection,
    regions: str | os.PathLike[str] | None,
    layer: str | None = None,
    crs: str | int | None = None,
    field: str | None = None,
) -> list[Region]:
    """Of a loaded scheme, or else of a file. With None, of the only scheme that is loaded."""
    schemes = [row[0] for row in connection.execute(_SQL["schemes"])]
    if regions is None:
        if len(schemes) != 1:
            known = f" Loaded schemes: {', '.join(schemes)}." if schemes else ""
            raise UsageError(one_line(f"--by region needs --regions SCHEME_OR_FILE.{known}"))
        regions = schemes[0]
    if not isinstance(regions, str | os.PathLike) or "\0" in os.fspath(regions):
        raise UsageError("--regions takes the name of a scheme, or the path of a file.")
    if isinstance(regions, str) and regions.isprintable():
        rows = connection.execute(_SQL["of_scheme"], [regions], binary=True)
        if found := [Region(code, name, _shape(wkb)) for code, name, wkb in rows]:
            if (layer, crs, field) != (None, None, None):
                raise UsageError("--regions-layer, -crs and -field are for a file, not a scheme.")
            return found
        if not regions or not (Path(regions).suffix or os.path.exists(regions)):
            hint = suggestion(regions.upper(), schemes) if schemes else "See: capstore geocodes"
            raise UsageError(
                one_line(f"--regions: {quoted(regions)} is no file and no loaded scheme. {hint}")
            )
    options = ReadOptions(layer, None if crs is None else str(crs), "--regions-")
    try:
        return read_file(Path(regions), options, field)
    except InputError as error:
        raise UsageError(f"--regions: {error}") from None


def footprints_by_region(
    connection: Connection,
    regions: Sequence[Region],
    ids: NDArray[np.int64],
    percent: float,
    on_progress: Callable[[int, int], None],
) -> list[NDArray[np.int32]]:
    """For each region, the positions in the sorted `ids` of the footprints that count for it."""
    if not regions:
        return []
    outlines = [region.outline for region in regions]
    screen = OverlapScreen(outlines, percent)
    box = shapely.total_bounds(outlines).tolist()
    sizes = connection.execute(_SQL["sizes"], [array(ids.tolist()), *box]).fetchall()
    # A column for each pair, of its footprint and its region.
    pairs = [np.empty((2, 0), np.int32)]
    done = 0
    for step in _steps(sizes):
        on_progress(done, len(sizes))
        found = _pairs(connection, screen, regions, step, percent)
        pairs.append(np.array([np.searchsorted(ids, found[0]), found[1]], np.int32))
        done += len(step)
    on_progress(done, len(sizes))
    places, owners = np.concatenate(pairs, axis=1)
    pairs.clear()
    ends = np.cumsum(np.bincount(owners, minlength=len(regions)))
    return np.split(places[np.argsort(owners)], ends[:-1])


def _shape(wkb: bytes) -> Geometry:
    return shapely.from_wkb(wkb)


def _steps(sizes: list[tuple[int, ...]]) -> Iterator[list[int]]:
    step: list[int] = []
    total = 0
    for footprint_id, size in sizes:
        step.append(footprint_id)
        total += size
        if total >= _STEP_BYTES or len(step) == _STEP_FOOTPRINTS:
            yield step
            step, total = [], 0
    if step:
        yield step


def _pairs(
    connection: Connection,
    screen: OverlapScreen,
    regions: Sequence[Region],
    ids: list[int],
    percent: float,
) -> NDArray[np.int64]:
    rows = connection.execute(_SQL["shapes"], [array(ids)], binary=True).fetchall()
    sorted_out = screen.sort([_shape(row[1]) for row in rows if row[1]])
    counted = []
    doubts: defaultdict[int, list[int]] = defaultdict(list)
    for footprint_id, surface, points in rows:
        sure, doubtful = next(sorted_out) if surface else np.empty((2, 0), np.intp)
        if points:
            sure = np.union1d(sure, screen.meeting(_shape(points)))
            doubtful = np.setdiff1d(doubtful, sure)
        counted.append(sure)
        for region in doubtful.tolist():
            doubts[region].append(footprint_id)
    owners = np.repeat([row[0] for row in rows], [len(some) for some in counted])
    pairs = np.array([owners, np.concatenate(counted)], np.int64)
    if not doubts:
        return pairs
    outlines = [regions[at].outline.wkb for at in doubts]
    params = [list(doubts), outlines, [array(some) for some in doubts.values()], percent]
    settled = connection.execute(_SQL["overlapping"], params).fetchall()
    return np.concatenate([pairs, np.array(settled, np.int64).reshape(-1, 2).T], axis=1)
