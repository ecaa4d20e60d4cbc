"""The print layout: one A4 page with the map, a short legend, and what the map leaves out."""

import uuid
from typing import Any

from capstore.export.qgis.extent import View
from capstore.export.qgis.style import Element, add, add_options, add_symbol

# QGIS's numbers for the kinds of item.
_PAGE, _MAP, _LABEL, _LEGEND = 65638, 65639, 65641, 65642
# In millimetres.
_MARGIN, _HEAD, _FOOT, _COLUMN = 10, 19, 12, 46
_PRINTED = "Printed [% format_date(now(), 'yyyy-MM-dd HH:mm t') %]. [% @capstore_filters %]"
# A paper map that lacks a warning must say so.
_UNPLACED = """[% with_variable('n', aggregate('capstore_unplaced', 'count', "id"), CASE
WHEN @n IS NULL THEN 'The database can''t be read, so warnings may be missing.'
WHEN @n = 1 THEN '1 warned area has no outline, and is not on this map.'
WHEN @n > 1 THEN @n || ' warned areas have no outline, and are not on this map.' ELSE '' END) %]"""

# Left, top, width and height.
_Frame = tuple[float, float, float, float]


def add_layout(root: Element, view: View, background: tuple[int, int, int]) -> None:
    """Its words come from the project's title and variables, where nothing in them is run."""
    is_tall = view.ymax - view.ymin > 1.25 * (view.xmax - view.xmin)
    page = (210, 297) if is_tall else (297, 210)
    layout = add(add(root, "Layouts"), "Layout", name="Warnings", units="mm", printResolution=200)
    pages = add(layout, "PageCollection")
    paper = _item(pages, _PAGE, "Page", (0, 0, *page))
    add_symbol(paper, "fill", [("SimpleFill", {"color": "255,255,255,255", "outline_style": "no"})])
    wide, top = page[0] - 2 * _MARGIN, _MARGIN + _HEAD
    size = wide - _COLUMN, page[1] - top - _MARGIN - _FOOT
    frame = _item(layout, _MAP, "Map", (_MARGIN, top, *size), frame="true", background="true")
    frame.attrib.update({"outlineWidthM": "0.2,mm", "labelMargin": "1,mm", "mapFlags": "0"})
    _colour(frame, "FrameColor", (90, 90, 90))
    _colour(frame, "BackgroundColor", background)
    add(frame, "Extent", **view.with_shape(*size).edges)
    _label(layout, "Title", "[% @project_title %]", (_MARGIN, _MARGIN, wide, 9), 18, bold=True)
    _label(layout, "Time", _PRINTED, (_MARGIN, _MARGIN + 9, wide, 9), 9)
    foot = top + size[1] + 2
    _label(layout, "Left out", _UNPLACED, (_MARGIN, foot, wide, 5), 9, bold=True)
    _label(layout, "Credits", "[% @capstore_credits %]", (_MARGIN, foot + 5, wide, 6), 7)
    legend = _item(layout, _LEGEND, "Legend", (_MARGIN + size[0] + 2, top, _COLUMN - 2, size[1]))
    _fill_legend(legend, root, frame.get("uuid", ""))


def _fill_legend(legend: Element, root: Element, map_id: str) -> None:
    """Only what the map shows, and nothing of the base map."""
    settings = {"map_uuid": map_id, "legendFilterByMap": "1", "resizeToContents": "1"}
    sizes = {"symbolWidth": "9", "symbolHeight": "5", "boxSpace": "2", "columnCount": "1"}
    legend.attrib.update(settings | sizes | {"title": ""})
    styles = add(legend, "styles")
    for name, points, is_bold, margins in (
        ("group", 10, True, {"marginTop": 0}),
        ("subgroup", 9, True, {"marginTop": 4}),
        ("symbol", 9, False, {"marginTop": 2.5}),
        ("symbolLabel", 9, False, {"marginTop": 2.5, "marginLeft": 2}),
    ):
        style = add(styles, "style", name=name, alignment=1, **margins)
        add(style, "styleFont", description=_font(points, is_bold))
    tree = add(legend, "layer-tree-group")
    for group in root.iterfind("layer-tree-group/layer-tree-group"):
        if group.get("name") != "Base map":
            branch = add(tree, "layer-tree-group", name=group.get("name"), checked="Qt::Checked")
            for node in group:
                if node.get("id") != "capstore_unplaced":
                    copy = add(branch, "layer-tree-layer", id=node.get("id"), name=node.get("name"))
                    add_options(add(copy, "customproperties"), {"legend/title-style": "subgroup"})


def _item(parent: Element, kind: int, name: str, box: _Frame, **more: Any) -> Element:
    left, top, width, height = box
    place = {"position": f"{left},{top},mm", "size": f"{width},{height},mm", "zValue": len(parent)}
    # The same in every export, so that equal data gives equal bytes.
    key = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, name)}}}"
    usual = {"visibility": 1, "referencePoint": 0, "frame": "false", "background": "false"}
    return add(parent, "LayoutItem", type=kind, id=name, uuid=key, **place, **usual | more)


def _label(
    layout: Element, name: str, text: str, frame: _Frame, points: int, *, bold: bool = False
) -> None:
    # Aligned to the left and the top, and no HTML.
    label = _item(layout, _LABEL, name, frame, labelText=text, halign=1, valign=32, htmlState=0)
    label.attrib.update({"marginX": "0", "marginY": "0"})
    add(label, "LabelFont", description=_font(points, bold))
    _colour(label, "FontColor", (30, 30, 30))


def _font(points: int, is_bold: bool) -> str:
    return f"Sans Serif,{points},-1,5,{75 if is_bold else 50},0,0,0,0,0"


def _colour(parent: Element, tag: str, colour: tuple[int, int, int]) -> None:
    add(parent, tag, red=colour[0], green=colour[1], blue=colour[2], alpha=255)
