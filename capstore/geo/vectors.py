"""Reading GeoJSON, KML, GPX, Shapefile, GeoPackage and GeoParquet, in degrees."""

import gzip
import io
import json
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common import charset
from capstore.common.text import one_line
from capstore.errors import InputError, UsageError
from capstore.geo import kml
from capstore.geo.coordinates import ShapeError
from capstore.geo.features import RawFeature, ReadOptions, projection
from capstore.geo.parquet import read_parquet
from capstore.geo.unpacking import check_expansion, gunzip, parse_xml, unzip

FileFeature = tuple[dict[str, Any], Geometry]
# With None for a geometry that can't be read.
_Read = tuple[dict[str, Any], Geometry | None]
# The features, and the CRS that the file names.
_Layer = tuple[Iterator[RawFeature], str | None]

_NOTHING = shapely.Polygon()
_GEOJSON, _GDAL, _XML = (".geojson", ".json"), (".shp", ".gpkg"), (".kml", ".gpx")
_GDAL_MARKS = (b"SQLite format", b"\0\0\x27\x0a")
_TEXT_START = re.compile(r"[{\[\x1e]|<(\?xml|!--|!DOCTYPE|kml|gpx)")
_FORMATS = "GeoJSON, KML, GPX, a Shapefile's .shp, a GeoPackage, or a zip of one, or GeoParquet"
_PARQUET_MARK = b"PAR1"
_BAD_DATA = (
    *(ValueError, LookupError, TypeError, AttributeError, EOFError, RecursionError, OverflowError),
    *(shapely.errors.ShapelyError, ShapeError),
)


def read_features(
    path: str | os.PathLike[str], layer: str | None = None, crs: str | None = None
) -> Iterator[FileFeature]:
    """Each feature's fields and geometry. `crs` overrides the file's own."""
    path = Path(path)
    if not path.exists():
        raise UsageError(f"{path}: there is no such file. Check the path.")
    try:
        with explaining_damage(path):
            for feature in raw_features(path, ReadOptions(layer, crs)):
                if feature.problem:
                    where = f"{feature.where}{_some(feature.fields)}"
                    raise InputError(f"{path}: {where}{feature.problem}")
                yield feature.fields, feature.geometry
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror or 'it is damaged'}.") from None


def raw_features(
    path: Path, options: ReadOptions, *, check_fit: bool = False
) -> Iterator[RawFeature]:
    """All of them, also those with a problem. Read them within `explaining_damage`."""
    features, own_crs = _open(path, options)
    source = projection(options.crs or own_crs, options.prefix)
    return (source.to_degrees(feature, check_fit=check_fit) for feature in features)


@contextmanager
def explaining_damage(path: Path) -> Iterator[None]:
    """Turns what the parsers raise for a file's content into an `InputError`."""
    try:
        yield
    except UsageError:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(
            f"{path} is not valid GeoJSON: it is cut off or damaged at {place}."
        ) from None
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, NotImplementedError):
        raise InputError(f"{path} is damaged, or is cut off.") from None
    except _BAD_DATA:
        raise InputError(f"{path} is damaged, or has no features in it.") from None


def _some(fields: dict[str, Any]) -> str:
    some = ", ".join(f"{name}={value}" for name, value in islice(fields.items(), 3))
    return f" ({one_line(some)[:80]})" if some else ""


def is_vector_file(path: Path) -> bool:
    """By its first bytes, or by a name that leaves no doubt about what was meant."""
    if path.is_dir() or path.suffix.lower() in (*_GEOJSON, *_GDAL, *_XML, ".zip", ".kmz"):
        return True
    head, text = _head(path)
    marks = b"PK\3\4", b"\x1f\x8b", _PARQUET_MARK + b"\x15", *_GDAL_MARKS
    return head.startswith(marks) or bool(_TEXT_START.match(text))


def _head(path: Path) -> tuple[bytes, str]:
    with open(path, "rb") as file:
        head = file.read(4096)
    return head, _start(head)


def _start(data: bytes) -> str:
    head = data[:4096]
    return head.decode(charset.wide_encoding(head) or "utf-8", "replace").lstrip("\ufeff").lstrip()


def _open(path: Path, options: ReadOptions) -> _Layer:
    if path.is_dir():
        return _with_gdal(path, str(path), options)
    head, text = _head(path)
    if not head:
        raise InputError(f"{path} is empty.")
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            return _zipped(path, archive, options)
    if head.startswith(b"\x1f\x8b"):
        return _text(path, gunzip(path), options)
    if head.startswith(_GDAL_MARKS):
        return _with_gdal(path, str(path.resolve()), options)
    if head.startswith(_PARQUET_MARK):
        features, crs = read_parquet(path)
        return _numbered(features), crs
    if not _TEXT_START.match(text) and not text.startswith("<"):
        raise InputError(f"{path} is not {_FORMATS}.")
    return _text(path, path.read_bytes(), options)


