"""The one QGIS style, for a project's layers, a GeoPackage and the .qml beside a file."""

from typing import Any, NamedTuple

from lxml import etree

from capstore.common.levels import LEVEL_OF_SEVERITY
from capstore.common.palette import BY_LEVEL, ENDED_COLOUR, Palette, Style
from capstore.export.qgis.vocabulary import FILE, Vocabulary, of_layer

Element = etree._Element

# The oldest QGIS that the tests run. Later ones read its files.
VERSION = "3.22.0"
# QGIS drops this line when it saves a style, so a file that has it holds nobody's work.
MARK = "<!-- Written by capstore. Delete this line to keep your edits. -->"
_NAME = "coalesce(nullif(\"headline\", ''), \"event\", 'Alert')"
_MILLIMETRES_PER_PIXEL = 0.18
# By severity.
_FILL_ALPHA = 110
_PENS = {"Extreme": "solid", "Severe": "solid", "Moderate": "dash", "Minor": "dot"}
# By level.
_MARKERS = {
    "violet": "star",
    "red": "equilateral_triangle",
    "orange": "pentagon",
    "yellow": "square",
    "grey": "cross_fill",
    "green": "semi_circle",
}
_WHITE = "255,255,255,255"

# The class and the options of each layer of a symbol, from the bottom.
_Symbol = list[tuple[str, dict[str, Any]]]
_HATCHED: _Symbol = [
    ("SimpleFill", {"color": "20,20,20,255", "style": "f_diagonal", "outline_style": "no"})
]


class _Rule(NamedTuple):
    label: str
    condition: str
    # Its key in the palette, if it has one.
    value: str
    style: Style


def add(parent: Element, tag: str, text: str | None = None, /, **attributes: Any) -> Element:
    child = etree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
    child.text = text
    return child


def qml(layer: str, palette: Palette, words: Vocabulary = FILE) -> str:
    """A style file. It names its categories, so that loading it changes no other setting."""
    root = etree.Element("qgis", version=VERSION)
    root.set("styleCategories", "LayerConfiguration|Symbology|Rendering|MapTips")
    apply_style(root, layer, palette, words)
    return f"{MARK}\n{etree.tostring(root, encoding='unicode', pretty_print=True)}"


def apply_style(parent: Element, layer: str, palette: Palette, words: Vocabulary) -> None:
    words = of_layer(words, layer)
    _renderer(parent, layer, palette, words)
    add_names(parent, words)


def add_names(parent: Element, words: Vocabulary) -> None:
    """The name of a feature in lists, and its map tip."""
    add(parent, "previewExpression", _NAME)
    upcoming = f"if({words.upcoming or 'false'}, ' · not yet in force', '')"
    grades = f"concat(title({words.level}), ' · ', \"severity\", {upcoming})"
    lines = [f"<b>{_escaped(_NAME)}</b>", *map(_escaped, (grades, words.area, words.ends))]
    add(parent, "mapTip", "<br>".join(lines))


def add_labels(layer: Element) -> None:
    """The event's name beside each feature."""
    layer.set("labelsEnabled", "1")
    settings = add(add(layer, "labeling", type="simple"), "settings")
    font = {"fontSize": 9, "fontWeight": 63, "textColor": "30,30,30,255"}
    text = add(settings, "text-style", fieldName="event", **font)
    add(text, "text-buffer", bufferDraw=1, bufferSize=0.6, bufferColor="255,255,255,255")
    # Placement 0 is around the centre, which leaves an event location there in sight.
    add(settings, "placement", placement=0, dist=3, centroidInside=1, priority=5)
    add(settings, "rendering", drawLabels=1, obstacle=0)


def _escaped(expression: str) -> str:
    """A map tip is HTML, and an alert's text must stay text in it."""
    text = f"replace(replace(coalesce({expression}, ''), '&', '&amp;'), '<', '&lt;')"
    return f"[% {text} %]"


def _renderer(parent: Element, layer: str, palette: Palette, words: Vocabulary) -> None:
    renderer = add(parent, "renderer-v2", type="RuleRenderer", enableorderby=1)
    rules, symbols = add(renderer, "rules", key="all"), add(renderer, "symbols")

    def add_rule(label: str, condition: str, kind: str, parts: _Symbol) -> None:
        key = str(len(symbols))
        add(rules, "rule", key=key, symbol=key, label=label, filter=condition)
        symbol = add(symbols, "symbol", name=key, type=kind, alpha=1, clip_to_extent=1)
        # Each pass is drawn for all features before the next, so no fill hides an outline.
        for number, (name, options) in enumerate(parts):
            part = add(symbol, "layer", **{"class": name, "enabled": 1, "pass": number})
            values = add(part, "Option", type="Map")
            for option, value in options.items():
                add(values, "Option", name=option, value=value, type="QString")

    # A polygon layer of QGIS draws the points in it only through rules that have a marker.
    kinds = {"all": ("fill", "marker"), "event-lines": ("line",)}.get(
        layer, ("marker",) if layer.endswith("points") else ("fill",)
    )
    by_level, is_event = palette is BY_LEVEL, layer.startswith("event")
    paint = _level_symbol if by_level else _severity_symbol
    grade = words.level if by_level else '"severity"'
    for kind in kinds:
        for rule in _rules(palette, grade, words):
            label, condition = rule.label, rule.condition
            if len(kinds) > 1:
                condition += (
                    f" AND geometry_type($geometry) {'=' if kind == 'marker' else '<>'} 'Point'"
                )
                label += " point" if kind == "marker" else ""
            add_rule(label, condition, kind, paint(kind, rule, is_event))
    lowest_first = ", ".join(f"'{value}'" for value in reversed(palette.styles))
    order = [f"array_find(array({lowest_first}), coalesce({grade}, '{palette.default}'))"]
    if by_level:
        order.insert(0, f"if({words.no_warning}, 0, 1)")
        if "fill" in kinds and not is_event:
            # Fills are opaque in a layer that is not, or red over yellow would make orange.
            add(parent, "layerOpacity", str(palette.opacity))
            if words.upcoming:
                add_rule("Not yet in force", words.upcoming, "fill", _HATCHED)
                order.append(f"if({words.upcoming}, 0, 1)")
    clauses = add(renderer, "orderby")
    for clause in order:
        add(clauses, "orderByClause", clause, asc=1, nullsFirst=1)


