"""A QGIS project over the live views."""

import os
import tempfile
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from lxml import etree

from capstore.common.hazards import HAZARDS, UNKNOWN
from capstore.common.palette import palette_named
from capstore.common.text import one_line
from capstore.db import statements
from capstore.db.connection import Connection, Database
from capstore.export.job import ExportReport
from capstore.export.options import Options
from capstore.export.output import Output, write_zip, writing
from capstore.export.qgis import attachments, extent
from capstore.export.qgis.base_map import BaseMap
from capstore.export.qgis.fields import add_fields
from capstore.export.qgis.labels import add_labels
from capstore.export.qgis.layout import add_layout
from capstore.export.qgis.style import VERSION, Element, add, add_names, apply_style
from capstore.export.qgis.subsets import Subsets
from capstore.export.qgis.tree import Group, add_themes
from capstore.export.qgis.vocabulary import VIEW
from capstore.geo.boxes import Box
from capstore.query.features import LAYERS
from capstore.query.filters import Filters, given
from capstore.query.place import shapes_of
from capstore.web import basemap

_SQL = statements.load(__file__)
_REFRESH_MILLISECONDS = 30_000
_NOW = "starts_at <= now() AND ends_at > now()"
_CURRENT = "(state = 'active' OR state = 'pending' AND sent <= now())"
# Without this, the temporal controller would show what was replaced or cancelled before it began.
_EVER = "starts_at < ends_at"
# All of them, as tomorrow's warnings may be of any.
_HAZARDS = [*sorted(set(HAZARDS) - {"other"}), "other", UNKNOWN]
# They leave no warning out, or the legend tells of them.
_UNSAID = {"active", "current", "timezone", "language", "include_unplaced"}


class _ProjectLayer(NamedTuple):
    id: str
    title: str
    view: str
    # One of capstore's layers, or None for a table with no map.
    kind: str | None
    subset: str


def write(database: Database, output: Output, filters: Filters, options: Options) -> ExportReport:
    subsets = Subsets(filters)
    live = _live(subsets, current=not filters.active)
    history = [] if filters.active or filters.current else _history(subsets)
    root = etree.Element("qgis", version=VERSION, projectname=one_line(options.title or "Alerts"))
    add(root, "title", root.get("projectname"))
    add(root, "layer-tree-group")
    add(root, "projectlayers")
    with database.snapshot() as connection:
        source = _source(connection)
        alerts, features, _, _ = _summary(connection, live)
        if history:
            _add_time_span(root, *_summary(connection, history)[2:])
        boundaries = attachments.boundaries(connection)
        view = extent.view_of(_boxes(connection, filters, subsets, live, boundaries))
    title = "In force now" if filters.active else "In force or to come"
    _add_layers(Group.add_to(root, title, checked=True, expanded=True), live, source, options)
    if history:
        # Switched off: until the temporal controller is on, it would show all at once.
        group = Group.add_to(root, "History", checked=False, expanded=False)
        _add_layers(group, history, source, options, is_live=False)
    base_map = BaseMap(boundaries, view, options)
    base_map.add_to(root)
    extent.add_view(root, view)
    add_themes(root, _HAZARDS)
    add_layout(root, view, base_map.background)
    _add_properties(root, base_map, filters)
    project = etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
    _save(output, project, base_map.files)
    report = ExportReport(alerts=alerts, features=features)
    if not base_map.has_coasts:
        report.notes[basemap.MISSING] += 1
    return report


def _live(subsets: Subsets, *, current: bool) -> list[_ProjectLayer]:
    """From the top of the map to the bottom."""
    live_view, when = ("current", _CURRENT) if current else ("active", _NOW)
    prefix, now = (live_view, ()) if subsets.fits_live_views else ("alert", (when,))
    area, point = f"{prefix}_area", f"{prefix}_point"
    unplaced = subsets.of(area, *now, "placed_by IS NULL")
    return [
        _ProjectLayer("points", "Points", point, "points", subsets.of(point, *now)),
        *(
            _ProjectLayer(
                f"{view}s", f"Event {name}s", view, f"event-{name}s", subsets.of(view, when)
            )
            for name in ("point", "line", "area")
            for view in [f"event_{name}"]
        ),
        _ProjectLayer("areas", "Areas", area, "areas", subsets.of(area, *now)),
        _ProjectLayer("unplaced", "Not on the map", area, None, unplaced),
    ]


def _history(subsets: Subsets) -> list[_ProjectLayer]:
    return [
        _ProjectLayer(f"history_{kind}", f"History of {kind}", view, kind, subsets.of(view, _EVER))
        for kind, view in (("points", "alert_point"), ("areas", "alert_area"))
    ]


def _shown(layers: list[_ProjectLayer]) -> str:
    return " UNION ALL ".join(
        _SQL["shown"].format(view=layer.view, subset=layer.subset) for layer in layers if layer.kind
    )


def _summary(connection: Connection, layers: list[_ProjectLayer]) -> tuple[Any, ...]:
    (row,) = connection.execute(_SQL["summary"].format(shown=_shown(layers)))
    return row


