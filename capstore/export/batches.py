"""Features as columns, for the libraries that write many rows at a time."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import shapely

from capstore.common.limits import MB
from capstore.query.features import LayerFeature, fields

# Larger batches mean fewer calls, larger row groups in Parquet, and more memory.
_BATCH_BYTES = 16 * MB
_ROW_BYTES = 1000
_VERTEX_BYTES = 40


class ColumnBatch:
    """Holds values and not features, since a feature keeps its whole alert in memory."""

    def __init__(self, layer: str) -> None:
        self.layer = layer
        self.fields = fields(layer)
        self._rows: list[list[Any]] = []
        self._shapes: list[Any] = []

    def add(self, feature: LayerFeature) -> int:
        """Gives about how many bytes it takes."""
        row = [None if (value := get(feature)) == "" else value for _, _, get in self.fields]
        self._rows.append(row)
        self._shapes.append(feature.geometry)
        vertices = int(shapely.get_num_coordinates(feature.geometry))
        text = sum([len(value) for value in row if isinstance(value, str)])
        return _ROW_BYTES + text + _VERTEX_BYTES * vertices

    def columns(self) -> list[list[Any]]:
        """Each field's values, with None where there is none."""
        return [[row[at] for row in self._rows] for at in range(len(self.fields))]

    def shapes(self) -> Any:
        return np.array(self._shapes, dtype=object)


def batches(features: Iterable[LayerFeature]) -> Iterator[ColumnBatch]:
    """Each holds features of one layer, in their order."""
    waiting: dict[str, ColumnBatch] = {}
    size = 0
    for feature in features:
        if feature.layer not in waiting:
            waiting[feature.layer] = ColumnBatch(feature.layer)
        size += waiting[feature.layer].add(feature)
        if size >= _BATCH_BYTES:
            yield from waiting.values()
            waiting, size = {}, 0
    yield from waiting.values()
