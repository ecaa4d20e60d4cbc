"""What the service says of itself: its capabilities, its schema and its stored query."""

from capstore.common.text import quoted, suggestion
from capstore.export import gml3
from capstore.server.catalogue import GML
from capstore.server.replies import Call, Reply
from capstore.server.wfs import crs, fes, shapes
from capstore.server.wfs.exceptions import WfsError, invalid
from capstore.server.wfs.feature_types import TYPES, FeatureType
from capstore.server.wfs.features import BY_ID, FORMATS, LARGEST_PAGE, address, wants_json
from capstore.server.wfs.markup import WFS_SCHEMA, XML, declared, document, element, text
from capstore.server.wfs.request import types_named

VERSIONS = ("2.0.0", "2.0.2")
OPERATIONS = (
    *("GetCapabilities", "DescribeFeatureType", "GetFeature"),
    *("ListStoredQueries", "DescribeStoredQueries"),
)
# "Basic" would need GetPropertyValue and sorting too.
_SERVICE = {
    True: "KVPEncoding ImplementsResultPaging",
    False: "ImplementsBasicWFS ImplementsTransactionalWFS ImplementsLockingWFS XMLEncoding "
    "SOAPEncoding ImplementsInheritance ImplementsRemoteResolve ImplementsStandardJoins "
    "ImplementsSpatialJoins ImplementsTemporalJoins ImplementsFeatureVersioning "
    "ManageStoredQueries PagingIsTransactionSafe",
}
_FILTERS = {
    True: "ImplementsQuery ImplementsAdHocQuery ImplementsResourceId ImplementsMinStandardFilter "
    "ImplementsMinSpatialFilter ImplementsSpatialFilter",
    False: "ImplementsFunctions ImplementsStandardFilter ImplementsMinTemporalFilter "
    "ImplementsTemporalFilter ImplementsVersionNav ImplementsSorting ImplementsExtendedOperators "
    "ImplementsMinimumXPath ImplementsSchemaElementFunc",
}


def capabilities(call: Call) -> Reply:
    accepted = call.parameters.one("acceptversions") or VERSIONS[0]
    if not set(VERSIONS) & {version.strip() for version in accepted.split(",")}:
        raise WfsError("VersionNegotiationFailed", "acceptversions", "This is WFS 2.0.0 only.")
    if "xml" not in (call.parameters.one("acceptformats") or "xml"):
        raise invalid("acceptformats", "The capabilities come as text/xml only.")
    sections = {
        "ServiceIdentification": _identification(call),
        "ServiceProvider": "",
        "OperationsMetadata": _operations(address(call)),
        "FeatureTypeList": element("wfs:FeatureTypeList", *map(_feature_type, TYPES.values())),
        "Filter_Capabilities": _filters(),
    }
    wanted = (call.parameters.one("sections") or "All").split(",")
    for name in set(wanted) - {*sections, "All"}:
        raise invalid("sections", f"{quoted(name)} is no section. {suggestion(name, sections)}")
    return document(
        "wfs:WFS_Capabilities",
        ' version="2.0.0"' + declared("wfs ows fes gml cap xlink", WFS_SCHEMA),
        *(content for name, content in sections.items() if content and {name, "All"} & {*wanted}),
    )


def _identification(call: Call) -> str:
    return element(
        "ows:ServiceIdentification",
        text("ows:Title", call.options.title or "Alerts"),
        text("ows:Abstract", "Public alerts in the Common Alerting Protocol."),
        element("ows:ServiceType", "WFS", codeSpace="OGC"),
        text("ows:ServiceTypeVersion", VERSIONS[0]),
    )


def _allowed(name: str, *values: str) -> str:
    each = (text("ows:Value", value) for value in values)
    return element("ows:Parameter", element("ows:AllowedValues", *each), name=name)


def _constraint(prefix: str, name: str, value: object) -> str:
    content = "<ows:NoValues/>" + text("ows:DefaultValue", str(value).upper())
    return element(f"{prefix}:Constraint", content, name=name)


def _constraints(prefix: str, table: dict[bool, str]) -> list[str]:
    return [_constraint(prefix, name, holds) for holds in table for name in table[holds].split()]


