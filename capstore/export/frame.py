"""A layer as a GeoDataFrame."""

import io
from importlib import import_module
from typing import Any

from capstore.common.text import quoted, suggestion
from capstore.db.connection import Database
from capstore.errors import OutputError, UsageError
from capstore.export.job import ExportJob, ExportReport
from capstore.export.options import Options
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.features import GEOMETRY_TYPES, fields
from capstore.query.filters import Filters
from capstore.query.selection import selecting

# Microseconds, as nanoseconds end in the year 2262.
_TYPES = {"text": "string", "time": "datetime64[us, UTC]", "integer": "Int64", "real": "float64"}


def geodataframe(database: Database, filters: Filters, layer: str) -> Any:
    if layer not in (known := ["all", "events", *GEOMETRY_TYPES]):
        raise UsageError(f"The layer {quoted(layer)} is unknown. {suggestion(layer, known)}")
    try:
        geopandas, pandas = import_module("geopandas"), import_module("pandas")
    except ImportError:
        raise OutputError("A GeoDataFrame needs GeoPandas. Run: pip install geopandas") from None
    with selecting(database, Conditions(filters, Audience.OWNER)) as selection:
        features = list(
            ExportJob(selection, io.BytesIO(), Options(), ExportReport()).features(layer)
        )
    columns = {
        name: pandas.Series(
            [None if x == "" else x for x in map(get, features)], dtype=_TYPES[kind]
        )
        for name, kind, get in fields(layer)
    }
    return geopandas.GeoDataFrame(columns, geometry=[item.geometry for item in features], crs=4326)