def _rules(palette: Palette, grade: str, words: Vocabulary) -> list[_Rule]:
    """Every feature falls in exactly one, so that none goes undrawn."""
    others = ", ".join(f"'{value}'" for value in palette.styles if value != palette.default)
    is_stored = palette is not BY_LEVEL or words.level == FILE.level
    rules = []
    for value, style in palette.styles.items():
        matches = f"{grade} = '{value}'"
        if value == palette.default:
            matches = f"coalesce({grade}, '') NOT IN ({others})"
        label = value.capitalize() if is_stored else _derived_label(value)
        condition = f"{matches} AND NOT coalesce({words.no_warning}, false)"
        rules.append(_Rule(label, condition, value, style))
    # Far paler than the level grey, which is a warning.
    fill = "#e3e6ea" if palette is BY_LEVEL else ENDED_COLOUR
    return [*rules, _Rule("No warning", words.no_warning, "", Style(fill, 1, "", "", ENDED_COLOUR))]


def _derived_label(level: str) -> str:
    """For a layer with no level, whose legend must say where its colours come from."""
    severities = [name for name, usual in LEVEL_OF_SEVERITY.items() if usual == level]
    return f"{level.capitalize()} ({', or else '.join(['as coded', *severities])})"


def _rgba(colour: str, alpha: int = 255) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), alpha]))


def _level_symbol(kind: str, rule: _Rule, is_event: bool) -> _Symbol:
    style = rule.style
    colour, ink = _rgba(style.colour), _rgba(style.ink)
    if kind == "fill" and not is_event and rule.value:
        # The layer's opacity pales its outlines too.
        ink = _rgba("#" + bytes(value // 3 for value in bytes.fromhex(style.ink[1:])).hex())
    width = round(style.width * _MILLIMETRES_PER_PIXEL, 2)
    if kind == "marker":
        marker = {
            "name": "diamond" if is_event else _MARKERS.get(rule.value, "circle"),
            "size": round(2.6 + 4 * width, 2),
        }
        colours = {"color": colour, "outline_color": ink, "outline_width": 0.35}
        return [("SimpleMarker", marker | colours)]
    line = {"line_color": ink, "line_width": width, "joinstyle": "round", "capstyle": "round"}
    if style.dashes:
        lengths = (
            round(int(pixels) * _MILLIMETRES_PER_PIXEL, 2) for pixels in style.dashes.split()
        )
        line |= {"use_custom_dash": 1, "customdash": ";".join(map(str, lengths))}
    if kind == "line":
        band = {"line_color": colour, "line_width": width + 1, "capstyle": "round"}
        return [("SimpleLine", band), ("SimpleLine", line | {"line_width": width / 2})]
    fill = {"color": ink, "style": "b_diagonal"} if is_event else {"color": colour}
    return [("SimpleFill", fill | {"outline_style": "no"}), ("SimpleLine", line)]


def _severity_symbol(kind: str, rule: _Rule, is_event: bool) -> _Symbol:
    colour, width = rule.style.colour, round(rule.style.width * _MILLIMETRES_PER_PIXEL, 2)
    options: dict[str, Any]
    if kind == "fill":
        options = {"color": _rgba(colour, _FILL_ALPHA), "outline_color": _rgba(colour)}
        options |= {"outline_width": width, "outline_style": _PENS.get(rule.value, "dash dot")}
        if is_event:
            options |= {"color": _rgba(colour), "style": "b_diagonal"}
        return [("SimpleFill", options | {"joinstyle": "round"})]
    if kind == "line":
        options = {"line_color": _rgba(colour), "line_width": width + 0.3, "capstyle": "round"}
        return [("SimpleLine", options)]
    options = {"name": "diamond" if is_event else "circle", "size": round(3 + 2.5 * width, 2)}
    options |= {"color": _rgba(colour, 230), "outline_color": _WHITE, "outline_width": 0.4}
    return [("SimpleMarker", options)]
