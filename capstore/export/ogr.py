"""Writing through GDAL, for GeoPackage and Shapefile."""

import shutil
import threading
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely

from capstore.common.limits import MB
from capstore.export.batches import ColumnBatch
from capstore.query.features import GEOMETRY_TYPES

_DTYPES = {"integer": "int32", "real": "float64"}
# GDAL's settings belong to the whole process.
_settings = threading.Lock()


def column(kind: str, values: list[Any]) -> Any:
    """What stands in for a missing value is masked when it is written."""
    if kind == "text":
        return np.array(values, dtype=object)
    if kind == "time":
        seconds = [int(value.timestamp()) if value else 0 for value in values]
        return np.array(seconds, dtype="datetime64[s]").astype("datetime64[ms]")
    return np.array([value or 0 for value in values], dtype=_DTYPES[kind])


def write_layer(
    path: Path, batch: ColumnBatch, columns: dict[str, Any], changed: datetime, **options: Any
) -> None:
    """`columns` are the batch's own, under the names and in the types that the format takes."""
    write_table(
        path,
        columns,
        changed,
        geometry=shapely.to_wkb(batch.shapes()),
        field_mask=[
            np.array([value is None for value in values], dtype=bool) for values in batch.columns()
        ],
        geometry_type=GEOMETRY_TYPES[batch.layer],
        crs="EPSG:4326",
        **options,
    )


def write_table(
    path: Path, columns: dict[str, Any], changed: datetime, geometry: Any = None, **options: Any
) -> None:
    with _settings:
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": f"{changed:%Y-%m-%dT%H:%M:%S}.000Z"})
        try:
            pyogrio.raw.write(str(path), geometry, list(columns.values()), list(columns), **options)
        except RuntimeError as error:
            # GDAL reports a full disk as whatever it could not find afterwards.
            full = shutil.disk_usage(path.parent).free < MB
            raise OSError("No space left on device" if full else str(error)[-200:]) from error
        finally:
            pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": None})
