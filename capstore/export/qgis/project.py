"""A QGIS project over the live views."""

import os
import tempfile
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import pyproj
from lxml import etree

from capstore.common.palette import Palette, palette_named
from capstore.common.text import one_line
from capstore.db.connection import Connection, Database
from capstore.export.job import ExportReport
from capstore.export.options import Options
from capstore.export.output import Output, write_zip, writing
from capstore.export.qgis.style import (
    VERSION,
    Element,
    add,
    add_labels,
    add_names,
    apply_style,
)
from capstore.export.qgis.subsets import Subsets
from capstore.export.qgis.vocabulary import VIEW
from capstore.query.features import LAYERS
from capstore.query.filters import Filters

_REFRESH_MILLISECONDS = 30_000
_NOW = "starts_at <= now() AND ends_at > now()"
_CURRENT = "(state = 'active' OR state = 'pending' AND sent <= now())"
# Without this, the temporal controller would show what was replaced or cancelled before it began.
_EVER = "starts_at < ends_at"
# Web Mercator has no poles.
_WORLD = (-180.0, -60.0, 180.0, 80.0)
_SUMMARY = """
SELECT count(DISTINCT cap_alert_id), count(*), min(starts_at), max(starts_at),
    ST_XMin(ST_Extent(geom)), ST_YMin(ST_Extent(geom)),
    ST_XMax(ST_Extent(geom)), ST_YMax(ST_Extent(geom))
FROM ({}) AS shown
"""


class _ProjectLayer(NamedTuple):
    id: str
    title: str
    view: str
    # One of capstore's layers, or None for a table with no map.
    kind: str | None
    subset: str


def write(database: Database, output: Output, filters: Filters, options: Options) -> ExportReport:
    subsets = Subsets(filters)
    current, palette = filters.current and not filters.active, palette_named(options.palette)
    live = _live(subsets, current=current)
    history = [] if filters.active or current else _history(subsets)
    root = etree.Element("qgis", version=VERSION, projectname=one_line(options.title or "Alerts"))
    add(root, "title", root.get("projectname"))
    _crs(add(root, "projectCrs"), 3857)
    # Without this, QGIS ignores the project's CRS.
    add(add(add(root, "properties"), "SpatialRefSys"), "ProjectionsEnabled", "1", type="int")
    tree, layers = add(root, "layer-tree-group"), add(root, "projectlayers")
    with database.snapshot() as connection:
        source = _source(connection)
        for title, group in ("Current" if current else "In force now", live), ("History", history):
            if group:
                _add_group(tree, layers, title, group, source, palette, live=group is live)
        alerts, features, _, _, *box = _summary(connection, live)
        if history:
            _, _, first, last, *whole = _summary(connection, history)
            box = whole if box[0] is None else box
            if first:
                span = add(
                    add(root, "ProjectTimeSettings", timeStep=1, timeStepUnit="h"), "TemporalRange"
                )
                add(span, "start", f"{first.isoformat()[:13]}:00:00Z")
                add(span, "end", f"{(last + timedelta(days=1)).isoformat()[:13]}:00:00Z")
    if options.tiles not in (None, "none"):
        _add_tiles(tree, layers, options)
    _add_view(root, _WORLD if box[0] is None else tuple(box))
    _save(output, etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))
    return ExportReport(alerts=alerts, features=features)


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


def _summary(connection: Connection, layers: list[_ProjectLayer]) -> tuple[Any, ...]:
    shown = " UNION ALL ".join(
        f"SELECT cap_alert_id, starts_at, geom FROM cap.{layer.view} WHERE {layer.subset}"
        for layer in layers
        if layer.kind
    )
    (row,) = connection.execute(_SUMMARY.format(shown))
    return row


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


def _add_group(
    tree: Element,
    layers: Element,
    title: str,
    group: list[_ProjectLayer],
    source: str,
    palette: Palette,
    *,
    live: bool,
) -> None:
    # History starts switched off: until the temporal controller is on, it would show all at once.
    checked = "Qt::Checked" if live else "Qt::Unchecked"
    branch = add(tree, "layer-tree-group", name=title, checked=checked, expanded=int(live))
    for layer in group:
        uri = f"{source} {_table(layer)}"
        element = _add_layer(branch, layers, layer.id, layer.title, "postgres", uri)
        element.set("readOnly", "1")
        if layer.kind:
            _crs(add(element, "srs"), 4326)
            apply_style(element, layer.kind, palette, VIEW)
            if live and layer.kind in ("areas", "points"):
                add_labels(element)
        else:
            add_names(element, VIEW)
        if live:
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


def _add_layer(
    branch: Element, layers: Element, name: str, title: str, provider: str, uri: str
) -> Element:
    key = f"capstore_{name}"
    shown = {"checked": "Qt::Checked", "expanded": int(name == "areas")}
    add(branch, "layer-tree-layer", id=key, name=title, providerKey=provider, **shown)
    element = add(layers, "maplayer", type="raster" if provider == "wms" else "vector")
    add(element, "id", key)
    add(element, "layername", title)
    add(element, "datasource", uri)
    add(element, "provider", provider, encoding="UTF-8")
    return element


def _add_tiles(tree: Element, layers: Element, options: Options) -> None:
    uri = f"type=xyz&url={quote(options.tiles or '', safe=':/')}&zmin=0&zmax=19"
    element = _add_layer(tree, layers, "tiles", "Background", "wms", uri)
    _crs(add(element, "srs"), 3857)
    add(add(element, "pipe"), "rasterrenderer", type="singlebandcolordata", band=1, opacity=1)
    if options.attribution:
        add(add(element, "resourceMetadata"), "rights", one_line(options.attribution))


def _add_view(root: Element, box: tuple[float, ...]) -> None:
    """The map opens on the alerts, with a margin."""
    west, south, east, north = box
    margin = max(east - west, north - south, 2) / 20
    xs, ys = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(
        [max(west - margin, -180), min(east + margin, 180)],
        [min(max(south - margin, -85), 84), max(min(north + margin, 85), -84)],
    )
    edges = {"xmin": xs[0], "ymin": ys[0], "xmax": xs[1], "ymax": ys[1]}
    canvas = add(root, "mapcanvas", name="theMapCanvas")
    extent = add(canvas, "extent")
    for name, value in edges.items():
        add(extent, name, f"{value:.0f}")
    _crs(add(canvas, "destinationsrs"), 3857)
    _crs(add(add(root, "ProjectViewSettings"), "DefaultViewExtent", **edges), 3857)


def _crs(parent: Element, code: int) -> None:
    crs = add(parent, "spatialrefsys")
    add(crs, "wkt", pyproj.CRS.from_epsg(code).to_wkt())
    add(crs, "authid", f"EPSG:{code}")


def _save(output: Output, project: bytes) -> None:
    if isinstance(output, str | os.PathLike) and Path(output).suffix.lower() == ".qgs":
        with writing(output) as file:
            file.write(project)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "alerts.qgs")
        path.write_bytes(project)
        write_zip(output, [path])
