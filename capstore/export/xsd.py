"""The parts that the XSDs of all GML dialects share."""

from collections.abc import Iterable

_PROFILE = "http://www.opengis.net/gmlsf/2.0"
_LEVELS = "http://schemas.opengis.net/gmlsfProfile/2.0/gmlsfLevels.xsd"
# How OGC 10-100r3 has a schema say that it keeps to the simplest level of Simple Features.
SIMPLE_FEATURES = (
    f'<xs:annotation><xs:appinfo source="{_LEVELS}">',
    f'  <gmlsf:ComplianceLevel xmlns:gmlsf="{_PROFILE}">0</gmlsf:ComplianceLevel>',
    "</xs:appinfo></xs:annotation>",
    f'<xs:import namespace="{_PROFILE}" schemaLocation="{_LEVELS}"/>',
)


def schema(
    namespace: str, gml: str, location: str, body: Iterable[str], profile: Iterable[str] = ()
) -> str:
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<xs:schema targetNamespace="{namespace}" xmlns:cap="{namespace}"',
        f'    xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:gml="{gml}"',
        '    elementFormDefault="qualified" version="1.0">',
        *(f"  {line}" for line in profile),
        f'  <xs:import namespace="{gml}" schemaLocation="http://schemas.opengis.net/gml/{location}"/>',
        *(f"  {line}" for line in body),
        "</xs:schema>\n",
    ]
    return "\n".join(lines)


def element(
    name: str, kind: str, *, required: bool = False, repeated: bool = False, nillable: bool = False
) -> str:
    occurs = ("" if required else ' minOccurs="0"') + (' maxOccurs="unbounded"' if repeated else "")
    nil = ' nillable="true"' if nillable else ""
    return f'<xs:element name="{name}" type="{kind}"{occurs}{nil}/>'


def feature(
    name: str, group: str, base: str, children: Iterable[str], *, repeated: bool = False
) -> list[str]:
    """A global element, with a type of its own that extends one of GML's."""
    occurs = ' minOccurs="0" maxOccurs="unbounded"' if repeated else ""
    return [
        f'<xs:element name="{name}" type="cap:{name}Type" substitutionGroup="gml:{group}"/>',
        f'<xs:complexType name="{name}Type">',
        f'  <xs:complexContent><xs:extension base="gml:{base}"><xs:sequence{occurs}>',
        *(f"    {child}" for child in children),
        "  </xs:sequence></xs:extension></xs:complexContent>",
        "</xs:complexType>",
    ]


def sequence(name: str, children: Iterable[str]) -> list[str]:
    return [
        f'<xs:complexType name="{name}"><xs:sequence>',
        *(f"  {child}" for child in children),
        "</xs:sequence></xs:complexType>",
    ]


def location(namespace: str, file: str | None) -> str:
    """The root element's attributes that point to the XSD."""
    if file is None:
        return ""
    instance = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
    return f'\n    {instance} xsi:schemaLocation="{namespace} {file}"'
