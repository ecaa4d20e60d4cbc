"""GeoParquet 1.1, one row group at a time."""

import json
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import shapely

from capstore.export import partitions
from capstore.export.batches import ColumnBatch, batches
from capstore.export.job import ExportJob
from capstore.export.output import writing
from capstore.query.features import GEOMETRY_TYPES, Field, fields

_TYPES = {
    "text": pa.string(),
    "time": pa.timestamp("us", "UTC"),
    "integer": pa.int32(),
    "real": pa.float64(),
}
_EDGES = ("xmin", "ymin", "xmax", "ymax")
# Their values are made for a whole batch at once.
_SHAPE_FIELDS = Field("geometry", "wkb", lambda _: None), Field("bbox", "box", lambda _: None)


def write(job: ExportJob) -> None:
    if job.options.partition:
        partitions.write(job, _write_file)
    else:
        _write_file(job, {})


def _write_file(job: ExportJob, metadata: dict[str, str]) -> None:
    layer = job.options.layer or "areas"
    schema = _schema(layer, metadata)
    with writing(job.output) as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in batches(job.features(layer)):
            writer.write_table(_table(batch, schema))


def _schema(layer: str, metadata: dict[str, str]) -> Any:
    geometry = {
        "encoding": "WKB",
        # An empty list stands for any type.
        "geometry_types": [GEOMETRY_TYPES[layer]] if layer in GEOMETRY_TYPES else [],
        # In GeoParquet x is the longitude, whatever order the CRS gives its axes.
        "crs": pyproj.CRS.from_epsg(4326).to_json_dict(),
        "orientation": "counterclockwise",
        "covering": {"bbox": {edge: ["bbox", edge] for edge in _EDGES}},
    }
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": geometry}}
    types = _TYPES | {"wkb": pa.binary(), "box": pa.struct([(x, pa.float64()) for x in _EDGES])}
    columns = [(field.name, types[field.kind]) for field in fields(layer, *_SHAPE_FIELDS)]
    return pa.schema(columns, {"geo": json.dumps(geo)} | metadata)


def _table(batch: ColumnBatch, schema: Any) -> Any:
    shapes = batch.shapes()
    boxes = pa.StructArray.from_arrays(
        list(shapely.bounds(shapes).T), _EDGES, mask=pa.array(shapely.is_missing(shapes))
    )
    columns = dict(zip((field.name for field in batch.fields), batch.columns(), strict=True))
    return pa.table(columns | {"geometry": shapely.to_wkb(shapes), "bbox": boxes}, schema=schema)
