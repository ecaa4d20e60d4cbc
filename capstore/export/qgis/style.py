"""The one QGIS style, for a project's layers, a GeoPackage and the .qml beside a file."""

from typing import Any, NamedTuple

from lxml import etree

from capstore.common.palette import ENDED_COLOUR, STYLES, Style

Element = etree._Element

# The oldest QGIS that the tests run. Later ones read its files.
VERSION = "3.22.0"
# QGIS drops this line when it saves a style, so a file that has it holds nobody's work.
MARK = "<!-- Written by capstore. Delete this line to keep your edits. -->"
_FILL_ALPHA = 110


class Vocabulary(NamedTuple):
    """What a style needs from a layer, as QGIS expressions over its fields."""

    # True of a message that is no warning, such as a Cancel that repeats the area.
    no_warning: str
    area: str
    # When it ends, in words.
    ends: str


def _until(field: str, zone: str) -> str:
    return f"'Until ' || format_date(\"{field}\", 'yyyy-MM-dd HH:mm ') || {zone}"


# QGIS drops the offsets in a file, and would name the computer's own zone. From a view, it knows.
FILE = Vocabulary("\"state\" IN ('notice', 'all_clear')", '"area_desc"', _until("ends_at", "'UTC'"))
VIEW = FILE._replace(ends=_until("ends_at", "format_date(\"ends_at\", 't')"))
CAPGML = Vocabulary(
    "\"msgType\" NOT IN ('Alert', 'Update')", '"areaDesc"', _until("expires", "'issuer''s time'")
)

_NAME = "coalesce(nullif(\"headline\", ''), \"event\", 'Alert')"
_MILDEST_FIRST = 'array_find(array({}), "severity")'.format(
    ", ".join(f"'{name}'" for name in reversed(STYLES))
)
_DASHES = {"Extreme": "solid", "Severe": "solid", "Moderate": "dash", "Minor": "dot"}


def add(parent: Element, tag: str, text: str | None = None, /, **attributes: Any) -> Element:
    child = etree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
    child.text = text
    return child


def qml(layer: str, words: Vocabulary = FILE) -> str:
    """A style file. It names its categories, so that loading it changes no other setting."""
    root = etree.Element("qgis", version=VERSION)
    root.set("styleCategories", "LayerConfiguration|Symbology|MapTips")
    apply_style(root, layer, words)
    return f"{MARK}\n{etree.tostring(root, encoding='unicode', pretty_print=True)}"


def apply_style(parent: Element, layer: str, words: Vocabulary) -> None:
    if layer.startswith("event"):
        words = words._replace(area="'Event location'")
    _renderer(parent, layer, words)
    add_names(parent, words)


def add_names(parent: Element, words: Vocabulary) -> None:
    """The name of a feature in lists, and its map tip."""
    add(parent, "previewExpression", _NAME)
    lines = [f"<b>{_escaped(_NAME)}</b>", *map(_escaped, ('"severity"', words.area, words.ends))]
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


def _renderer(parent: Element, layer: str, words: Vocabulary) -> None:
    renderer = add(parent, "renderer-v2", type="RuleRenderer", enableorderby=1)
    rules, symbols = add(renderer, "rules", key="all"), add(renderer, "symbols")
    # A polygon layer of QGIS draws the points in it only through rules that have a marker.
    kinds = {"all": ("fill", "marker"), "event-lines": ("line",)}.get(
        layer, ("marker",) if layer.endswith("points") else ("fill",)
    )
    for kind in kinds:
        for name, condition, style in _classes(words):
            label, key = name, str(len(symbols))
            if len(kinds) > 1:
                condition += (
                    f" AND geometry_type($geometry) {'=' if kind == 'marker' else '<>'} 'Point'"
                )
                label += " point" if kind == "marker" else ""
            add(rules, "rule", key=key, symbol=key, label=label, filter=condition)
            symbol = add(symbols, "symbol", name=key, type=kind, alpha=1, clip_to_extent=1)
            _paint(symbol, kind, style, _DASHES.get(name, "dash dot"), layer.startswith("event"))
    order = add(renderer, "orderby")
    add(order, "orderByClause", _MILDEST_FIRST, asc=1, nullsFirst=1)


def _classes(words: Vocabulary) -> list[tuple[str, str, Style]]:
    """Every feature falls in exactly one, so that none goes undrawn."""
    known = ", ".join(f"'{name}'" for name in STYLES if name != "Unknown")
    classes = []
    for name, style in STYLES.items():
        matches = f"\"severity\" = '{name}'"
        if name == "Unknown":
            matches = f"coalesce(\"severity\", '') NOT IN ({known})"
        classes.append((name, f"{matches} AND NOT coalesce({words.no_warning}, false)", style))
    return [*classes, ("No warning", words.no_warning, Style(ENDED_COLOUR, 1, "", ""))]


def _paint(symbol: Element, kind: str, style: Style, dashes: str, event: bool) -> None:
    rgb = ",".join(str(value) for value in bytes.fromhex(style.colour[1:]))
    # In millimetres; the palette's widths are pixels.
    width = round(style.width * 0.18, 2)
    options: dict[str, Any]
    if kind == "fill":
        name = "SimpleFill"
        options = {"color": f"{rgb},{_FILL_ALPHA}", "outline_color": f"{rgb},255"}
        options |= {"outline_width": width, "outline_style": dashes, "joinstyle": "round"}
        if event:
            options |= {"color": f"{rgb},255", "style": "b_diagonal"}
    elif kind == "line":
        name = "SimpleLine"
        options = {"line_color": f"{rgb},255", "line_width": width + 0.3, "capstyle": "round"}
    else:
        name = "SimpleMarker"
        options = {"name": "diamond" if event else "circle", "size": round(3 + 2.5 * width, 2)}
        options |= {"color": f"{rgb},230", "outline_color": "255,255,255,255", "outline_width": 0.4}
    values = add(add(symbol, "layer", **{"class": name, "enabled": 1}), "Option", type="Map")
    for key, value in options.items():
        add(values, "Option", name=key, value=value, type="QString")
