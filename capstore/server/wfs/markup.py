"""The namespaces and the small pieces that every WFS document has."""

from xml.sax.saxutils import quoteattr

from capstore.common.text import xml_bytes, xml_text
from capstore.export import gml3
from capstore.server.replies import Reply

XML = "application/xml; charset=utf-8"
NAMESPACES = {
    "wfs": "http://www.opengis.net/wfs/2.0",
    "ows": "http://www.opengis.net/ows/1.1",
    "fes": "http://www.opengis.net/fes/2.0",
    "gml": gml3.GML,
    "cap": gml3.NAMESPACE,
    "xlink": "http://www.w3.org/1999/xlink",
    "xs": "http://www.w3.org/2001/XMLSchema",
    "xsi": "http://www.w3.org/2001/XMLSchema-instance",
}
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
WFS_SCHEMA = f"{NAMESPACES['wfs']} http://schemas.opengis.net/wfs/2.0/wfs.xsd"


def attributes(values: dict[str, object]) -> str:
    """Those that are None are left out."""
    given = ((name, value) for name, value in values.items() if value is not None)
    return "".join(f" {name}={quoteattr(str(value))}" for name, value in given)


def declared(prefixes: str, schemas: str) -> str:
    """A root element's namespaces, and where their schemas are."""
    names: dict[str, object] = {f"xmlns:{x}": NAMESPACES[x] for x in (*prefixes.split(), "xsi")}
    return attributes(names | {"xsi:schemaLocation": schemas})


def element(tag: str, /, *children: str, **values: object) -> str:
    """The children are XML already."""
    start = tag + attributes(values)
    if not children:
        return f"<{start}/>"
    gap = "\n" if len(children) > 1 else ""
    return f"<{start}>{gap}{gap.join(children)}{gap}</{tag}>"


def text(tag: str, content: str) -> str:
    return element(tag, xml_text(content))


def document(tag: str, root_attributes: str, *children: str) -> Reply:
    body = "\n".join([f"{DECLARATION}<{tag}{root_attributes}>", *children, f"</{tag}>\n"])
    # A request can have these two, and XML can't.
    return Reply(xml_bytes(body.replace("\ufffe", "").replace("\uffff", "")), XML)
