"""A zipped Shapefile. Its names, widths and size are limited, and each cut is reported."""

import tempfile
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from capstore.errors import OutputError
from capstore.export import ogr
from capstore.export.batches import ColumnBatch, batches
from capstore.export.job import ExportJob
from capstore.export.output import write_zip
from capstore.export.qgis.style import qml
from capstore.query.features import Field

# A name has ten characters at most. Those not listed here are simply cut.
_NAMES = {
    "restriction": "restrict",
    "response_types": "responses",
    "severity_rank": "sev_rank",
    "event_codes": "evt_codes",
    "sender_name": "sender_nm",
    "description": "descr",
    "instruction": "instruct",
    "resource_descs": "res_descs",
    "resource_uris": "res_uris",
}
# In bytes. They are fixed, so that every export has the same fields, and add up to less than the
# 4,000 that dBase allows a record.
_CODES = "status msg_type scope state urgency severity certainty placed_by kind level"
_LONG = "identifier references headline description instruction web parameters area_desc geocodes"
_WIDTHS = dict.fromkeys(_CODES.split(), 12) | dict.fromkeys(_LONG.split(), 254) | {"language": 35}
_USUAL_WIDTH = 80
_TIME_WIDTH = len("2022-02-19T12:00:00Z")
# Offsets in the files are signed 32-bit numbers.
_LARGEST_FILE = 2**31 - 1


def write(job: ExportJob) -> None:
    layer, changed = job.options.layer or "areas", job.selection.newest()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{layer.replace('-', '_')}.shp")
        _write(job, path, ColumnBatch(layer), changed)
        for batch in batches(job.features(layer)):
            _write(job, path, batch, changed)
            if any(part.stat().st_size > _LARGEST_FILE for part in path.parent.iterdir()):
                raise OutputError(
                    "A Shapefile holds 2 GB at most. Select fewer alerts, or use gpkg or parquet."
                )
        # GDAL writes today's date here, and then equal data would give different bytes.
        with open(path.with_suffix(".dbf"), "r+b") as dbf:
            dbf.seek(1)
            dbf.write(bytes([min(changed.year - 1900, 255), changed.month, changed.day]))
        path.with_suffix(".qml").write_text(qml(layer, job.palette), encoding="utf-8")
        write_zip(job.output, sorted(path.parent.iterdir()))


def _write(job: ExportJob, path: Path, batch: ColumnBatch, changed: datetime) -> None:
    columns = {
        _NAMES.get(field.name, field.name[:10]): _column(job, field, values)
        for field, values in zip(batch.fields, batch.columns(), strict=True)
    }
    ogr.write_layer(
        path,
        batch,
        columns,
        changed,
        driver="ESRI Shapefile",
        encoding="UTF-8",
        append=path.exists(),
    )


def _column(job: ExportJob, field: Field, values: list[Any]) -> Any:
    if field.kind == "time":
        # dBase has dates, but no times.
        texts = [f"{value.isoformat()[:19]}Z" if value else "" for value in values]
        return np.array(texts, dtype=f"U{_TIME_WIDTH}")
    if field.kind != "text":
        return ogr.column(field.kind, values)
    width, texts = _WIDTHS.get(field.name, _USUAL_WIDTH), []
    for value in values:
        if len(encoded := (value or "").encode()) > width:
            job.report.notes[f"A Shapefile holds {width} bytes of {field.name}; it was cut"] += 1
            value = encoded[: width - len("…".encode())].decode(errors="ignore") + "…"
        texts.append(value or "")
    # pyogrio takes the field's width from the array's type.
    return np.array(texts, dtype=f"U{width}")
