"""GDAL's own description of a GML layer. Without one it guesses the fields from the content."""

from collections.abc import Iterable
from typing import NamedTuple

# By the type in the XSD. GDAL has no other way to say that a field is a time.
_TYPES = {
    "xs:dateTime": "<Type>String</Type><Subtype>DateTime</Subtype>",
    "xs:integer": "<Type>Integer</Type>",
    "xs:long": "<Type>Integer</Type><Subtype>Integer64</Subtype>",
    "xs:double": "<Type>Real</Type>",
    "strings": "<Type>StringList</Type>",
    "doubles": "<Type>RealList</Type>",
}
_GEOMETRY_CODES = {
    "Point": 1,
    "Polygon": 3,
    "MultiPoint": 4,
    "MultiLineString": 5,
    "MultiPolygon": 6,
}


class Property(NamedTuple):
    # The elements from the feature down, joined by a bar. The last is the field's name.
    path: str
    kind: str = "xs:string"


def describe(
    name: str, geometry: str, srs: str, properties: Iterable[Property], geometry_name: str
) -> str:
    """It gives no count or extent, so that it is true of every export of the layer."""
    lines = [
        f"<Name>{name}</Name>",
        f"<ElementPath>{name}</ElementPath>",
        f"<GeometryName>{geometry_name}</GeometryName>",
        f"<GeometryElementPath>{geometry_name}</GeometryElementPath>",
        f"<GeometryType>{_GEOMETRY_CODES[geometry]}</GeometryType>",
        f"<SRSName>{srs}</SRSName>",
    ]
    lines += [
        f"<PropertyDefn><Name>{path.rpartition('|')[2]}</Name><ElementPath>{path}</ElementPath>"
        f"{_TYPES.get(kind, '<Type>String</Type>')}</PropertyDefn>"
        for path, kind in properties
    ]
    body = "".join(f"  {line}\n" for line in lines)
    return (
        f"<GMLFeatureClassList><GMLFeatureClass>\n{body}</GMLFeatureClass></GMLFeatureClassList>\n"
    )
