"""KML, coloured by level or severity, with each feature's period as its time span."""

import html
from collections.abc import Iterator

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.palette import ENDED_COLOUR, Palette, Style
from capstore.common.text import without_tags, xml_bytes, xml_text
from capstore.export.job import ExportJob
from capstore.export.output import writing
from capstore.export.shapes import Rendered, lon_lat, rings
from capstore.export.values import xml_fields, xml_values
from capstore.query.features import LayerFeature

_TYPES = {"text": "string", "time": "string", "integer": "int", "real": "double"}
_RING = "<LinearRing><coordinates>{}</coordinates></LinearRing>"
_OUTER, _INNER = (f"<{side}BoundaryIs>{_RING}</{side}BoundaryIs>" for side in ("outer", "inner"))
_NOTICE, _NOTICE_OPACITY = Style(ENDED_COLOUR, 1, "", "", ENDED_COLOUR), 0.4


def write(job: ExportJob) -> None:
    with writing(job.output) as file:
        file.writelines(map(xml_bytes, _start(job)))
        file.writelines(_placemarks(job))
        file.write(b"</Folder>\n</Document>\n</kml>\n")


def _start(job: ExportJob) -> Iterator[str]:
    layer = job.options.layer or "areas"
    name, layer_fields = layer.replace("-", "_"), xml_fields(layer)
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
        f"<Document><name>{xml_text(job.options.title or 'Alerts')}</name>\n"
    )
    palette = job.palette
    for value, style in palette.styles.items():
        yield _style(value, style, palette.opacity)
    yield _style("Notice", _NOTICE, _NOTICE_OPACITY)
    yield f'<Schema name="{name}" id="fields">\n'
    for field in layer_fields:
        yield f'  <SimpleField name="{field.name}" type="{_TYPES[field.kind]}"/>\n'
    yield f"</Schema>\n<Folder><name>{name}</name>\n"


def _placemarks(job: ExportJob) -> Iterator[bytes]:
    layer, palette = job.options.layer or "areas", job.palette
    layer_fields, geometry = xml_fields(layer), Rendered(_geometry)

    def placemark(feature: LayerFeature) -> bytes:
        data = "".join(
            f'\n  <SimpleData name="{key}">{text}</SimpleData>'
            for key, text in xml_values(layer_fields, feature)
        )
        return xml_bytes(
            f"<Placemark>{_head(feature, palette)}\n  "
            f'<ExtendedData><SchemaData schemaUrl="#fields">{data}'
            f"\n  </SchemaData></ExtendedData>\n  {geometry(feature)}\n</Placemark>\n"
        )

    return job.texts(layer, placemark)


def _style(name: str, style: Style, opacity: float) -> str:
    """KML has no dashes, so only the outline's width differs."""
    bgr, ink = (rgb[5:7] + rgb[3:5] + rgb[1:3] for rgb in (style.colour, style.ink))
    # Only the escaped description is shown: a viewer would take the raw fields for HTML.
    return (
        f'<Style id="{name}"><IconStyle><color>ff{bgr}</color></IconStyle>'
        f"<LineStyle><color>ff{ink}</color><width>{style.width}</width></LineStyle>"
        f"<PolyStyle><color>{round(255 * opacity):02x}{bgr}</color></PolyStyle>"
        "<BalloonStyle><text>$[description]</text></BalloonStyle></Style>\n"
    )


def _head(feature: LayerFeature, palette: Palette) -> str:
    info, match = feature.info, feature.match
    paragraphs = info.headline, feature.area.description, info.description, info.instruction
    state = f"{feature.alert.status}, {match.state.replace('_', ' ')}"
    # A chain that ended in an all-clear was a warning while it was in force.
    is_notice = match.state in ("notice", "all_clear") and match.ends_at <= match.starts_at
    if match.level and not is_notice:
        state += f", {match.level} level"
    description = "".join(f"<p>{html.escape(text)}</p>" for text in (state, *paragraphs) if text)
    name = without_tags(info.event or feature.alert.identifier)
    style = "Notice" if is_notice else palette.value(match)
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
