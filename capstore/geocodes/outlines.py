"""A file of boundaries to one outline for each code."""

import os
import shutil
import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.limits import MB
from capstore.common.text import quoted, suggestion
from capstore.errors import CapstoreError, InputError, UsageError
from capstore.geo import globe
from capstore.geo.footprint import ewkb
from capstore.geo.templates import Template
from capstore.geo.vectors import read_features
from capstore.net.addresses import redact
from capstore.sources.files import is_url

_LONGEST_CODE = 500
_LARGEST_DOWNLOAD = 2048 * MB

Location = str | os.PathLike[str]


class Outlines(NamedTuple):
    # A valid multipolygon as EWKB, by code.
    by_code: dict[str, bytes]
    # Features with no code or no polygon.
    skipped: int


def templates(code_field: str | None, code: str | Sequence[str] | None) -> list[Template]:
    if (code_field is None) == (not code):
        raise UsageError("Give either --code TEMPLATE or --code-field FIELD.")
    if code_field is not None:
        return [Template.of_field(code_field)]
    return [Template.parse(text) for text in ([code] if isinstance(code, str) else code or ())]


@contextmanager
def local_copy(location: Location) -> Iterator[Location]:
    """The file itself, or a download of it. Errors name the address, and not the copy."""
    if not is_url(location):
        yield location
        return
    from capstore.net.http import Fetcher, FetchError, FetchOptions

    name = redact(str(location))
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Fetcher(str(location), FetchOptions(), threading.Event())) as fetcher,
    ):
        try:
            public = fetcher.source_is_public()
            body = fetcher.get(fetcher.url, _LARGEST_DOWNLOAD, public=public).body
        except FetchError as error:
            raise InputError(f"{name} can't be fetched: {error}.") from None
        if body is None:
            raise InputError(f"{name} gave no file.")
        with body:
            # GDAL goes by the name to know a GeoPackage.
            is_gpkg = body.read(6) == b"SQLite"
            body.seek(0)
            with open(
                path := Path(folder, "download.gpkg" if is_gpkg else "download"), "wb"
            ) as file:
                shutil.copyfileobj(body, file)
        try:
            yield path
        except CapstoreError as error:
            raise type(error)(str(error).replace(str(path), name)) from None


def read(path: Location, codes: list[Template], layer: str | None, crs: str | None) -> Outlines:
    by_code: defaultdict[str, list[Geometry]] = defaultdict(list)
    fields: dict[str, None] = {}
    skipped = 0
    for properties, geometry in read_features(path, layer, crs):
        fields.update(dict.fromkeys(properties))
        found = set(filter(None, (template.fill(properties) for template in codes)))
        surfaces = [part for part in map(globe.on_globe, globe.parts(geometry, 2)) if part]
        skipped += not (found and surfaces)
        for code in found if surfaces else ():
            if len(code) > _LONGEST_CODE:
                raise InputError(f"{path}: {quoted(code)} is too long for a code. Check the field.")
            by_code[code] += surfaces
    for name in (name for template in codes for name in template.fields):
        if fields and name.lower() not in map(str.lower, fields):
            raise UsageError(f"{path} has no field {name}. {suggestion(name, fields)}")
    if not by_code:
        raise InputError(f"{path} has no polygon with a code, so nothing was changed.")
    return Outlines({code: ewkb(_unite(parts), 2) for code, parts in by_code.items()}, skipped)


def _unite(parts: list[Geometry]) -> Geometry:
    singles: list[Any] = [one for part in parts for one in globe.parts(part, 2)]
    together = shapely.MultiPolygon(singles)
    if len(parts) == 1 or shapely.is_valid(together):
        return together
    return globe.valid_surface(shapely.union_all(parts))
