"""A GeoPackage that holds every layer, each with a QGIS style."""

import os
from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from capstore.export import ogr
from capstore.export.batches import ColumnBatch, batches
from capstore.export.job import ExportJob
from capstore.export.output import Output, drafted, path_of
from capstore.export.qgis.style import qml
from capstore.query.features import GEOMETRY_TYPES

# GDAL's code for UTC.
_GDAL_UTC = 100
# Older GDALs warn about later versions.
OPTIONS: dict[str, Any] = {"driver": "GPKG", "dataset_options": {"VERSION": "1.2"}}


def write(job: ExportJob) -> None:
    changed = job.selection.newest()
    with drafted_package(job.output) as draft:
        for layer in GEOMETRY_TYPES:
            _write(draft, ColumnBatch(layer), changed, append=False)
        for batch in batches(job.features(*GEOMETRY_TYPES)):
            _write(draft, batch, changed, append=True)
        styles = {layer.replace("-", "_"): qml(layer, job.palette) for layer in GEOMETRY_TYPES}
        write_styles(draft, changed, job.palette.name.capitalize(), styles)


def drafted_package(output: Output) -> AbstractContextManager[Path]:
    # SQLite would apply the old file's log to the new one.
    path = path_of(output)
    logs = [Path(os.path.realpath(path) + end) for end in ("-wal", "-shm")] if path else []
    return drafted(output, ".gpkg", lambda: dict.fromkeys(logs))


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
        append=append,
        gdal_tz_offsets={field.name: utc for field in batch.fields if field.kind == "time"},
        **OPTIONS,
    )


def write_styles(path: Path, changed: datetime, name: str, styles: dict[str, str]) -> None:
    """The table in which QGIS looks for a layer's default style. Takes each layer's QML."""
    blank = [""] * len(styles)
    texts = {
        "f_table_catalog": blank,
        "f_table_schema": blank,
        "f_table_name": list(styles),
        "f_geometry_column": ["geom"] * len(styles),
        "styleName": [name] * len(styles),
        "styleQML": list(styles.values()),
        **dict.fromkeys(("styleSLD", "description", "owner", "ui"), blank),
    }
    columns = {key: ogr.column("text", values) for key, values in texts.items()}
    columns["useAsDefault"] = np.full(len(styles), True)
    columns["update_time"] = ogr.column("time", [changed] * len(styles))
    utc = {"update_time": np.full(len(styles), _GDAL_UTC)}
    ogr.write_table(
        path, columns, changed, layer="layer_styles", driver="GPKG", gdal_tz_offsets=utc
    )
