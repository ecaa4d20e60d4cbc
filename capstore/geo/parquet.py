"""The features of GeoParquet, a few rows at a time."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.errors import InputError

_ROWS_AT_ONCE = 256


def read_parquet(path: Path) -> tuple[Iterator[tuple[dict[str, Any], Geometry | None]], str | None]:
    """Each row's fields and geometry, with None for one that can't be read; and the file's CRS."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"Reading {path} needs pyarrow. Run: pip install pyarrow") from None
    metadata = pyarrow.parquet.read_schema(path).metadata or {}
    if b"geo" not in metadata:
        raise InputError(f"{path} is Parquet, but not GeoParquet: it names no geometry column.")
    geo = json.loads(metadata[b"geo"])
    primary = geo["primary_column"]
    if geo["columns"][primary]["encoding"] != "WKB":
        raise InputError(f"{path} keeps its geometry as GeoArrow. Save it with the encoding WKB.")

    def features() -> Iterator[tuple[dict[str, Any], Geometry | None]]:
        with pyarrow.parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(_ROWS_AT_ONCE):
                for row in batch.to_pylist():
                    wkb = row.pop(primary)
                    yield row, shapely.Polygon() if wkb is None else shapely.from_wkb(wkb, "fix")

    crs = geo["columns"][primary].get("crs")
    return features(), json.dumps(crs) if isinstance(crs, dict) else crs
