"""A feature's fields as text."""

from collections.abc import Iterator, Sequence
from typing import Any

from capstore.common.text import xml_text
from capstore.query.features import Field, LayerFeature, fields

# GDAL would merge these with GML's and KML's own elements of the same name.
_TAKEN = ("identifier", "description")


def xml_fields(layer: str) -> list[Field]:
    return [
        field._replace(name=f"cap_{field.name}") if field.name in _TAKEN else field
        for field in fields(layer)
    ]


def plain(field: Field, feature: LayerFeature) -> Any:
    """A string, a number or None."""
    value = field.get(feature)
    if field.kind == "time" and value:
        return value.isoformat()
    return None if value == "" else value


def xml_values(layer_fields: Sequence[Field], feature: LayerFeature) -> Iterator[tuple[str, str]]:
    """The name and escaped text of each field that has a value."""
    for name, kind, get in layer_fields:
        value = get(feature)
        if kind == "text":
            if value:
                yield name, xml_text(value)
        elif value is not None:
            yield name, value.isoformat() if kind == "time" else repr(value)
