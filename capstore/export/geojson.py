"""GeoJSON, as RFC 7946 has it. Footprints are already split at the antimeridian."""

import json
from collections.abc import Iterable
from typing import IO

import shapely

from capstore.export.job import ExportJob
from capstore.export.output import writing
from capstore.export.shapes import Rendered
from capstore.export.values import plain
from capstore.query.features import LayerFeature, fields


class Collection:
    """A FeatureCollection that is written as it grows."""

    def __init__(self, file: IO[bytes], layer: str) -> None:
        self._file = file
        self._fields = fields(layer)
        self._geometry = Rendered(shapely.to_geojson, "null")
        self._count = 0
        name = layer.replace("-", "_")
        file.write(f'{{"type":"FeatureCollection","name":"{name}","features":['.encode())

    def add(self, features: Iterable[LayerFeature]) -> None:
        for feature in features:
            self.add_members(self.members(feature))

    def members(self, feature: LayerFeature) -> bytes:
        """The feature's properties and geometry, which may be added later."""
        properties = {field.name: plain(field, feature) for field in self._fields}
        text = json.dumps(properties, ensure_ascii=False, separators=(",", ":"))
        # Escaped, so that the file is inert even when pasted into a page.
        text = text.replace("<", "\\u003c")
        return f'"properties":{text},"geometry":{self._geometry(feature)}'.encode()

    def add_members(self, members: bytes) -> None:
        self._count += 1
        comma = b"," if self._count > 1 else b""
        self._file.write(b'%b\n{"type":"Feature","id":%d,%b}' % (comma, self._count, members))

    def close(self) -> None:
        self._file.write(b"\n]}\n")


def write(job: ExportJob) -> None:
    layer = job.options.layer or "areas"
    with writing(job.output) as file:
        collection = Collection(file, layer)
        for members in job.texts(layer, collection.members):
            collection.add_members(members)
        collection.close()
