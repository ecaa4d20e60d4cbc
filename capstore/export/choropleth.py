"""Classes and colours for a map of counts, and their QGIS style."""

import math
from collections.abc import Iterable

from lxml import etree

from capstore.export.qgis.style import MARK, VERSION, add

# From light to dark, and in no colour of a warning's level.
_COLOURS = ("#d4e8f2", "#9fcbe2", "#64a5cf", "#3377b3", "#15467f")
_NONE = "#f4f4f2"
_INK = "90,100,110,255"

Class = tuple[int, int, str]


def classes(values: Iterable[float]) -> list[Class]:
    """The least and greatest whole number of each, and its colour. Zero is a class of its own.

    The others end at round numbers near the quantiles, so one stormy sea doesn't pale all the land.
    """
    ordered = sorted(math.ceil(value) for value in values if value > 0)
    if not ordered:
        return [(0, 0, _NONE)]
    count = len(_COLOURS)
    inner = {_rounded(ordered[len(ordered) * at // count]) for at in range(1, count)}
    highs = [*sorted(high for high in inner if ordered[0] <= high < ordered[-1]), ordered[-1]]
    found = [(0, 0, _NONE)]
    for at, high in enumerate(highs):
        shade = round(at * (count - 1) / (len(highs) - 1)) if len(highs) > 1 else count // 2
        found.append((found[-1][1] + 1, high, _COLOURS[shade]))
    return found


def _rounded(number: int) -> int:
    step = 10 ** (len(str(number)) - 1)
    step = max(step // 2 if number < 4 * step else step, 1)
    return int(round(number / step) * step)


def qml(dimension: int, days: list[Class]) -> str:
    """A graduated style on `days_covered`, for points (0), lines (1) or surfaces (2)."""
    root = etree.Element("qgis", version=VERSION)
    root.set("styleCategories", "LayerConfiguration|Symbology")
    renderer = add(root, "renderer-v2", type="graduatedSymbol", attr="days_covered")
    renderer.attrib.update({"graduatedMethod": "GraduatedColor", "enableorderby": "1"})
    ranges, symbols = add(renderer, "ranges"), add(renderer, "symbols")
    for key, (low, high, colour) in enumerate(days):
        label = f"{low:,} to {high:,}" if low < high else f"{high:,}"
        label = f"{label} day{'s' * (high != 1)} under warning" if high else "No warning"
        bounds = {"lower": max(low - 1, 0), "upper": high}
        add(ranges, "range", symbol=key, label=label, render="true", **bounds)
        kind, name, options = _symbol(dimension, colour)
        symbol = add(symbols, "symbol", name=key, type=kind, alpha=1)
        values = add(add(symbol, "layer", **{"class": name, "enabled": 1}), "Option", type="Map")
        for option, value in options.items():
            add(values, "Option", name=option, value=value, type="QString")
    # Where a region has a row for each hazard or month, the greatest is on top.
    add(add(renderer, "orderby"), "orderByClause", '"days_covered"', asc=1, nullsFirst=1)
    add(root, "previewExpression", 'coalesce("name", "region")')
    return f"{MARK}\n{etree.tostring(root, encoding='unicode', pretty_print=True)}"


def _symbol(dimension: int, colour: str) -> tuple[str, str, dict[str, object]]:
    if dimension == 1:
        # A line has no outline to show it, so the palest would vanish.
        colour = "#bdbdbd" if colour == _NONE else colour
    rgba = ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))
    filled: dict[str, object] = {"color": rgba, "outline_color": _INK, "outline_width": 0.15}
    if dimension == 2:
        return "fill", "SimpleFill", filled | {"joinstyle": "round"}
    if dimension == 1:
        return "line", "SimpleLine", {"line_color": rgba, "line_width": 1, "capstyle": "round"}
    return "marker", "SimpleMarker", filled | {"name": "circle", "size": 3.2}
