"""The formats and their options. The command line and the scheduler both read this table."""

import math
import re
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from capstore.cap.versions import VERSIONS
from capstore.common.palette import PALETTES
from capstore.common.text import quoted, suggestion
from capstore.errors import UsageError

_PLAIN = ("areas", "points", "event-points", "event-lines", "event-areas", "chains")
_DIALECTS = ("capgml", "capgml-0.9", "gml3")


def _option(metavar: str | None, help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"metavar": metavar, "help": help, "many": False})


@dataclass(frozen=True, kw_only=True)
class Options:
    cap_version: str | None = _option("V", "Convert to CAP 0.9, 1.0, 1.1 or 1.2.")
    original: bool = _option(None, "Write the bytes as received, with any password.", False)
    dialect: str | None = _option("NAME", "capgml (the default), capgml-0.9 or gml3.")
    layer: str | None = _option("NAME", "One of {layers}.")
    whole_areas: bool = _option(
        None, "capgml: one feature per area, though GDAL then sees only its last shape.", False
    )
    simplify: float | str | None = _option("METRES", "Thin the shapes, by up to this distance.")
    base_url: str | None = _option("URL", "Where the {published} will be published.")
    title: str | None = _option("TEXT", "The title. Default: Alerts.")
    tiles: str | None = _option(
        "URL", "Map tiles, with {{z}}, {{x}} and {{y}}; or none. Default: {background}."
    )
    attribution: str | None = _option("TEXT", "The credit that the tile source asks for.")
    palette: str | None = _option("NAME", "Draw by level (the default), or by severity.")
    partition: str | None = _option(
        "month", "Write a folder with a file for each month, and rewrite only those that changed."
    )

    @property
    def metres(self) -> float:
        """`simplify` as a number. Zero leaves shapes as they are."""
        text = str(0 if self.simplify is None else self.simplify)
        try:
            metres = float(text.strip().removesuffix("m"))
        except ValueError:
            metres = math.nan
        if not 0 <= metres < math.inf:
            raise UsageError(f"--simplify takes metres, such as 100, and not {quoted(text)}.")
        return metres


class Format(NamedTuple):
    help: str
    options: tuple[str, ...] = ()
    layers: tuple[str, ...] = ()
    is_folder: bool = False
    is_binary: bool = False
    # Of the file's name, where that is not the format's own name.
    suffix: str = ""
    # A library that comes only with one of capstore's extras.
    needs: str = ""


_FEED = ("layer", "base_url", "title"), ("areas", "events")
_MIXED = (*_PLAIN, "all", "events")
# Each is written by the module of its name in this package.
FORMATS = {
    "cap": Format("CAP files, regenerated from the tables.", ("cap_version", "original"), (), True),
    "gml": Format(
        "A GML layer, with its schema and a QGIS style beside it.",
        ("dialect", "layer", "whole_areas", "simplify", "palette"),
        _PLAIN,
    ),
    "geojson": Format("A GeoJSON layer.", ("layer", "simplify", "palette"), _MIXED),
    "kml": Format(
        "A KML layer, coloured by level.", ("layer", "title", "simplify", "palette"), _MIXED
    ),
    "gpkg": Format(
        "A GeoPackage that holds every layer, with QGIS styles. Needs pyogrio.",
        ("simplify", "palette"),
        is_binary=True,
        needs="pyogrio",
    ),
    "shp": Format(
        "A zipped Shapefile, with short field names and long text cut. Needs pyogrio.",
        ("layer", "simplify", "palette"),
        _PLAIN,
        is_binary=True,
        suffix="shp.zip",
        needs="pyogrio",
    ),
    "parquet": Format(
        "A GeoParquet layer, for DuckDB, Spark and the like. Needs pyarrow.",
        ("layer", "simplify", "palette", "partition"),
        _MIXED,
        is_binary=True,
        needs="pyarrow",
    ),
    "csv": Format("A table for a spreadsheet, with times in --timezone.", ("layer",), _MIXED),
    "xlsx": Format(
        "An Excel workbook, with times in --timezone. Needs xlsxwriter.",
        ("layer",),
        _MIXED,
        is_binary=True,
        needs="xlsxwriter",
    ),
    "qgis": Format(
        "A QGIS project that shows the database live. It holds no alerts and no password.",
        ("title", "tiles", "attribution", "palette", "base_url"),
        is_binary=True,
        suffix="qgz",
    ),
    "rss": Format("An RSS 2.0 feed with GeoRSS, newest first.", *_FEED),
    "atom": Format("An Atom feed with GeoRSS, newest first.", *_FEED),
    "site": Format(
        "A static web site: map, list, pages, feeds and CAP files.",
        ("base_url", "title", "tiles", "attribution", "palette"),
        is_folder=True,
    ),
}


def writes_folder(name: str, options: Options) -> bool:
    return FORMATS[name].is_folder or bool(options.partition)


def checked(name: str, options: Options) -> Options:
    """The options in their usual spelling, if they suit the format."""
    _choose("the format", name, tuple(FORMATS))
    for item in fields(options):
        if getattr(options, item.name) and item.name not in FORMATS[name].options:
            raise UsageError(f"--{item.name.replace('_', '-')} does not apply to {name}.")
    options = replace(
        options,
        layer=_choose("--layer", options.layer, FORMATS[name].layers),
        dialect=_choose("--dialect", options.dialect, _DIALECTS),
        cap_version=_choose("--cap-version", options.cap_version, VERSIONS),
        simplify=options.metres or None,
        palette=_choose("--palette", options.palette, tuple(PALETTES)),
        partition=_choose("--partition", options.partition, ("month",)),
    )
    if options.original and options.cap_version:
        raise UsageError("--original can't be converted. Leave out it or --cap-version.")
    if options.whole_areas and options.dialect == "capgml-0.9":
        raise UsageError("capgml-0.9 has one shape for each feature. Leave out --whole-areas.")
    if options.layer == "event-lines" and name == "gml" and options.dialect != "gml3":
        raise UsageError("The capgml dialects have no lines. Add --dialect gml3.")
    if options.layer == "chains" and name == "gml" and options.dialect != "gml3":
        raise UsageError("The capgml dialects hold messages, and no chains. Add --dialect gml3.")
    if options.base_url and not re.fullmatch(r"https?://[^\s\"<>?#]+", options.base_url):
        raise UsageError(
            "--base-url takes a folder's address, such as https://example.org/alerts/."
        )
    if options.tiles not in (None, "none") and "{z}" not in (options.tiles or ""):
        raise UsageError("--tiles takes an address with {z}, {x} and {y} in it, or none.")
    return options


def _choose(option: str, value: str | None, choices: tuple[str, ...]) -> str | None:
    if value is None:
        return None
    if (usual := str(value).lower().replace("_", "-")) not in choices:
        raise UsageError(f"{option}: {quoted(usual)} is unknown. {suggestion(usual, choices)}")
    return usual
