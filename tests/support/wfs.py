"""WFS requests and filters, written as plain text."""

from xml.sax.saxutils import escape

from lxml import etree

FES = 'xmlns="http://www.opengis.net/fes/2.0" xmlns:gml="http://www.opengis.net/gml/3.2"'
GML_ID = "{http://www.opengis.net/gml/3.2}id"
SIGNS = {
    "=": "EqualTo",
    "!=": "NotEqualTo",
    "<": "LessThan",
    ">": "GreaterThan",
    "<=": "LessThanOrEqualTo",
    ">=": "GreaterThanOrEqualTo",
}


def ask(client, request="GetFeature", **parameters):
    usual = {"SERVICE": "WFS", "VERSION": "2.0.0", "REQUEST": request}
    return client.get("/wfs", params=usual | parameters)


def collection(client, kind="areas", **parameters):
    reply = ask(client, typeNames=f"cap:{kind}", outputFormat="application/json", **parameters)
    assert reply.status_code == 200, reply.text
    return reply.json()


def members(client, kind="areas", **parameters):
    return collection(client, kind, **parameters)["features"]


def names(client, kind="areas", **parameters):
    return sorted({x["properties"]["cap_identifier"] for x in members(client, kind, **parameters)})


def hits(client, kind="areas", **parameters):
    reply = ask(client, typeNames=f"cap:{kind}", resultType="hits", **parameters)
    return int(etree.fromstring(reply.content).get("numberMatched"))


def exception(reply):
    """The code, the locator and the text."""
    root = etree.fromstring(reply.content)
    assert root.tag == "{http://www.opengis.net/ows/1.1}ExceptionReport", reply.text[:300]
    return root[0].get("exceptionCode"), root[0].get("locator"), root[0][0].text


def tag(name, *children, attributes=""):
    return f"<{name} {attributes}>{''.join(children)}</{name}>"


def where(*operators):
    return tag("Filter", *operators, attributes=FES)


def field(name):
    return tag("ValueReference", name)


def literal(value):
    return tag("Literal", escape(str(value), {"\r": "&#13;"}))


def compare(name, sign, value, attributes=""):
    return tag(f"PropertyIs{SIGNS[sign]}", field(name), literal(value), attributes=attributes)


def like(name, pattern, attributes=""):
    usual = f'wildCard="*" singleChar="." escapeChar="!" {attributes}'
    return tag("PropertyIsLike", field(name), literal(pattern), attributes=usual)


def is_null(name):
    return tag("PropertyIsNull", field(name))


def between(name, low, high):
    limits = tag("LowerBoundary", literal(low)), tag("UpperBoundary", literal(high))
    return tag("PropertyIsBetween", field(name), *limits)


def box(lower, upper, attributes=""):
    corners = tag("gml:lowerCorner", lower), tag("gml:upperCorner", upper)
    return tag("BBOX", field("geometry"), tag("gml:Envelope", *corners, attributes=attributes))


def intersects(geometry):
    return tag("Intersects", field("geometry"), geometry)


def point(position, attributes=""):
    return tag("gml:Point", tag("gml:pos", position), attributes=attributes)


def polygon(outer, *holes):
    def ring(side, positions):
        return tag(f"gml:{side}", tag("gml:LinearRing", tag("gml:posList", positions)))

    return tag("gml:Polygon", ring("exterior", outer), *(ring("interior", x) for x in holes))


def in_force(time):
    return tag("And", compare("starts_at", "<=", time), compare("ends_at", ">", time))
