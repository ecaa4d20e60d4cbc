"""What lies under the warnings: the loaded boundaries, towns, any tiles, borders and land."""

from collections import Counter
from typing import Any
from urllib.parse import quote

from capstore.common.text import one_line
from capstore.export.options import Options
from capstore.export.qgis import attachments
from capstore.export.qgis.extent import PACIFIC_MERCATOR, View
from capstore.export.qgis.labels import add_place_labels, add_town_labels
from capstore.export.qgis.style import Element, Symbol, add, add_symbol, literal
from capstore.export.qgis.tree import Group
from capstore.web import basemap
from capstore.web import gazetteer as gazetteers

SEA = 214, 228, 238
_LAND, _SHORE = "250,249,244,255", "70,92,112,255"
_CREDIT = "Coasts and borders: GSHHG (Wessel and Smith), LGPL 3.0."
_TOWN_CREDIT = "Towns: GeoNames, CC BY 4.0."
# The furthest scale at which a town of this many people shows.
_TOWN_SCALES = {700_000: 30_000_000, 150_000: 15_000_000, 30_000: 4_000_000, 5000: 1_200_000}
# From these scales outwards, coarser coasts are drawn, and the others would be a grey smear.
_FAR_COASTS, _FAR_STATES, _FAR_BOUNDARIES = 25_000_000, 80_000_000, 6_000_000


class BaseMap:
    def __init__(self, boundaries: attachments.Table | None, view: View, options: Options) -> None:
        self._boundaries = boundaries
        self._tiles = None if options.tiles == "none" else options.tiles
        self._attribution = one_line(options.attribution or "") if self._tiles else ""
        home = basemap.folder()
        self.has_coasts = home is not None
        # By the name that the project knows each by.
        self.files: dict[str, bytes] = {}
        if home:
            is_pacific = view.epsg == PACIFIC_MERCATOR
            self.files["coasts.gpkg"] = attachments.coasts(home, is_pacific=is_pacific)
            if gazetteer := gazetteers.gazetteer():
                self.files["towns.gpkg"] = attachments.towns(gazetteer, tuple(_TOWN_SCALES))
        if boundaries:
            self.files["boundaries.gpkg"] = attachments.geopackage({"boundaries": boundaries})

    @property
    def background(self) -> tuple[int, int, int]:
        return SEA if self.has_coasts else (255, 255, 255)

    @property
    def credits(self) -> str:
        own = {"coasts.gpkg": _CREDIT, "towns.gpkg": _TOWN_CREDIT}
        return " ".join([*(own[name] for name in self.files if name in own), self._attribution])

    def add_to(self, root: Element) -> None:
        if not (self.files or self._tiles):
            return
        group = Group.add_to(root, "Base map", checked=True, expanded=False)
        if self._boundaries:
            schemes = Counter(self._boundaries.columns["scheme"]).most_common()
            for number, (scheme, _) in enumerate(schemes):
                self._add_boundaries(group, number, scheme)
        if "towns.gpkg" in self.files:
            # Tiles have names of their own.
            _add_towns(group, checked=not self._tiles)
        if self._tiles:
            # Over the coasts, which show wherever no tile comes.
            uri = f"type=xyz&url={quote(self._tiles, safe=':/')}&zmin=0&zmax=19"
            layer = group.add_layer("tiles", "Background", "wms", uri)
            add(add(layer, "pipe"), "rasterrenderer", type="singlebandcolordata", band=1, opacity=1)
            _credit(layer, self._attribution)
        if self.has_coasts:
            _add_coasts(group)

    def _add_boundaries(self, group: Group, number: int, scheme: str) -> None:
        # Schemes tend to cover the same ground, so one is shown, unless there is nothing else.
        is_backdrop = not (self.has_coasts or self._tiles)
        layer = group.add_layer(
            f"boundaries_{number}",
            f"Boundaries of {one_line(scheme)}",
            "ogr",
            _source("boundaries", "boundaries"),
            checked=is_backdrop or not number,
        )
        if not is_backdrop:
            layer.attrib.update({"hasScaleBasedVisibilityFlag": "1", "maxScale": "0"})
            layer.set("minScale", str(_FAR_BOUNDARIES))
        condition = f'"scheme" = {literal(scheme)}'
        _draw(layer, "fill", [({"filter": condition}, [_line("175,175,175,255", 0.1)])])
        add_place_labels(layer, condition)


def _add_towns(group: Group, *, checked: bool) -> None:
    layer = group.add_layer("towns", "Towns", "ogr", _source("towns", "towns"), checked=checked)
    scales = {f"\"size\" = '{size}'": scale for size, scale in _TOWN_SCALES.items()}
    dot = "SimpleMarker", {"color": "60,60,60,255", "outline_style": "no", "size": 0.9}
    rules = [
        ({"label": f"From {size:,} people", "filter": condition, "scalemaxdenom": scale}, [dot])
        for size, (condition, scale) in zip(_TOWN_SCALES, scales.items(), strict=True)
    ]
    _draw(layer, "marker", rules)
    add_town_labels(layer, scales)
    _credit(layer, _TOWN_CREDIT)


def _add_coasts(group: Group) -> None:
    borders = group.add_layer("borders", "Borders", "ogr", _source("coasts", "borders"))
    rules: list[tuple[dict[str, Any], Symbol]] = [
        (
            {"label": "States", "filter": "\"kind\" = 'states'", "scalemaxdenom": _FAR_STATES},
            [_line("150,150,150,255", 0.18)],
        ),
        (
            {"label": "Countries", "filter": "\"kind\" = 'countries'"},
            [_line("100,100,100,255", 0.26)],
        ),
    ]
    _draw(borders, "line", rules)
    land = group.add_layer("land", "Land", "ogr", _source("coasts", "land"))
    rules = []
    for kind, colour in ("land", _LAND), ("lake", ",".join(map(str, [*SEA, 255]))):
        fill = {"color": colour, "outline_color": _SHORE, "outline_width": 0.14}
        for detail, limit, label in ("i", "scalemaxdenom", ""), ("l", "scalemindenom", ", coarse"):
            condition = f"\"kind\" = '{kind}' AND \"detail\" = '{detail}'"
            rule = {"label": kind.capitalize() + label, "filter": condition, limit: _FAR_COASTS}
            rules.append((rule, [("SimpleFill", fill | {"joinstyle": "round"})]))
    _draw(land, "fill", rules)
    for layer in borders, land:
        _credit(layer, _CREDIT)
        # A click on the map is meant for a warning.
        flags = add(layer, "flags")
        for flag in "Identifiable", "Searchable":
            add(flags, flag, "0")


def _source(file: str, table: str) -> str:
    return f"attachment:{file}.gpkg|layername={table}"


def _line(colour: str, width: float) -> tuple[str, dict[str, Any]]:
    return "SimpleLine", {"line_color": colour, "line_width": width, "joinstyle": "round"}


def _draw(layer: Element, kind: str, rules: list[tuple[dict[str, Any], Symbol]]) -> None:
    renderer = add(layer, "renderer-v2", type="RuleRenderer")
    parent, symbols = add(renderer, "rules", key="all"), add(renderer, "symbols")
    for attributes, parts in rules:
        key = add_symbol(symbols, kind, parts)
        add(parent, "rule", key=key, symbol=key, **attributes)


def _credit(layer: Element, text: str) -> None:
    if text:
        add(add(layer, "resourceMetadata"), "rights", text)