def _boxes(
    connection: Connection,
    filters: Filters,
    subsets: Subsets,
    live: list[_ProjectLayer],
    boundaries: attachments.Table | None,
) -> list[Box]:
    """What the map opens on. It will be opened on other days, so today's warnings aren't enough."""
    if places := shapes_of(filters):
        return extent.boxes_of_shapes(min(places, key=lambda shape: shape.envelope.area))
    recent = " UNION ALL ".join(
        _SQL["recent"].format(view=view, subset=subsets.in_any_language(view, _EVER))
        for view in ("alert_area", "alert_point")
    )
    usual = extent.without_outliers(extent.boxes_of_rows(connection, recent))
    boxes = extent.boxes_of_rows(connection, _shown(live)) + usual
    if boundaries and not boxes:
        return extent.without_outliers(extent.boxes_of_shapes(boundaries.shapes))
    return boxes


def _source(connection: Connection) -> str:
    """Where the database is and who logs in. Only these keys are copied, so no secret can be."""
    info = connection.info
    known = {"dbname": info.dbname, "host": info.host, "port": str(info.port), "user": info.user}
    known |= info.get_parameters()
    words = []
    for name in ("service", "dbname", "host", "port", "user", "sslmode"):
        if value := known.get(name):
            escaped = value.replace("\\", "\\\\").replace("'", "\\'")
            words.append(f"{name}='{escaped}'")
    return " ".join(words)


def _add_layers(
    group: Group,
    layers: list[_ProjectLayer],
    source: str,
    options: Options,
    *,
    is_live: bool = True,
) -> None:
    palette = palette_named(options.palette)
    for layer in layers:
        element = group.add_layer(layer.id, layer.title, "postgres", f"{source} {_table(layer)}")
        add_fields(element, options.base_url, is_event=layer.view.startswith("event"))
        if layer.kind:
            apply_style(element, layer.kind, palette, VIEW, _HAZARDS)
            if layer.kind in ("areas", "points"):
                add_labels(element, layer.kind, palette)
        else:
            add_names(element, VIEW)
        if is_live:
            element.set("autoRefreshTime", str(_REFRESH_MILLISECONDS))
            # The first is read before QGIS 3.34, and the second since.
            element.set("autoRefreshEnabled", "1")
            element.set("autoRefreshMode", "ReloadData")
        else:
            # Mode 2 takes the start and the end from two fields.
            add(element, "temporal", enabled=1, mode=2, startField="starts_at", endField="ends_at")


def _table(layer: _ProjectLayer) -> str:
    table, subset = f'"cap"."{layer.view}"', layer.subset
    shape = f"srid=4326 type={LAYERS[layer.kind]} " if layer.kind else ""
    column = " (geom)" if layer.kind else ""
    return f"key='id' checkPrimaryKeyUnicity='0' {shape}table={table}{column} sql={subset}"


def _add_time_span(root: Element, first: Any, last: Any) -> None:
    if first:
        span = add(add(root, "ProjectTimeSettings", timeStep=1, timeStepUnit="h"), "TemporalRange")
        add(span, "start", f"{first.isoformat()[:13]}:00:00Z")
        add(span, "end", f"{(last + timedelta(days=1)).isoformat()[:13]}:00:00Z")


def _add_properties(root: Element, base_map: BaseMap, filters: Filters) -> None:
    properties = add(root, "properties")
    # Without this, QGIS ignores the project's CRS.
    add(add(properties, "SpatialRefSys"), "ProjectionsEnabled", "1", type="int")
    gui = add(properties, "Gui")
    for name, value in zip(("Red", "Green", "Blue"), base_map.background, strict=True):
        add(gui, f"CanvasColor{name}Part", str(value), type="int")
    variables = {"capstore_filters": _in_words(filters), "capstore_credits": base_map.credits}
    lists = add(properties, "Variables")
    for name, texts in ("variableNames", variables), ("variableValues", variables.values()):
        values = add(lists, name, type="QStringList")
        for text in texts:
            add(values, "value", text)


def _in_words(filters: Filters) -> str:
    """For the print, whose reader can't look at a layer's filter."""
    said = []
    for name, value in given(filters).items():
        if name not in _UNSAID and not name.startswith("places_"):
            items = [Path(value).name] if name == "intersects" else value
            text = ", ".join(map(str, items)) if isinstance(items, list | tuple) else str(items)
            said.append(f"{name.replace('_', ' ')}: {one_line(text)}")
    return f"Selected by {'; '.join(said)}." if said else ""


def _save(output: Output, project: bytes, attached: dict[str, bytes]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("alerts.qgs", *attached)]
        for path, content in zip(paths, (project, *attached.values()), strict=True):
            path.write_bytes(content)
        if not (isinstance(output, str | os.PathLike) and Path(output).suffix.lower() == ".qgs"):
            write_zip(output, paths)
            return
        if attached:
            # Where QGIS looks for those of a plain project.
            write_zip(Path(output).with_name(f"{Path(output).stem}_attachments.zip"), paths[1:])
    with writing(output) as file:
        file.write(project)
