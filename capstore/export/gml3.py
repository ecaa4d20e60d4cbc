"""The gml3 dialect: GML 3.2 Simple Features, with one type of geometry in each layer."""

from collections.abc import Iterable, Iterator, Sequence

from shapely.geometry.base import BaseGeometry as Geometry

from capstore.common.palette import palette_named
from capstore.common.text import xml_bytes, xml_template, xml_text
from capstore.export import gfs, xsd
from capstore.export.job import ExportJob
from capstore.export.options import Options
from capstore.export.qgis.style import qml
from capstore.export.shapes import Rendered, lat_lon, members, rings
from capstore.export.values import xml_fields, xml_values
from capstore.query.features import GEOMETRY_TYPES, Field, LayerFeature

NAMESPACE = "urn:capstore:gml3:1"
GML = "http://www.opengis.net/gml/3.2"
_CRS = "urn:ogc:def:crs:EPSG::4326"
_SRS = f'srsName="{_CRS}"'
_TYPES = {"text": "xs:string", "time": "xs:dateTime", "integer": "xs:integer", "real": "xs:double"}
# GML's name for each type of geometry, and for its members.
_GEOMETRIES = {
    "Point": ("Point", ""),
    "MultiPoint": ("MultiPoint", "pointMember"),
    "MultiLineString": ("MultiCurve", "curveMember"),
    "MultiPolygon": ("MultiSurface", "surfaceMember"),
}
_FEATURE = "AbstractFeature", "AbstractFeatureType"
_RING = "<gml:LinearRing><gml:posList>{}</gml:posList></gml:LinearRing>"
# Stands for the feature's id in a geometry's remembered text.
_ID = "@"


def schema(options: Options) -> str:
    layer = options.layer or "areas"
    member = [
        '<xs:element name="featureMember"><xs:complexType><xs:complexContent>',
        '  <xs:extension base="gml:AbstractFeatureMemberType">',
        '    <xs:sequence><xs:element ref="gml:AbstractFeature"/></xs:sequence>',
        "  </xs:extension>",
        "</xs:complexContent></xs:complexType></xs:element>",
    ]
    collection = xsd.feature("FeatureCollection", *_FEATURE, member, repeated=True)
    return schema_of([*collection, *feature_type(layer.replace("-", "_"), layer)])


def feature_type(tag: str, layer: str, *, nillable: bool = False) -> list[str]:
    kinds = {"geometry": f"gml:{_GEOMETRIES[GEOMETRY_TYPES[layer]][0]}PropertyType"}
    kinds |= {field.name: _TYPES[field.kind] for field in xml_fields(layer)}
    children = (xsd.element(name, kind, nillable=nillable) for name, kind in kinds.items())
    return xsd.feature(tag, *_FEATURE, children)


def schema_of(body: Iterable[str]) -> str:
    return xsd.schema(NAMESPACE, GML, "3.2.1/gml.xsd", body, xsd.SIMPLE_FEATURES)


def description(options: Options) -> str:
    layer = options.layer or "areas"
    properties = [gfs.Property("description"), gfs.Property("name")]
    properties += [gfs.Property(field.name, _TYPES[field.kind]) for field in xml_fields(layer)]
    return gfs.describe(
        layer.replace("-", "_"), GEOMETRY_TYPES[layer], _CRS, properties, "geometry"
    )


def style(options: Options) -> str:
    return qml(options.layer or "areas", palette_named(options.palette))


def document(job: ExportJob, schema_file: str | None) -> Iterator[bytes]:
    layer = job.options.layer or "areas"
    tag, layer_fields, geometry = (
        layer.replace("-", "_"),
        xml_fields(layer),
        Rendered(geometry_text),
    )
    west, south, east, north = job.selection.extent(
        events=layer.startswith("event"), chains=layer == "chains"
    )
    yield xml_bytes(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<cap:FeatureCollection gml:id="layer" xmlns:cap="{NAMESPACE}" xmlns:gml="{GML}"'
        f"{xsd.location(NAMESPACE, schema_file)}>\n"
        f"<gml:boundedBy><gml:Envelope {_SRS}><gml:lowerCorner>{south} {west}</gml:lowerCorner>"
        f"<gml:upperCorner>{north} {east}</gml:upperCorner></gml:Envelope></gml:boundedBy>\n"
    )

    def member(feature: LayerFeature) -> bytes:
        text = feature_text(feature, tag, "\0", layer_fields, geometry(feature))
        return xml_template(f"<cap:featureMember>{text}</cap:featureMember>\n")

    # GDAL takes a feature's id from the digits that end its gml:id, so these simply count.
    for number, template in enumerate(job.texts(layer, member), 1):
        yield template.replace(b"\0", b"%d" % number)
    yield b"</cap:FeatureCollection>\n"


def feature_text(
    feature: LayerFeature, tag: str, key: str, layer_fields: Sequence[Field], shape: str
) -> str:
    """`shape` is from `geometry_text`, or is empty. `key` ends each gml:id."""
    lines = [f'<cap:{tag} gml:id="{tag}.{key}">']
    for name, text in ("description", feature.area.description), ("name", feature.info.event):
        if text:
            lines.append(f"<gml:{name}>{xml_text(text)}</gml:{name}>")
    if shape:
        lines.append(f"<cap:geometry>{shape.replace(_ID, f'shape.{key}')}</cap:geometry>")
    lines += [
        f"<cap:{name}>{text}</cap:{name}>" for name, text in xml_values(layer_fields, feature)
    ]
    return "\n  ".join(lines) + f"\n</cap:{tag}>"


def geometry_text(geometry: Geometry, crs: str = _CRS) -> str:
    """Y comes first."""
    name, member = _GEOMETRIES[geometry.geom_type]
    attributes = f'gml:id="{_ID}" srsName="{crs}"'
    if not member:
        return _single(geometry, attributes)
    parts = "".join(
        f"<gml:{member}>" + _single(part, f'gml:id="{_ID}.{at}"') + f"</gml:{member}>"
        for at, part in enumerate(members(geometry), 1)
    )
    return f"<gml:{name} {attributes}>{parts}</gml:{name}>"


def _single(geometry: Geometry, attributes: str) -> str:
    name = geometry.geom_type
    if name == "Polygon":
        outer, inner = (f"<gml:{side}>{_RING}</gml:{side}>" for side in ("exterior", "interior"))
        content = rings(geometry, outer, inner, lat_lon)
    else:
        positions = "pos" if name == "Point" else "posList"
        content = f"<gml:{positions}>{lat_lon(geometry)}</gml:{positions}>"
    return f"<gml:{name} {attributes}>{content}</gml:{name}>"
