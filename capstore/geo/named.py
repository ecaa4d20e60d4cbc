"""Named places from a user's file, and which of them a footprint touches."""

import csv
import os
import re
from collections.abc import Iterable
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.text import one_line
from capstore.errors import InputError
from capstore.geo import globe, shapes, tables, vectors

_NAME = re.compile("name|navn|namn|naam|nom|nombre|nome|nimi|title|label|site|place", re.IGNORECASE)


class Places:
    def __init__(self, names: list[str], outlines: list[Geometry]) -> None:
        self._names = names
        self._tree = shapely.STRtree(outlines)

    @cached_property
    def outline(self) -> Geometry:
        return shapely.union_all(self._tree.geometries)

    def touching_wkb(self, shapes: Iterable[bytes | None]) -> tuple[str, ...]:
        return self.touching(map(shapely.from_wkb, filter(None, shapes)))

    def touching(self, geometries: Iterable[Geometry]) -> tuple[str, ...]:
        """Their names, in the file's order."""
        hits = {int(at) for shape in geometries for at in self._tree.query(shape, "intersects")}
        return tuple(dict.fromkeys(self._names[at] for at in sorted(hits)))


def read_places(path: str | os.PathLike[str], kilometres: float) -> Places:
    """Each with all that lies within a distance of it. A file is read again once it has changed."""
    try:
        status = os.stat(path)
    except OSError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    return _read(Path(path), os.getcwd(), kilometres, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=32)
def _read(path: Path, _folder: str, kilometres: float, _changed: int, _size: int) -> Places:
    names, outlines = [], []
    try:
        features = (
            vectors.read_features(path)
            if vectors.is_vector_file(path)
            else tables.read_points(path, path.read_bytes())
        )
        for number, (fields, geometry) in enumerate(features, 1):
            parts = [*map(globe.on_globe, globe.parts(geometry, 2))]
            for part in parts + globe.parts(geometry, 1) + globe.parts(geometry, 0):
                if not part.is_empty:
                    names.append(_name(fields) or f"place {number}")
                    outlines.append(_around(part, kilometres))
    except (OSError, csv.Error) as error:
        raise InputError(f"{path} can't be read: {getattr(error, 'strerror', error)}.") from None
    if not outlines:
        raise InputError(f"{path} has no geometry.")
    return Places(names, outlines)


def _name(fields: dict[str, Any]) -> str:
    """The field that is called so, or else the first that holds words, or else the first."""
    texts = {key: one_line(str(value)) for key, value in fields.items() if value not in (None, "")}
    best = min(
        texts,
        key=lambda key: (
            not _NAME.fullmatch(key),
            "name" not in key.lower(),
            not any(map(str.isalpha, texts[key])),
        ),
        default="",
    )
    return texts.get(best, "")


def _around(part: Geometry, kilometres: float) -> Geometry:
    if not kilometres:
        return part
    if isinstance(part, shapely.Point):
        return shapes.disc(part.x, part.y, kilometres)
    from pyproj import Proj

    pieces: list[Geometry] = []
    for piece in shapely.get_parts(part):
        # Distances are true near the middle of this projection, wherever on the globe that is.
        middle = piece.centroid
        project: Any = Proj(proj="aeqd", lon_0=middle.x, lat_0=middle.y, ellps="WGS84")
        flat = shapely.transform(shapely.segmentize(piece, 0.1), project, interleaved=False)
        grown = shapely.segmentize(flat.buffer(kilometres * 1000, quad_segs=18), 10_000)
        back = shapely.transform(grown, partial(project, inverse=True), interleaved=False)
        pieces += map(globe.on_globe, globe.parts(back, 2))
    return shapely.union_all([part, *pieces])
