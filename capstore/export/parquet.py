"""GeoParquet 1.1, one row group at a time."""

import json
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import shapely

from capstore.export.batches import ColumnBatch, batches
from capstore.export.job import ExportJob
from capstore.export.output import writing
from capstore.query.features import LAYERS, fields

_TYPES = {
    "text": pa.string(),
    "time": pa.timestamp("us", "UTC"),
    "integer": pa.int32(),
    "real": pa.float64(),
}
_EDGES = ("xmin", "ymin", "xmax", "ymax")


def write(job: ExportJob) -> None:
    layer = job.options.layer or "areas"
    schema = _schema(layer)
    with writing(job.output) as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in batches(job.features(layer)):
            writer.write_table(_table(batch, schema))


def _schema(layer: str) -> Any:
    geometry = {
        "encoding": "WKB",
        # An empty list stands for any type.
        "geometry_types": [LAYERS[layer]] if layer in LAYERS else [],
        # In GeoParquet x is the longitude, whatever order the CRS gives its axes.
        "crs": pyproj.CRS.from_epsg(4326).to_json_dict(),
        "orientation": "counterclockwise",
        "covering": {"bbox": {edge: ["bbox", edge] for edge in _EDGES}},
    }
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": geometry}}
    columns = [(field.name, _TYPES[field.kind]) for field in fields(layer)]
    box = pa.struct([(edge, pa.float64()) for edge in _EDGES])
    return pa.schema([*columns, ("geometry", pa.binary()), ("bbox", box)], {"geo": json.dumps(geo)})


def _table(batch: ColumnBatch, schema: Any) -> Any:
    shapes = batch.shapes()
    boxes = pa.StructArray.from_arrays(
        list(shapely.bounds(shapes).T), _EDGES, mask=pa.array(shapely.is_missing(shapes))
    )
    return pa.table([*batch.columns(), shapely.to_wkb(shapes), boxes], schema=schema)
