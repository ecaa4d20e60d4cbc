"""SQLAlchemy models of the `cap` schema, for queries. Write alerts with ingest."""

from capstore.models import jobs, links, lists, monitor, watches  # noqa: F401 (for the metadata)
from capstore.models.alert import CapAddress, CapAlert, CapAlertCode, Incident, Reference
from capstore.models.area import Area, AreaGeoCode, Circle, Polygon
from capstore.models.base import Base
from capstore.models.boundaries import Boundary, SchemeAlias
from capstore.models.codes import (
    AlertCategory,
    AlertInfoCertainty,
    AlertInfoSeverity,
    AlertInfoUrgency,
    AlertResponseType,
    CapAlertMessageType,
    CapAlertScope,
    CapAlertStatus,
    EventCode,
    GeoCode,
)
from capstore.models.derived import (
    ConventionSetting,
    EventLocation,
    Feature,
    Footprint,
    Lifetime,
    PrunedReference,
)
from capstore.models.documents import Finding, ReplacedDocument, SourceDocument, UnstoredDocument
from capstore.models.info import (
    AlertInfo,
    AlertInfoCategory,
    AlertInfoEventCode,
    AlertInfoParameter,
    AlertInfoResponseType,
    Resource,
)
from capstore.models.signatures import AlertSignature

__all__ = [
    "AlertCategory",
    "AlertInfo",
    "AlertInfoCategory",
    "AlertInfoCertainty",
    "AlertInfoEventCode",
    "AlertInfoParameter",
    "AlertInfoResponseType",
    "AlertInfoSeverity",
    "AlertInfoUrgency",
    "AlertResponseType",
    "AlertSignature",
    "Area",
    "AreaGeoCode",
    "Base",
    "Boundary",
    "CapAddress",
    "CapAlert",
    "CapAlertCode",
    "CapAlertMessageType",
    "CapAlertScope",
    "CapAlertStatus",
    "Circle",
    "ConventionSetting",
    "EventCode",
    "EventLocation",
    "Feature",
    "Finding",
    "Footprint",
    "GeoCode",
    "Incident",
    "Lifetime",
    "Polygon",
    "PrunedReference",
    "Reference",
    "ReplacedDocument",
    "Resource",
    "SchemeAlias",
    "SourceDocument",
    "UnstoredDocument",
]
