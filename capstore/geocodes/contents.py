"""Reading a downloaded file, and refusing one that is not what the catalogue describes.

Nothing here touches the database, so it can run in a process of its own.
"""

import hashlib
import json
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import shapely

from capstore.common.text import quoted
from capstore.errors import CapstoreError, InputError
from capstore.geo.templates import Template
from capstore.geocodes import alias_table, outlines
from capstore.geocodes.catalogue import CatalogueFile, CatalogueSet

Box = tuple[float, float, float, float]
# Real files have the odd stray code or island.
_LEAST_FITTING = 0.9


class FileContents(NamedTuple):
    # Of the codes and shapes, since a map server puts the time in each reply.
    digest: str
    codes: int
    by_scheme: dict[str, outlines.Outlines]
    # By scheme and then code.
    boxes: dict[str, dict[str, Box]]
    aliases: alias_table.AliasTable | None = None


def read_or_explain(task: tuple[CatalogueSet, CatalogueFile, Path]) -> FileContents | str:
    """The error is returned, as a worker that raises has its work done again by the caller."""
    try:
        return read(*task)
    except CapstoreError as error:
        return str(error)


def read(group: CatalogueSet, file: CatalogueFile, path: Path) -> FileContents:
    with open(path, "rb") as opened:
        if re.search(rb"(?i)^\W*<(!doctype html|html|head|body)", opened.read(1024)):
            raise InputError(f"{path} is a web page, and not the file.")
    if file.aliases_of:
        table = alias_table.read(path)
        _check_codes(file, path, set[str]().union(*table.targets.values()))
        rows = sorted((*key, *sorted(codes)) for key, codes in table.targets.items())
        return FileContents(_digest(repr(rows).encode()), len(rows), {}, {}, table)
    _check_members(group, file, path)
    templates = {scheme: [Template.parse(text)] for scheme, text in file.codes.items()}
    found = outlines.read_schemes(path, templates, file.layer, None, file.name_field)
    boxes, digests = {}, []
    for scheme, item in found.items():
        _check_codes(file, path, item.by_code)
        boxes[scheme] = {code: shapely.from_wkb(x).bounds for code, x in item.by_code.items()}
        _check_extent(group, path, boxes[scheme])
        digests += [(code, _digest(x), item.names.get(code)) for code, x in item.by_code.items()]
    return FileContents(_digest(ascii(sorted(digests)).encode()), len(digests), found, boxes)


def is_shapeless(path: Path) -> bool:
    """Whether it is a feature that says it has no geometry, as a retired zone's does."""
    try:
        feature = json.loads(path.read_bytes())
        return bool(feature["type"] == "Feature" and feature["geometry"] is None)
    except (ValueError, LookupError, TypeError, RecursionError):
        return False


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _check_members(group: CatalogueSet, file: CatalogueFile, path: Path) -> None:
    """Fire zones and forecast zones have the same fields and codes. Only their names differ."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = " ".join(archive.namelist()).replace(".shp", ".zip")
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return
    for other in () if file.releases_in(names) else group.files:
        if other.releases_in(names):
            raise InputError(f"{path} holds {other.key}, and not {file.key}.")


def _check_codes(file: CatalogueFile, path: Path, codes: Collection[str]) -> None:
    odd = sorted(code for code in codes if not re.fullmatch(file.form, code))
    if len(odd) > (1 - _LEAST_FITTING) * len(codes):
        raise InputError(f"{path} has codes of another kind, such as {quoted(odd[0])}.")


def _check_extent(group: CatalogueSet, path: Path, boxes: dict[str, Box]) -> None:
    def is_inside(lon: float, lat: float) -> bool:
        return any(w <= lon <= e and s <= lat <= n for w, s, e, n in group.boxes)

    astray = [code for code, box in boxes.items() if not is_inside(*box[:2])]
    if len(astray) > (1 - _LEAST_FITTING) * len(boxes):
        lon, lat = boxes[astray[0]][:2]
        hint = " Its axes seem to be swapped." if is_inside(lat, lon) else ""
        raise InputError(
            f"{path} has its shapes in the wrong part of the world: {quoted(astray[0])} is at "
            f"latitude {lat:.1f}, longitude {lon:.1f}.{hint}"
        )
