"""The one QGIS style, for a project's layers, a GeoPackage and the .qml beside a file."""

from collections.abc import Sequence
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
_THINNER_FAR_OUT = "scale_linear(@map_scale, 4e6, 30e6, 1, 0.3)"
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
Symbol = list[tuple[str, dict[str, Any]]]
_INK = "20,20,20,255"
# What is drawn over a warning that is not yet in force.
_UPCOMING: dict[str, Symbol] = {
    "fill": [("SimpleFill", {"color": _INK, "style": "f_diagonal", "outline_style": "no"})],
    "marker": [("SimpleMarker", {"color": "0,0,0,0", "outline_color": _INK, "size": 8})],
    "line": [("SimpleLine", {"line_color": _WHITE, "line_width": 0.6, "line_style": "dot"})],
}
# The key of the rule that holds the levels, in a layer that has rules for single hazards too.
ALL_HAZARDS = "all hazards"
_HAZARD_NAMES = {"snow-ice": "Snow and ice", "unknown": "Unknown hazard", "other": "Other hazards"}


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


def add_options(parent: Element, options: dict[str, Any], **name: str) -> None:
    values = add(parent, "Option", type="Map", **name)
    for option, value in options.items():
        if isinstance(value, dict):
            add_options(values, value, name=option)
        else:
            add(values, "Option", name=option, value=value, type="QString")


def add_symbol(symbols: Element, kind: str, parts: Symbol) -> str:
    """Gives the name by which a rule takes it."""
    key = str(len(symbols))
    symbol = add(symbols, "symbol", name=key, type=kind, alpha=1, clip_to_extent=1)
    # Each pass is drawn for all features before the next, so no fill hides an outline.
    for number, (name, options) in enumerate(parts):
        part = add(symbol, "layer", **{"class": name, "enabled": 1, "pass": number})
        add_options(part, options)
        if kind == "fill" and number:
            # Far out, a whole outline would hide the colour of a small area.
            width = f"{options['line_width']} * {_THINNER_FAR_OUT}"
            rule = {"active": "true", "type": 3, "expression": width}
            overrides = {"type": "collection", "properties": {"outlineWidth": rule}}
            add_options(add(part, "data_defined_properties"), overrides)
    return key


def literal(text: str) -> str:
    """As a string in a QGIS expression."""
    return "'" + text.replace("\\", "\\\\").replace("'", "''") + "'"


def hazard_key(hazard: str) -> str:
    return f"only {hazard}"


def hazard_name(hazard: str) -> str:
    return _HAZARD_NAMES.get(hazard, hazard.replace("-", " ").capitalize())


def qml(layer: str, palette: Palette, words: Vocabulary = FILE) -> str:
    """A style file. It names its categories, so that loading it changes no other setting."""
    root = etree.Element("qgis", version=VERSION)
    root.set("styleCategories", "LayerConfiguration|Symbology|Rendering|MapTips")
    apply_style(root, layer, palette, words)
    return f"{MARK}\n{etree.tostring(root, encoding='unicode', pretty_print=True)}"


def apply_style(
    parent: Element, layer: str, palette: Palette, words: Vocabulary, hazards: Sequence[str] = ()
) -> None:
    """Each of `hazards` gets a tick box that shows it alone."""
    words = of_layer(words, layer)
    _renderer(parent, layer, palette, words, hazards)
    add_names(parent, words)


def add_names(parent: Element, words: Vocabulary) -> None:
    """The name of a feature in lists, and its map tip."""
    add(parent, "previewExpression", _NAME)
    upcoming = f"if({words.upcoming or 'false'}, ' · not yet in force', '')"
    grades = f"concat(title({words.level}), ' · ', \"severity\", {upcoming})"
    lines = [f"<b>{_escaped(_NAME)}</b>", *map(_escaped, (grades, words.area, words.ends))]
    link = ""
    if words.link:
        anchor = (
            f"'<br><a href=\"' || replace({words.link}, '&', '&amp;') || '\">Open its page</a>'"
        )
        link = f"[% coalesce({anchor}, '') %]"
    add(parent, "mapTip", "<br>".join(lines) + link)


def _escaped(expression: str) -> str:
    """A map tip is HTML, and an alert's text must stay text in it."""
    text = f"replace(replace(coalesce({expression}, ''), '&', '&amp;'), '<', '&lt;')"
    return f"[% {text} %]"


def _renderer(
    parent: Element, layer: str, palette: Palette, words: Vocabulary, hazards: Sequence[str]
) -> None:
    drawn: list[tuple[str, str, str, Symbol]] = []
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
            drawn.append((label, condition, kind, paint(kind, rule, is_event)))
    lowest_first = ", ".join(f"'{value}'" for value in reversed(palette.styles))
    order = [f"array_find(array({lowest_first}), coalesce({grade}, '{palette.default}'))"]
    if by_level:
        order.insert(0, f"if({words.no_warning}, 0, 1)")
        if "fill" in kinds and not is_event:
            # Fills are opaque in a layer that is not, or red over yellow would make orange.
            add(parent, "layerOpacity", str(palette.opacity))
    if words.upcoming:
        drawn.append(("Not yet in force", words.upcoming, kinds[0], _UPCOMING[kinds[0]]))
        order.append(f"if({words.upcoming}, 0, 1)")
    renderer = add(parent, "renderer-v2", type="RuleRenderer", enableorderby=1)
    rules, symbols = add(renderer, "rules", key="all"), add(renderer, "symbols")
    for branch in _branches(rules, hazards):
        for label, condition, kind, parts in drawn:
            key = add_symbol(symbols, kind, parts)
            add(branch, "rule", key=key, symbol=key, label=label, filter=condition)
    clauses = add(renderer, "orderby")
    for clause in order:
        add(clauses, "orderByClause", clause, asc=1, nullsFirst=1)


def _branches(rules: Element, hazards: Sequence[str]) -> list[Element]:
    """The parents under each of which the levels are repeated."""
    if not hazards:
        return [rules]
    branches = [add(rules, "rule", key=ALL_HAZARDS, label="All hazards")]
    some = add(rules, "rule", key="some hazards", label="Only these hazards")
    for hazard in hazards:
        listed = "string_to_array(coalesce(\"hazards\", 'unknown'), ' | ')"
        names = {"key": hazard_key(hazard), "label": hazard_name(hazard)}
        condition = f"array_contains({listed}, '{hazard}')"
        branches.append(add(some, "rule", **names, filter=condition, checkstate=0))
    return branches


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


def _level_symbol(kind: str, rule: _Rule, is_event: bool) -> Symbol:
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


def _severity_symbol(kind: str, rule: _Rule, is_event: bool) -> Symbol:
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
