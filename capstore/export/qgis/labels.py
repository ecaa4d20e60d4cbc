"""Labels that say more as the map zooms in."""

from typing import Any

from capstore.common.palette import Palette
from capstore.export.qgis.style import Element, add
from capstore.export.qgis.vocabulary import VIEW

# Scales on a Mercator map, where a window holds a continent at the first and a county at the last.
_CONTINENT, _REGION, _PLACE_NAMES = 50_000_000, 4_000_000, 1_200_000
_LEAST_MILLIMETRES = 10
_BOLD = {"fontSize": 7, "fontWeight": 63, "textColor": "30,30,30,255"}
_EVENT = 'wordwrap(upper(left("event", 1)) || substr("event", 2, 60), 22)'
_WHEN = (
    f"if({VIEW.upcoming}, 'from ' || format_date(\"starts_at\", 'd MMM HH:mm'), "
    "'until ' || format_date(\"ends_at\", 'd MMM HH:mm'))"
)


def add_labels(layer: Element, kind: str, palette: Palette) -> None:
    """Far out, a warning has one label, and only if it is among the highest or large on screen."""
    highest = ", ".join(f"'{value}'" for value in list(palette.styles)[:2])
    is_high = f"coalesce(\"{palette.name}\", '') IN ({highest})"
    is_first = 'coalesce("area_id", 1) = 1'
    rules, least = _rules(layer), _LEAST_MILLIMETRES if kind == "areas" else 0
    far, near = {"scalemindenom": _REGION}, {"scalemaxdenom": _REGION}
    high: dict[str, Any] = {"priority": 9, "is_surface": kind == "areas"}
    # A yellow warning's label may lie on a red one's colour, so it names its own.
    text = f"{_EVENT}, '\\n', lower(\"{palette.name}\")"
    short, full = f"concat({text})", f"concat({text}, ', ', {_WHEN})"
    _add_rule(rules, "Highest, far", f"{is_high} AND {is_first}", far, short, **high)
    middle = far | {"scalemaxdenom": _CONTINENT}
    _add_rule(rules, "Others, far", f"NOT {is_high} AND {is_first}", middle, short, least=least)
    _add_rule(rules, "Highest, near", is_high, near, full, **high)
    _add_rule(rules, "Others, near", f"NOT {is_high}", near, full, least=least)


def add_place_labels(layer: Element, condition: str) -> None:
    scales = {"scalemaxdenom": _PLACE_NAMES}
    font = {"fontSize": 8, "fontWeight": 50, "fontItalic": 1, "textColor": "95,95,95,255"}
    text = 'wordwrap(left("name", 40), 20)'
    _add_rule(_rules(layer), "Names", condition, scales, text, priority=1, least=1, font=font)


def add_town_labels(layer: Element, scales: dict[str, int]) -> None:
    """`scales` has the furthest for each condition, the largest towns' first."""
    rules, font = _rules(layer), {"fontSize": 7, "fontWeight": 50, "textColor": "70,70,70,255"}
    for number, (condition, scale) in enumerate(scales.items()):
        limit = {"scalemaxdenom": scale}
        _add_rule(
            rules, f"Size {number + 1}", condition, limit, '"name"', priority=3 - number, font=font
        )


def _rules(layer: Element) -> Element:
    layer.set("labelsEnabled", "1")
    return add(add(layer, "labeling", type="rule-based"), "rules", key="labels")


def _add_rule(
    rules: Element,
    name: str,
    condition: str,
    scales: dict[str, int],
    expression: str,
    *,
    priority: int = 5,
    least: int = 0,
    is_surface: bool = False,
    font: dict[str, Any] = _BOLD,
) -> None:
    """A surface under `least` millimetres across gets no label."""
    rule = add(rules, "rule", key=name, description=name, filter=condition, **scales)
    settings = add(rule, "settings")
    text = add(settings, "text-style", fieldName=expression, isExpression=1, allowHtml=0, **font)
    add(text, "text-buffer", bufferDraw=1, bufferSize=0.6, bufferColor="255,255,255,255")
    add(settings, "text-format", multilineAlign=1)
    if least:
        # Level, and wholly inside its surface, which also keeps a crowded map readable.
        add(settings, "placement", placement=4, fitInPolygonOnly=1, priority=priority)
    elif is_surface:
        # Over the centre, so that it has a place however small the surface is.
        add(settings, "placement", placement=1, centroidInside=1, priority=priority)
    else:
        # Beside the point.
        add(
            settings,
            "placement",
            placement=0,
            dist=2 if font is _BOLD else 0.8,
            centroidInside=1,
            priority=priority,
        )
    add(settings, "rendering", drawLabels=1, obstacle=0, minFeatureSize=least)
