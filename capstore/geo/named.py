"""Named places from a user's file, and which of them a footprint touches."""

import csv
import os
import re
import stat
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import one_line, quoted
from capstore.errors import InputError, UsageError
from capstore.geo import buffers, globe, shapes, tables, vectors, xlsx
from capstore.geo.features import RawFeature, ReadOptions

_NAME = re.compile("name|navn|namn|naam|nom|nombre|nome|nimi|title|label|site|place", re.IGNORECASE)
_LONGEST_NAME = 200
# A file that changed more lately than this may be half written. Each change is seen this late.
_SETTLE_SECONDS = 0.2
_SIDECARS = {".shp": (".dbf", ".shx", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",)}

# The size, times and inode of a file and of its sidecars.
_Stamp = tuple[tuple[int, int, int, int], ...]


class Places:
    def __init__(self, names: list[str], outlines: list[Geometry]) -> None:
        self._names = names
        self._tree = shapely.STRtree(outlines)

    @cached_property
    def outline(self) -> Geometry:
        return shapely.union_all(self._tree.geometries)

    def touching_wkb(self, shapes: Iterable[bytes | None]) -> tuple[str, ...]:
        return self.touching(map(shapely.from_wkb, filter(None, shapes)))

    def touching(self, geometries: Iterable[Geometry]) -> tuple[str, ...]:
        """Their names, in the file's order."""
        hits = {int(at) for shape in geometries for at in self._tree.query(shape, "intersects")}
        return tuple(dict.fromkeys(self._names[at] for at in sorted(hits)))


@dataclass(frozen=True)
class PlacesReading:
    """What could be read of a file. It is shared between callers, so leave it as it is."""

    # In the file's order, and already widened. Rows of one name are one place.
    places: dict[str, Geometry] = field(default_factory=dict)
    # Sentences that name the file and the row. A whole file can have some: points of one name.
    problems: list[str] = field(default_factory=list)
    # The names in bad rows. One that has a good row too is also in `places`.
    bad_names: set[str] = field(default_factory=set)
    # If false, a place that is absent may only be unreadable, and should keep its last shape.
    is_whole: bool = False


def read_places(
    path: str | os.PathLike[str],
    kilometres: float,
    layer: str | None = None,
    crs: str | None = None,
) -> Places:
    """Each with all that lies within a distance of it. A bad row raises `InputError`."""
    try:
        options = ReadOptions(layer, crs, "--places-")
        return _read_strictly(Path(path), os.getcwd(), kilometres, options, _stamp(Path(path)))
    except OSError as error:
        raise InputError(_unreadable(path, error)) from None


@lru_cache(maxsize=8)
def _read_strictly(
    path: Path, _folder: str, kilometres: float, options: ReadOptions, _stamp: _Stamp
) -> Places:
    names: list[str] = []
    parts: list[Geometry] = []
    for name, _, found in named_rows(path, options):
        names += [name] * len(found)
        parts += found
    return Places(names, buffers.widen(parts, kilometres))


def named_rows(
    path: Path, options: ReadOptions
) -> Iterator[tuple[str, dict[str, Any], list[Geometry]]]:
    """Each row's name, fields and single parts. A bad row or file raises `InputError`."""
    try:
        _stamp(path)
        for number, (feature, parts) in enumerate(_features(path, options), 1):
            if feature.problem:
                raise InputError(_explain(path, feature))
            yield _name(feature.fields) or f"place {number}", feature.fields, parts
    except OSError as error:
        raise InputError(_unreadable(path, error)) from None


def read_places_leniently(
    path: str | os.PathLike[str],
    within_km: float = 0,
    layer: str | None = None,
    crs: str | None = None,
) -> PlacesReading:
    """For a watch: never raises for the file's content or absence.

    While the file is unchanged it costs a stat, and gives the very same object.
    """
    path, options = Path(path), ReadOptions(layer, crs, "places-")
    latest = _latest_reading(os.path.abspath(path), within_km, options)
    try:
        for _ in range(3):
            stamp = _stamp(path)
            if (known := latest.get(stamp)) is not None:
                return known
            age = time.time() - max(changed for _, changed, _, _ in stamp) / 1e9
            if abs(age) < _SETTLE_SECONDS:
                time.sleep(_SETTLE_SECONDS - max(age, 0))
            reading = _read_leniently(path, within_km, options)
            if _stamp(path) == stamp:
                latest.clear()
                latest[stamp] = reading
                return reading
    except OSError as error:
        # Not remembered: a network drive can come back with the file unchanged.
        return PlacesReading(problems=[_unreadable(path, error)])
    return PlacesReading(problems=[f"{path} is still being written."])


@lru_cache(maxsize=256)
def _latest_reading(*_key: object) -> dict[_Stamp, PlacesReading]:
    """Room for one reading of each file, so that its earlier versions are not held in memory."""
    return {}


def _read_leniently(path: Path, kilometres: float, options: ReadOptions) -> PlacesReading:
    names: list[str] = []
    parts: list[Geometry] = []
    bad: list[RawFeature] = []
    points: dict[str, list[str]] = {}
    try:
        for feature, found in _features(path, options):
            if feature.problem:
                bad.append(feature)
                continue
            name = _name(feature.fields) or _position(found[0])
            names += [name] * len(found)
            parts += found
            if isinstance(feature.geometry, shapely.Point):
                points.setdefault(name, []).append(feature.where)
        with vectors.explaining_damage(path):
            places = _united(names, buffers.widen(parts, kilometres))
    except (InputError, UsageError) as error:
        return PlacesReading(problems=[str(error)])
    problems = [_explain(path, feature) for feature in bad] + [
        f"{path}: {rows[0]} and {rows[1]} are both named {quoted(name)}. They are watched as one "
        "place. Give each a name of its own."
        for name, rows in points.items()
        if len(rows) > 1
    ]
    return PlacesReading(places, problems, {_name(each.fields) for each in bad} - {""}, not bad)


def _united(names: list[str], parts: list[Geometry]) -> dict[str, Geometry]:
    by_name: dict[str, list[Geometry]] = {}
    for name, part in zip(names, parts, strict=True):
        by_name.setdefault(name, []).append(part)
    return {name: x[0] if len(x) == 1 else shapely.union_all(x) for name, x in by_name.items()}


def _stamp(path: Path) -> _Stamp:
    found = [os.stat(path)]
    if stat.S_ISDIR(found[0].st_mode):
        found += map(os.stat, sorted(path.iterdir()))
    elif not stat.S_ISREG(found[0].st_mode):
        # Opening a pipe would wait for ever.
        raise OSError(0, "it is not a regular file")
    sidecars = map(path.with_suffix, _SIDECARS.get(path.suffix.lower(), ()))
    found += [os.stat(other) for other in sidecars if other.exists()]
    return tuple((x.st_size, x.st_mtime_ns, x.st_ctime_ns, x.st_ino) for x in found)


def _unreadable(path: str | os.PathLike[str], error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return f"{path}: there is no such file. Check the path."
    return f"{path} can't be read: {error.strerror or 'it is damaged'}."


def _features(path: Path, options: ReadOptions) -> Iterator[tuple[RawFeature, list[Geometry]]]:
    """Each feature with its single parts. It has either some parts or a problem."""
    is_empty = True
    with vectors.explaining_damage(path):
        try:
            for feature in _open(path, options):
                is_empty = False
                parts = _parts(feature.geometry)
                if not parts and not feature.problem:
                    problem = " has no geometry. Give it one, or take it out of the file."
                    feature = feature._replace(problem=problem)
                yield feature, parts
        except csv.Error as error:
            raise InputError(f"{path} can't be read: {error}.") from None
    if is_empty:
        raise InputError(f"{path} has no geometry.")


def _open(path: Path, options: ReadOptions) -> Iterator[RawFeature]:
    if xlsx.is_workbook(path):
        return tables.read_workbook(path, options)
    if vectors.is_vector_file(path):
        return vectors.raw_features(path, options, check_fit=True)
    return tables.read_csv(path, options)


def _parts(geometry: Geometry) -> list[Geometry]:
    """Single polygons, lines and points, valid and within -180 to 180."""
    if isinstance(geometry, shapely.Point) and not geometry.is_empty:
        return [geometry if abs(geometry.x) <= 180 else shapes.disc(geometry.x, geometry.y, 0)]
    if hasattr(geometry, "geoms"):
        return [part for member in geometry.geoms for part in _parts(member)]
    if geometry.is_empty:
        return []
    if isinstance(geometry, shapely.Polygon) and (
        found := globe.parts(globe.on_globe(geometry), 2)
    ):
        return found
    # A polygon with no area is still somewhere, and is kept as a line.
    points = shapely.get_coordinates(geometry)
    if (points == points[0]).all():
        return _parts(shapely.Point(points[0]))
    steps = np.abs(np.diff(points[:, 0]))
    if ((steps > 300) & (steps < 359.9)).any():
        points = globe.unwrap(points)
    return globe.parts(globe.fold(shapely.LineString(points)), 1)


def _explain(path: Path, feature: RawFeature) -> str:
    name = _name(feature.fields)
    return f"{path}, {feature.where}{name and f' ({quoted(name)})'}{feature.problem}"


def _name(fields: dict[str, Any]) -> str:
    """The field that is called so, or else the first that holds words, or else the first."""
    # GDAL gives NaN for an empty number.
    given = {
        key: x for key, x in fields.items() if x is not None and str(x).strip() not in ("", "nan")
    }
    texts = {key: one_line(str(value))[:_LONGEST_NAME] for key, value in given.items()}
    best = min(
        texts,
        key=lambda key: (
            not _NAME.fullmatch(key),
            "name" not in key.lower(),
            not any(map(str.isalpha, texts[key])),
        ),
        default="",
    )
    return texts.get(best, "")


def stated_name(fields: dict[str, Any]) -> str:
    """That in a field which is called a name. Empty if there is none."""
    return _name({key: x for key, x in fields.items() if _is_name(key)})


@lru_cache(maxsize=256)
def _is_name(key: str) -> bool:
    return bool(_NAME.fullmatch(key)) or "name" in key.lower()


def _position(part: Geometry) -> str:
    """A name for a place that has none. Unlike its row's number, it outlasts a sort."""
    lon, lat = shapely.get_coordinates(part.representative_point())[0]
    return f"{abs(lat):.4f}°{'NS'[int(lat < 0)]} {abs(lon):.4f}°{'EW'[int(lon < 0)]}"
