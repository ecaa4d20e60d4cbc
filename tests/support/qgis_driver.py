"""Runs in the system's Python, which has QGIS. Each line in is a call, and each out its result."""

import json
import sys

from qgis import core
from qgis.PyQt.QtCore import QDateTime, QSize, Qt
from qgis.PyQt.QtGui import QColor

app = core.QgsApplication([], True)
app.initQgis()
project = core.QgsProject.instance()


def _layer(name):
    (layer,) = project.mapLayersByName(name)
    return layer


def _plain(value):
    if isinstance(value, QDateTime):
        return value.toString(Qt.ISODate)
    return None if value == core.NULL else value


def open_layer(source):
    """As the only layer, named "file", with the style that QGIS finds for it."""
    project.clear()
    project.addMapLayer(core.QgsVectorLayer(source, "file", "ogr"))
    return describe("file")


def add_wfs(url, name):
    """As the dialog adds it, which asks only for what is in view."""
    source = f"url='{url}' typename='{name}' version='auto' restrictToRequestBBOX='1'"
    project.addMapLayer(core.QgsVectorLayer(source, name, "WFS"))
    return describe(name)


def filtered(name, subset, box, field):
    layer = _layer(name)
    assert layer.setSubsetString(subset)
    request = core.QgsFeatureRequest(core.QgsRectangle(*box))
    return [item[field] for item in layer.getFeatures(request.setFlags(request.ExactIntersect))]


def open_project(path):
    project.clear()
    assert project.read(path)
    layers = {node.name(): describe(node.name()) for node in project.layerTreeRoot().findLayers()}
    view = project.viewSettings().defaultViewExtent()
    span = project.timeSettings().temporalRange()
    return {
        "layers": layers,
        "crs": project.crs().authid(),
        "shown": [layer.name() for layer in project.layerTreeRoot().checkedLayers()],
        "view": [view.xMinimum(), view.yMinimum(), view.xMaximum(), view.yMaximum()],
        "span": [_plain(span.begin()), _plain(span.end())],
    }


def describe(name):
    layer = _layer(name)
    found = {"valid": layer.isValid(), "crs": layer.crs().authid()}
    if isinstance(layer, core.QgsVectorLayer):
        found["geometry"] = core.QgsWkbTypes.displayString(layer.wkbType())
        found["fields"] = [[field.name(), field.typeName()] for field in layer.fields()]
        found["refresh"] = layer.hasAutoRefreshEnabled() and layer.autoRefreshInterval()
    return found


def reload(name):
    _layer(name).reload()
    return describe(name)


def rows(name, *fields):
    return [[_plain(item[field]) for field in fields] for item in _layer(name).getFeatures()]


def labels(name):
    """Each feature's name and map tip."""
    layer, found = _layer(name), []
    context = layer.createExpressionContext()
    for feature in layer.getFeatures():
        context.setFeature(feature)
        title = core.QgsExpression(layer.displayExpression()).evaluate(context)
        tip = core.QgsExpression.replaceExpressionText(layer.mapTipTemplate(), context)
        found.append([title, tip])
    return found


def legend(name):
    return [item.label() for item in _layer(name).renderer().legendSymbolItems()]


def is_plain(lon, lat):
    """Whether the map has one colour all around this place."""
    image = _render(_around(lon, lat))
    return len({image.pixel(x, y) for x in range(30, 70) for y in range(30, 70)}) == 1


def _around(lon, lat, names=None):
    settings = core.QgsMapSettings()
    shown = project.layerTreeRoot().checkedLayers()
    settings.setLayers(list(map(_layer, names)) if names else shown)
    settings.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:4326"))
    settings.setFlag(core.QgsMapSettings.DrawLabeling, False)
    settings.setOutputSize(QSize(101, 101))
    settings.setExtent(core.QgsRectangle(lon - 0.1, lat - 0.1, lon + 0.1, lat + 0.1))
    return settings


def _render(settings, background="white"):
    settings.setBackgroundColor(QColor(background))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    assert not job.errors(), job.errors()[0].message
    return job.renderedImage()


def colours(places, names=None, at=None):
    """What the map shows at each longitude and latitude; `at` is the temporal controller's time."""
    found = []
    for lon, lat in places:
        settings = _around(lon, lat, names)
        if at:
            start = QDateTime.fromString(at[0], Qt.ISODate)
            settings.setIsTemporal(True)
            settings.setTemporalRange(core.QgsDateTimeRange(start, start.addSecs(at[1])))
        found.append(_render(settings).pixelColor(50, 50).getRgb()[:3])
    return found


def aliases(name):
    """Each column of the table that is not hidden, in its order, as it is headed."""
    layer = _layer(name)
    columns = (item for item in layer.attributeTableConfig().columns() if item.name)
    return [layer.fields().field(item.name).alias() for item in columns if not item.hidden]


def actions(name):
    """For each feature, its identifier, and the kind of each action with what it would open."""
    layer, found = _layer(name), {}
    context = layer.createExpressionContext()
    for feature in layer.getFeatures():
        context.setFeature(feature)
        found[feature["identifier"]] = [
            [
                action.type() == core.QgsAction.OpenUrl,
                core.QgsExpression.replaceExpressionText(action.command(), context),
            ]
            for action in layer.actions().actions("Feature")
        ]
    return found


def apply_theme(name):
    root = project.layerTreeRoot()
    assert project.mapThemeCollection().hasMapTheme(name)
    project.mapThemeCollection().applyTheme(name, root, core.QgsLayerTreeModel(root))
    return [layer.name() for layer in root.checkedLayers()]


def _window(centre=None, scale=None):
    """The map as it opens, or else about a longitude and latitude."""
    settings = core.QgsMapSettings()
    settings.setLayers(project.layerTreeRoot().checkedLayers())
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(800, 600))
    settings.setOutputDpi(96)
    settings.setExtent(project.viewSettings().defaultViewExtent())
    if centre:
        width = scale * 800 * 0.0254 / 96
        settings.setExtent(core.QgsRectangle.fromCenterAndSize(_projected(*centre), width, 1))
    return settings


def _projected(lon, lat):
    wgs84 = core.QgsCoordinateReferenceSystem("EPSG:4326")
    return core.QgsCoordinateTransform(wgs84, project.crs(), project).transform(lon, lat)


def opening_colours(places):
    """What the map shows at each place when it opens. None for one that is out of view."""
    settings = _window()
    settings.setFlag(core.QgsMapSettings.DrawLabeling, False)
    image = _render(settings, project.backgroundColor())
    pixels = [settings.mapToPixel().transform(_projected(*place)) for place in places]
    return [
        image.pixelColor(x, y).getRgb()[:3] if image.valid(x, y) else None
        for x, y in ((int(pixel.x()), int(pixel.y())) for pixel in pixels)
    ]


def drawn_labels(centre, scale):
    settings = _window(centre, scale)
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    found = job.takeLabelingResults().labelsWithinRect(settings.visibleExtent())
    return sorted(label.labelText for label in found)


def print_to(path):
    (layout,) = project.layoutManager().printLayouts()
    layout.refresh()
    exporter = core.QgsLayoutExporter(layout)
    settings = exporter.SvgExportSettings()
    settings.textRenderFormat = core.QgsRenderContext.TextFormatAlwaysText
    settings.dpi, settings.exportMetadata = 50, False
    assert exporter.exportToSvg(path, settings) == exporter.Success


for line in sys.stdin:
    name, *arguments = json.loads(line)
    try:
        print(json.dumps({"result": globals()[name](*arguments)}), flush=True)
    except Exception as error:
        print(json.dumps({"error": repr(error)}), flush=True)
