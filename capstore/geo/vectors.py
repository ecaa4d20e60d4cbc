"""Reading GeoJSON, Shapefile and GeoPackage, zipped or not, as longitude and latitude."""

import codecs
import gzip
import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common import charset
from capstore.common.text import one_line, suggestion
from capstore.errors import InputError, UsageError
from capstore.geo.coordinates import ShapeError

FileFeature = tuple[dict[str, Any], Geometry]
# With None for a geometry that can't be read.
_Read = tuple[dict[str, Any], Geometry | None]
_Layer = tuple[Iterator[_Read], str | None]

_NOTHING = shapely.Polygon()
_GEOJSON, _GDAL = (".geojson", ".json"), (".shp", ".gpkg")
_GDAL_MARKS = (b"SQLite format", b"\0\0\x27\x0a")
_BAD_DATA = (
    *(ValueError, LookupError, TypeError, AttributeError, EOFError, RecursionError),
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
        features, own_crs = _open(path, layer)
        to_degrees = _transform(crs or own_crs)
        for number, (fields, geometry) in enumerate(features, 1):
            if geometry is None:
                raise InputError(
                    f"{path}: {_named(number, fields)} has no readable geometry. "
                    "Mend it, or take it out of the file."
                )
            geometry = to_degrees(shapely.force_2d(geometry))
            _check_range(f"{path}, {_named(number, fields)}" if number > 1 else path, geometry)
            yield fields, geometry
    except UsageError:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(
            f"{path} is not valid GeoJSON: it is cut off or damaged at {place}."
        ) from None
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror or 'it is damaged'}.") from None
    except (zipfile.BadZipFile, zlib.error, *_BAD_DATA):
        raise InputError(f"{path} is damaged, or is not GeoJSON with features in it.") from None


def _named(number: int, fields: dict[str, Any]) -> str:
    some = ", ".join(f"{name}={value}" for name, value in islice(fields.items(), 3))
    return f"feature {number}" + (f" ({one_line(some)[:80]})" if some else "")


def is_vector_file(path: Path) -> bool:
    """By its first bytes, or by a name that leaves no doubt about what was meant."""
    if path.is_dir() or path.suffix.lower() in (*_GEOJSON, *_GDAL, ".zip"):
        return True
    with open(path, "rb") as file:
        head = file.read(4096)
    text = head.decode(charset.wide_encoding(head) or "utf-8-sig", "replace").lstrip()
    return head.startswith((b"PK\3\4", b"\x1f\x8b", *_GDAL_MARKS)) or text.startswith(
        ("{", "[", "\x1e")
    )


def _open(path: Path, layer: str | None) -> _Layer:
    if path.is_dir():
        return _with_gdal(path, str(path), layer)
    with open(path, "rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            member = _member(path, archive.namelist(), layer)
            if member.lower().endswith(_GEOJSON):
                return _geojson(archive.read(member))
        inner = layer if member.lower().endswith(".gpkg") else None
        return _with_gdal(path, f"/vsizip/{{{path.resolve()}}}/{member}", inner)
    if head.startswith(b"\x1f\x8b"):
        return _geojson(gzip.decompress(path.read_bytes()))
    text = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if charset.wide_encoding(head) or text.startswith((b"{", b"[", b"\x1e")):
        return _geojson(path.read_bytes())
    if not head.startswith(_GDAL_MARKS):
        raise InputError(
            f"{path} is not GeoJSON, a Shapefile's .shp, a GeoPackage, or a zip of one."
        )
    return _with_gdal(path, str(path.resolve()), layer)


def _member(path: Path, names: list[str], layer: str | None) -> str:
    names = [name for name in names if not Path(name).name.startswith(".")]
    found = [name for name in names if name.lower().endswith(_GDAL)]
    found = found or [name for name in names if name.lower().endswith(_GEOJSON)]
    if not found:
        raise InputError(f"{path} holds no .geojson, .shp or .gpkg file.")
    by_stem = {Path(name).stem: name for name in found}
    return found[0] if len(found) == 1 else by_stem[_choose(path, list(by_stem), layer)]


def _choose(path: Path, layers: list[str], layer: str | None) -> str:
    if layer is None and len(layers) == 1:
        return layers[0]
    if layer is None:
        raise UsageError(f"{path} has several layers. Choose with --layer: {', '.join(layers)}")
    if layer not in layers:
        raise UsageError(f"{path} has no layer {layer}. {suggestion(layer, layers)}")
    return layer


def _geojson(data: bytes) -> _Layer:
    codec = charset.wide_encoding(data)
    text = data.decode(codec) if codec else charset.decode_leniently(data)[0].lstrip("\ufeff")
    try:
        root = json.loads(text)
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

    return features(), ((root.get("crs") or {}).get("properties") or {}).get("name")


def _geojson_shape(item: Any) -> Geometry | None:
    try:
        geometry = item if "coordinates" in item or "geometries" in item else item["geometry"]
        with warnings.catch_warnings(action="ignore"):
            found = shape(geometry) if geometry else _NOTHING
    except _BAD_DATA:
        return None
    return found if np.isfinite(shapely.get_coordinates(found)).all() else None


def _with_gdal(path: Path, source: str, layer: str | None) -> _Layer:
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
            meta, _, shapes, columns = pyogrio.raw.read(source, layer=_choose(path, layers, layer))
    except RuntimeError as error:
        raise InputError(f"{path} can't be read: {one_line(str(error))}") from None
    features = (
        (dict(zip(meta["fields"], values, strict=True)), _NOTHING if wkb is None else geometry)
        for wkb, geometry, *values in zip(
            shapes, shapely.from_wkb(shapes, "fix"), *columns, strict=True
        )
    )
    return features, meta["crs"]


def _transform(crs: str | None) -> Callable[[Geometry], Geometry]:
    if crs is None or crs.upper().endswith(("EPSG:4326", "EPSG::4326", "CRS84")):
        return lambda geometry: geometry
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise UsageError(f"The CRS {crs[:80]} is unknown. Give one as --crs EPSG:3857.") from None
    project: Any = transformer.transform
    return lambda geometry: shapely.transform(geometry, project, interleaved=False)


def _check_range(path: Path | str, geometry: Geometry) -> None:
    west, south, east, north = shapely.bounds(geometry)
    if min(west / 4, south) < -90.001 or max(east / 4, north) > 90.001:
        raise InputError(
            f"{path}: {east:g},{north:g} is not a longitude and latitude. "
            "Put longitude first, or give the file its CRS (for boundaries, with --crs)."
        )
