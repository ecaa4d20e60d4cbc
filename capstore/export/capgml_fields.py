"""The elements of the two Implementors Notes' features, and what those can't hold."""

from collections.abc import Callable, Iterator
from functools import cache
from operator import attrgetter
from typing import NamedTuple

from capstore.cap.model import Time
from capstore.cap.to_xml import media_kind
from capstore.cap.values import is_uri
from capstore.cap.versions import code_in
from capstore.geo.globe import parts
from capstore.query.features import LayerFeature, in_zone, joined, joined_pairs


class GmlField(NamedTuple):
    name: str
    get: Callable[[LayerFeature], str | None]
    kind: str = "xs:string"
    required: bool = False


class Elements(NamedTuple):
    """In their order in a feature, by what each says something of. extentOf follows `area`."""

    alert: list[GmlField]
    info: list[GmlField]
    area: list[GmlField]
    after_extent: list[GmlField]


def _time(name: str) -> Callable[[LayerFeature], str | None]:
    """In the offset of `sent`: QGIS drops offsets, so times with different ones don't compare."""
    get = attrgetter(f"info.{name}")

    def text(feature: LayerFeature) -> str | None:
        time: Time | None = get(feature)
        sent = feature.alert.sent
        if time is None:
            return None
        if time.text[19:] == sent.text[19:]:
            return time.text
        return in_zone(time.instant, sent.instant.tzinfo).isoformat()[:19] + sent.offset

    return text


@cache
def _old(code: str) -> str:
    """The notes know CAP 1.0's values, and require some that an alert with no info lacks."""
    return code_in("1.0", code) or "Unknown"


def _resources(attribute: str) -> Callable[[LayerFeature], str]:
    get = attrgetter(attribute)
    return lambda f: joined(map(get, f.info.resources)) if f.info.resources else ""


def _size(feature: LayerFeature) -> str | None:
    resources = feature.info.resources
    return resources[0].size if len(resources) == 1 else None


def _uris(uris: list[str | None]) -> str | None:
    """Joined, unless that is no longer a URI, as with two fragments."""
    if not any(uris):
        return None
    return text if is_uri(text := joined(uris)) else next(filter(None, uris))


def _media(kind: str) -> Callable[[LayerFeature], str | None]:
    return lambda f: _uris([item.uri for item in f.info.resources if media_kind(item) == kind])


def _elements(new: bool) -> Elements:
    """`new` is the CAP 1.0 note."""
    contact = [
        GmlField("contact", attrgetter("info.contact")),
        GmlField("parameters" if new else "parameter", lambda f: joined_pairs(f.info.parameters)),
    ]
    media = [GmlField(kind, _media(kind), "xs:anyURI") for kind in ("image", "audio")]
    resources = [
        GmlField("resourceDesc", _resources("description")),
        GmlField("mimeType", _resources("mime_type")),
        GmlField("size", _size, "xs:integer"),
        GmlField("uri", lambda f: _uris([item.uri for item in f.info.resources]), "xs:anyURI"),
        GmlField("derefUri", _resources("deref_uri")),
        GmlField("digest", _resources("digest")),
    ]
    alert = [
        GmlField("identifier", attrgetter("alert.identifier"), required=True),
        GmlField("sender", attrgetter("alert.sender"), required=True),
        GmlField("sent", attrgetter("alert.sent.text"), "xs:dateTime", required=True),
        GmlField("status", lambda f: _old(f.alert.status), required=True),
        GmlField("msgType", attrgetter("alert.msg_type"), required=True),
        GmlField("source", attrgetter("alert.source")),
        GmlField("scope", attrgetter("alert.scope")),
        GmlField("restriction", attrgetter("alert.restriction")),
        GmlField("addresses" if new else "address", attrgetter("alert.addresses")),
        GmlField("code", lambda f: " | ".join(f.alert.codes)),
        GmlField("note", attrgetter("alert.note")),
        GmlField("references" if new else "reference", attrgetter("alert.references")),
        GmlField("incidents" if new else "incident", attrgetter("alert.incidents")),
    ]
    info = [
        GmlField("language", attrgetter("info.language"), "xs:language"),
        GmlField("categories" if new else "category", lambda f: " | ".join(f.info.categories)),
        GmlField("event", attrgetter("info.event"), required=True),
        GmlField("urgency", lambda f: _old(f.info.urgency), required=True),
        GmlField("severity", lambda f: _old(f.info.severity), required=True),
        GmlField("certainty", lambda f: _old(f.info.certainty), required=True),
        GmlField("audience", attrgetter("info.audience")),
        GmlField("eventcode" if new else "eventCode", lambda f: joined_pairs(f.info.event_codes)),
        GmlField("effective", _time("effective"), "xs:dateTime"),
        GmlField("onset", _time("onset"), "xs:dateTime"),
        GmlField("expires", _time("expires"), "xs:dateTime"),
        GmlField("senderName", attrgetter("info.sender_name")),
        GmlField("headline", attrgetter("info.headline")),
        GmlField("description", attrgetter("info.description")),
        GmlField("instruction", attrgetter("info.instruction")),
        GmlField("web", attrgetter("info.web"), "xs:anyURI"),
        *(contact + resources if new else media + contact),
    ]
    after = [
        GmlField("geocode", lambda f: joined_pairs(f.area.geocodes)),
        GmlField("altitude", attrgetter("area.altitude")),
        GmlField("ceiling", attrgetter("area.ceiling")),
    ]
    return Elements(alert, info, [GmlField("areaDesc", attrgetter("area.description"))], after)


ELEMENTS = {"capgml": _elements(True), "capgml-0.9": _elements(False)}


def losses(dialect: str, feature: LayerFeature) -> Iterator[str]:
    info = feature.info
    for name, code in ("status", feature.alert.status), ("certainty", info.certainty):
        if code and _old(code) != code:
            yield f"{dialect} has no {name} {code}; {_old(code)} was written"
    if info.response_types:
        yield f"{dialect} has no responseType; it was left out"
    if feature.match.state not in ("active", "pending"):
        yield f"{dialect} has no state, and this is not in force; see --active or gml3"
    if dialect == "capgml-0.9" and feature.geometry and parts(feature.geometry, 0):
        yield f"{dialect} gives a point as a circle of radius 0, which GDAL won't draw"
    if not info.resources:
        return
    if dialect == "capgml-0.9":
        yield f"{dialect} keeps of a resource only the address of an image or audio file"
    elif len(info.resources) > 1:
        if any(item.size for item in info.resources):
            yield f"{dialect} has one size for several resources; it was left out"
        if not is_uri(joined([item.uri for item in info.resources])):
            yield f"{dialect} can't join these resources' URIs; the first was written"
