"""A GeoPackage that holds every layer, each with a QGIS style."""

import os
from datetime import datetime
from pathlib import Path

import numpy as np

from capstore.common.palette import Palette
from capstore.export import ogr
from capstore.export.batches import ColumnBatch, batches
from capstore.export.job import ExportJob
from capstore.export.output import drafted, path_of
from capstore.export.qgis.style import qml
from capstore.query.features import GEOMETRY_TYPES

# GDAL's code for UTC.
_GDAL_UTC = 100


def write(job: ExportJob) -> None:
    changed = job.selection.newest()
    # SQLite would apply the old file's log to the new one.
    path = path_of(job.output)
    logs = [Path(os.path.realpath(path) + end) for end in ("-wal", "-shm")] if path else []
    with drafted(job.output, ".gpkg", lambda: dict.fromkeys(logs)) as draft:
        for layer in GEOMETRY_TYPES:
            _write(draft, ColumnBatch(layer), changed, append=False)
        for batch in batches(job.features(*GEOMETRY_TYPES)):
            _write(draft, batch, changed, append=True)
        _write_styles(draft, changed, job.palette)


def _write(path: Path, batch: ColumnBatch, changed: datetime, *, append: bool) -> None:
    columns = {
        field.name: ogr.column(field.kind, values)
        for field, values in zip(batch.fields, batch.columns(), strict=True)
    }
    utc = np.full(len(batch.shapes()), _GDAL_UTC)
    ogr.write_layer(
        path,
        batch,
        columns,
        changed,
        layer=batch.layer.replace("-", "_"),
        driver="GPKG",
        append=append,
        # Older GDALs warn about later versions.
        dataset_options={"VERSION": "1.2"},
        gdal_tz_offsets={field.name: utc for field in batch.fields if field.kind == "time"},
    )


def _write_styles(path: Path, changed: datetime, palette: Palette) -> None:
    """The table in which QGIS looks for a layer's default style."""
    blank = [""] * len(GEOMETRY_TYPES)
    texts = {
        "f_table_catalog": blank,
        "f_table_schema": blank,
        "f_table_name": [layer.replace("-", "_") for layer in GEOMETRY_TYPES],
        "f_geometry_column": ["geom"] * len(GEOMETRY_TYPES),
        "styleName": [palette.name.capitalize()] * len(GEOMETRY_TYPES),
        "styleQML": [qml(layer, palette) for layer in GEOMETRY_TYPES],
        **dict.fromkeys(("styleSLD", "description", "owner", "ui"), blank),
    }
    columns = {name: ogr.column("text", values) for name, values in texts.items()}
    columns["useAsDefault"] = np.full(len(GEOMETRY_TYPES), True)
    columns["update_time"] = ogr.column("time", [changed] * len(GEOMETRY_TYPES))
    utc = {"update_time": np.full(len(GEOMETRY_TYPES), _GDAL_UTC)}
    ogr.write_table(
        path, columns, changed, layer="layer_styles", driver="GPKG", gdal_tz_offsets=utc
    )
