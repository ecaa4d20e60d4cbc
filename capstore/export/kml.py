"""KML, coloured by severity, with each feature's period as its time span."""

import html
from collections.abc import Iterator

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.palette import ENDED_COLOUR, STYLES
from capstore.common.text import without_tags, xml_bytes, xml_text
from capstore.export.job import ExportJob
from capstore.export.output import writing
from capstore.export.shapes import Rendered, lon_lat, rings
from capstore.export.values import xml_fields, xml_values
from capstore.query.features import LayerFeature

_TYPES = {"text": "string", "time": "string", "integer": "int", "real": "double"}
_RING = "<LinearRing><coordinates>{}</coordinates></LinearRing>"
_OUTER, _INNER = (f"<{side}BoundaryIs>{_RING}</{side}BoundaryIs>" for side in ("outer", "inner"))


def write(job: ExportJob) -> None:
    with writing(job.output) as file:
        for text in _document(job):
            file.write(xml_bytes(text))


def _document(job: ExportJob) -> Iterator[str]:
    layer = job.options.layer or "areas"
    name, layer_fields, geometry = layer.replace("-", "_"), xml_fields(layer), Rendered(_geometry)
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
        f"<Document><name>{xml_text(job.options.title or 'Alerts')}</name>\n"
    )
    for severity, style in STYLES.items():
        yield _style(severity, style.colour, style.width)
    yield _style("Notice", ENDED_COLOUR, 1)
    yield f'<Schema name="{name}" id="fields">\n'
    for field in layer_fields:
        yield f'  <SimpleField name="{field.name}" type="{_TYPES[field.kind]}"/>\n'
    yield f"</Schema>\n<Folder><name>{name}</name>\n"
    for feature in job.features(layer):
        data = "".join(
            f'\n  <SimpleData name="{key}">{text}</SimpleData>'
            for key, text in xml_values(layer_fields, feature)
        )
        yield (
            f'<Placemark>{_head(feature)}\n  <ExtendedData><SchemaData schemaUrl="#fields">{data}'
            f"\n  </SchemaData></ExtendedData>\n  {geometry(feature)}\n</Placemark>\n"
        )
    yield "</Folder>\n</Document>\n</kml>\n"


def _style(name: str, colour: str, width: float) -> str:
    bgr = colour[5:7] + colour[3:5] + colour[1:3]
    # Only the escaped description is shown: a viewer would take the raw fields for HTML.
    return (
        f'<Style id="{name}"><IconStyle><color>ff{bgr}</color></IconStyle>'
        f"<LineStyle><color>ff{bgr}</color><width>{width}</width></LineStyle>"
        f"<PolyStyle><color>66{bgr}</color></PolyStyle>"
        "<BalloonStyle><text>$[description]</text></BalloonStyle></Style>\n"
    )


def _head(feature: LayerFeature) -> str:
    info, match = feature.info, feature.match
    paragraphs = info.headline, feature.area.description, info.description, info.instruction
    state = f"{feature.alert.status}, {match.state.replace('_', ' ')}"
    description = "".join(f"<p>{html.escape(text)}</p>" for text in (state, *paragraphs) if text)
    name = without_tags(info.event or feature.alert.identifier)
    style = "Notice" if match.state in ("notice", "all_clear") else info.severity or "Unknown"
    return (
        f"<name>{xml_text(name)}</name>\n  <description>{xml_text(description)}</description>\n"
        f"  <TimeSpan><begin>{match.starts_at.isoformat()}</begin>"
        f"<end>{max(match.starts_at, match.ends_at).isoformat()}</end></TimeSpan>"
        f"<styleUrl>#{style}</styleUrl>"
    )


def _geometry(geometry: Geometry) -> str:
    name = geometry.geom_type
    if name == "Polygon":
        return f"<Polygon>{rings(geometry, _OUTER, _INNER, lon_lat)}</Polygon>"
    if name in ("Point", "LineString"):
        return f"<{name}><coordinates>{lon_lat(geometry)}</coordinates></{name}>"
    return f"<MultiGeometry>{''.join(map(_geometry, shapely.get_parts(geometry)))}</MultiGeometry>"
