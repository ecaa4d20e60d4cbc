"""The formats and their options. The command line and the scheduler both read this table."""

import re
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from capstore.cap.versions import VERSIONS
from capstore.errors import UsageError
from capstore.text import quoted, suggestion

_PLAIN = ("areas", "points", "event-points", "event-lines", "event-areas")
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
        "URL", "Map tiles, with {{z}}, {{x}} and {{y}}; or none. Default: OpenStreetMap."
    )
    attribution: str | None = _option("TEXT", "The credit that the tile source asks for.")


class Format(NamedTuple):
    help: str
    options: tuple[str, ...] = ()
    layers: tuple[str, ...] = ()
    is_folder: bool = False


_FEED = ("layer", "base_url", "title"), ("areas", "events")
_MIXED = (*_PLAIN, "all", "events")
# Each is written by the module of its name in this package.
FORMATS = {
    "cap": Format("CAP files, regenerated from the tables.", ("cap_version", "original"), (), True),
    "gml": Format(
        "A GML layer, with its XSD beside it.", ("dialect", "layer", "whole_areas"), _PLAIN
    ),
    "geojson": Format("A GeoJSON layer.", ("layer",), _MIXED),
    "kml": Format("A KML layer, coloured by severity.", ("layer", "title"), _MIXED),
    "gpkg": Format("A GeoPackage that holds every layer. Needs pyogrio."),
    "rss": Format("An RSS 2.0 feed with GeoRSS, newest first.", *_FEED),
    "atom": Format("An Atom feed with GeoRSS, newest first.", *_FEED),
    "site": Format(
        "A static web site: map, list, pages, feeds and CAP files.",
        ("base_url", "title", "tiles", "attribution"),
        is_folder=True,
    ),
}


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
    )
    if options.original and options.cap_version:
        raise UsageError("--original can't be converted. Leave out it or --cap-version.")
    if options.whole_areas and options.dialect == "capgml-0.9":
        raise UsageError("capgml-0.9 has one shape for each feature. Leave out --whole-areas.")
    if options.layer == "event-lines" and name == "gml" and options.dialect != "gml3":
        raise UsageError("The capgml dialects have no lines. Add --dialect gml3.")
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