def _zipped(path: Path, archive: zipfile.ZipFile, options: ReadOptions) -> _Layer:
    names = [name for name in archive.namelist() if not Path(name).name.startswith(".")]
    for suffixes in (_GDAL, _GEOJSON, ".kml", ".gpx"):
        if found := [name for name in names if name.lower().endswith(suffixes)]:
            break
    else:
        raise InputError(f"{path} holds no .geojson, .kml, .gpx, .shp or .gpkg file.")
    if suffixes == ".kml":
        check_expansion(path, archive, found)
        roots = [parse_xml(path, unzip(path, archive, name)) for name in found]
        return kml.read_kml(path, roots, options, found), None
    by_stem = {Path(name).stem: name for name in found}
    member = found[0] if len(found) == 1 else by_stem[options.choose_layer(path, list(by_stem))]
    if not member.lower().endswith((".gpkg", ".gpx")):
        options = options._replace(layer=None)
    if suffixes != _GDAL:
        return _text(path, unzip(path, archive, member), options)
    check_expansion(path, archive, names)
    return _with_gdal(path, f"/vsizip/{{{path.resolve()}}}/{member}", options)


def _text(path: Path, data: bytes, options: ReadOptions) -> _Layer:
    if not _start(data).startswith("<"):
        return _geojson(data)
    root = parse_xml(path, data)
    tag = str(root.tag).rpartition("}")[2]
    if tag == "gpx":
        return kml.read_gpx(path, root, options), None
    if tag not in ("kml", "Document", "Folder", "Placemark"):
        raise InputError(f"{path} is not {_FORMATS}.")
    return kml.read_kml(path, [root], options), None


def _numbered(features: Iterator[_Read]) -> Iterator[RawFeature]:
    for number, (fields, geometry) in enumerate(features, 1):
        if geometry is None:
            problem = " has no readable geometry. Mend it, or take it out of the file."
            yield RawFeature(f"feature {number}", fields, problem=problem)
        else:
            yield RawFeature(f"feature {number}", fields, geometry)


def _geojson(data: bytes) -> _Layer:
    codec = charset.wide_encoding(data)
    text = data.decode(codec) if codec else charset.decode_leniently(data)[0].lstrip("\ufeff")
    try:
        root = json.loads(text, object_hook=_with_shape)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" and not text.startswith("\x1e"):
            raise
        root = [json.loads(line.strip("\x1e")) for line in io.StringIO(text) if line.strip()]
    if isinstance(root, list):
        root = {"features": root}

    def features() -> Iterator[_Read]:
        for item in root.get("features", [root]):
            fields = item.get("properties") if isinstance(item, dict) else None
            yield fields if isinstance(fields, dict) else {}, _geojson_shape(item)

    return _numbered(features()), ((root.get("crs") or {}).get("properties") or {}).get("name")


def _with_shape(item: dict[str, Any]) -> dict[str, Any]:
    """As lists of floats, a file's coordinates would take six times the memory."""
    is_feature = item.get("type") == "Feature" and isinstance(item.get("geometry"), dict)
    if is_feature and (found := _geojson_shape(item)) is not None:
        item["geometry"] = found
    return item


def _geojson_shape(item: Any) -> Geometry | None:
    try:
        if isinstance(found := item.get("geometry"), Geometry):
            return found
        geometry = item if "coordinates" in item or "geometries" in item else item["geometry"]
        with warnings.catch_warnings(action="ignore"):
            found = shape(geometry) if geometry else _NOTHING
    except _BAD_DATA:
        return None
    return found if np.isfinite(shapely.get_coordinates(found)).all() else None


def _with_gdal(path: Path, source: str, options: ReadOptions) -> _Layer:
    try:
        import pyogrio
    except ImportError:
        raise InputError(f"Reading {path} needs pyogrio. Run: pip install pyogrio") from None
    try:
        # GDAL warns of faults, such as open rings, that are mended here.
        with warnings.catch_warnings(action="ignore"):
            layers = [name for name, kind in pyogrio.list_layers(source) if kind]
            if not layers:
                raise InputError(f"{path} has no layer with geometry.")
            meta, _, shapes, columns = pyogrio.raw.read(
                source, layer=options.choose_layer(path, layers)
            )
    except RuntimeError as error:
        raise InputError(f"{path} can't be read: {one_line(str(error))}") from None

    def features() -> Iterator[_Read]:
        for at, (wkb, *values) in enumerate(zip(shapes, *columns, strict=True)):
            # Each is let go as it is read, or a large file would be held twice.
            shapes[at] = None
            geometry = _NOTHING if wkb is None else shapely.from_wkb(wkb, "fix")
            yield dict(zip(meta["fields"], values, strict=True)), geometry

    return _numbered(features()), meta["crs"]