def _operations(home: str) -> str:
    get = element("ows:Get", **{"xlink:href": home + ("&" if "?" in home else "?")})
    # GDAL looks for the size of a page under GetFeature, and other clients at the top.
    page = _constraint("ows", "CountDefault", LARGEST_PAGE)
    own = {
        "GetCapabilities": [_allowed("AcceptVersions", VERSIONS[0])],
        "DescribeFeatureType": [_allowed("outputFormat", GML)],
        "GetFeature": [
            _allowed("outputFormat", *FORMATS),
            _allowed("resultType", "results", "hits"),
            page,
        ],
    }
    where = element("ows:DCP", element("ows:HTTP", get))
    return element(
        "ows:OperationsMetadata",
        *(element("ows:Operation", where, *own.get(name, []), name=name) for name in OPERATIONS),
        _allowed("version", VERSIONS[0]),
        *_constraints("ows", _SERVICE),
        page,
    )


def _feature_type(kind: FeatureType) -> str:
    # Clients keep an extent and clip to it, and the next alert may be anywhere.
    corners = text("ows:LowerCorner", "-180 -90") + text("ows:UpperCorner", "180 90")
    return element(
        "wfs:FeatureType",
        text("wfs:Name", kind.qualified),
        text("wfs:Title", kind.title),
        text("wfs:Abstract", kind.about),
        text("wfs:DefaultCRS", crs.WGS84),
        text("wfs:OtherCRS", crs.MERCATOR),
        element("ows:WGS84BoundingBox", corners),
    )


def _filters() -> str:
    def listed(tag: str, names: tuple[str, ...], prefix: str = "") -> str:
        return element(f"fes:{tag}s", *(element(f"fes:{tag}", name=prefix + x) for x in names))

    return element(
        "fes:Filter_Capabilities",
        element("fes:Conformance", *_constraints("fes", _FILTERS)),
        element("fes:Id_Capabilities", element("fes:ResourceIdentifier", name="fes:ResourceId")),
        element(
            "fes:Scalar_Capabilities",
            element("fes:LogicalOperators"),
            listed("ComparisonOperator", fes.COMPARING),
        ),
        element(
            "fes:Spatial_Capabilities",
            listed("GeometryOperand", shapes.OPERANDS, "gml:"),
            listed("SpatialOperator", fes.SPATIAL),
        ),
    )


def schema(call: Call) -> Reply:
    if (call.parameters.one("outputformat") or "").upper() != "XMLSCHEMA" and wants_json(call):
        raise invalid("outputformat", f"A feature type is described only as {GML}.")
    # Esri's client drops a feature's fields from the first null on, unless that is nillable.
    lines = [
        line
        for kind in types_named(call.parameters) or TYPES.values()
        for line in gml3.feature_type(kind.name, kind.layer, nillable=True)
    ]
    return Reply(gml3.schema_of(lines).encode(), XML)


def stored_queries(_: Call) -> Reply:
    returned = (text("wfs:ReturnFeatureType", kind.qualified) for kind in TYPES.values())
    query = element("wfs:StoredQuery", text("wfs:Title", "One feature"), *returned, id=BY_ID[0])
    return document("wfs:ListStoredQueriesResponse", declared("wfs cap", WFS_SCHEMA), query)


def described_queries(call: Call) -> Reply:
    if (name := call.parameters.one("storedquery_id") or BY_ID[0]) not in BY_ID:
        raise invalid("storedquery_id", f"The only stored query is {BY_ID[0]}.")
    expression = element(
        "wfs:QueryExpressionText",
        returnFeatureTypes=" ".join(kind.qualified for kind in TYPES.values()),
        language="urn:ogc:def:queryLanguage:OGC-WFS::WFSQueryExpression",
        isPrivate="true",
    )
    query = element(
        "wfs:StoredQueryDescription",
        text("wfs:Title", "One feature"),
        text("wfs:Abstract", "The feature that has this gml:id."),
        element("wfs:Parameter", name="ID", type="xs:string"),
        expression,
        id=name,
    )
    return document("wfs:DescribeStoredQueriesResponse", declared("wfs cap xs", WFS_SCHEMA), query)
