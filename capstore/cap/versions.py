"""CAP's elements and code values in each version. Reading, writing and checking all use this."""

from dataclasses import dataclass
from functools import cache

# Thailand's issuers date their messages in the Buddhist era.
BUDDHIST_YEARS = range(2500, 2701)
VERSIONS = ("0.9", "1.0", "1.1", "1.2")
NAMESPACES = {
    "0.9": "http://www.incident.com/cap",
    "1.0": "http://www.incident.com/cap/1.0",
    "1.1": "urn:oasis:names:tc:emergency:cap:1.1",
    "1.2": "urn:oasis:names:tc:emergency:cap:1.2",
}
VERSION_OF = {namespace: version for version, namespace in NAMESPACES.items()} | {
    "http://www.incident.com/cap/0.9": "0.9"
}

# The values of every version together. Severity runs from most to least severe.
CODES = {
    "status": ("Actual", "Exercise", "System", "Test", "Draft"),
    "msgType": ("Alert", "Update", "Cancel", "Ack", "Error"),
    "scope": ("Public", "Restricted", "Private"),
    "category": (
        *("Geo", "Met", "Safety", "Security", "Rescue", "Fire"),
        *("Health", "Env", "Transport", "Infra", "CBRNE", "Other"),
    ),
    "responseType": (
        *("Shelter", "Evacuate", "Prepare", "Execute", "Avoid"),
        *("Monitor", "Assess", "AllClear", "None"),
    ),
    "urgency": ("Immediate", "Expected", "Future", "Past", "Unknown"),
    "severity": ("Extreme", "Severe", "Moderate", "Minor", "Unknown"),
    "certainty": ("Observed", "Very Likely", "Likely", "Possible", "Unlikely", "Unknown"),
}
# Values that only some versions have: first version, last version, and the stand-in elsewhere.
_PARTIAL_CODES = {
    "Draft": ("1.1", "1.2", "Test"),
    "CBRNE": ("1.1", "1.2", "Other"),
    "Observed": ("1.1", "1.2", "Very Likely"),
    "Very Likely": ("0.9", "1.0", "Likely"),
    "Avoid": ("1.2", "1.2", None),
    "AllClear": ("1.2", "1.2", None),
}


def code_in(version: str, code: str) -> str | None:
    """The code itself if the version has it, else its nearest equivalent, else None."""
    first, last, stand_in = _PARTIAL_CODES.get(code, (version, version, None))
    return code if first <= version <= last else stand_in


@dataclass(frozen=True, slots=True)
class ElementRule:
    name: str
    attribute: str
    # text, list, code, time, uri, language, integer, decimal, pair, media, or a block's name.
    kind: str = "text"
    required: bool = False
    repeated: bool = False
    first: str = "0.9"
    last: str = "1.2"


def _time(name: str) -> ElementRule:
    return ElementRule(name, name, "time")


_BLOCKS = {
    "alert": (
        ElementRule("identifier", "identifier", required=True),
        ElementRule("sender", "sender", required=True),
        ElementRule("sent", "sent", "time", required=True),
        ElementRule("status", "status", "code", required=True),
        ElementRule("msgType", "msg_type", "code", required=True),
        ElementRule("password", "password", last="1.0"),
        ElementRule("source", "source"),
        ElementRule("scope", "scope", "code", last="1.0"),
        ElementRule("scope", "scope", "code", required=True, first="1.1"),
        ElementRule("restriction", "restriction"),
        ElementRule("address", "addresses", "list", last="0.9"),
        ElementRule("addresses", "addresses", "list", first="1.0"),
        ElementRule("code", "codes", repeated=True),
        ElementRule("note", "note"),
        ElementRule("reference", "references", "list", last="0.9"),
        ElementRule("references", "references", "list", first="1.0"),
        ElementRule("incident", "incidents", "list", last="0.9"),
        ElementRule("incidents", "incidents", "list", first="1.0"),
        ElementRule("info", "infos", "info", repeated=True),
    ),
    "info": (
        ElementRule("language", "language", "language"),
        ElementRule("category", "categories", "code", repeated=True, last="1.0"),
        ElementRule("category", "categories", "code", required=True, repeated=True, first="1.1"),
        ElementRule("event", "event", required=True),
        ElementRule("responseType", "response_types", "code", repeated=True, first="1.1"),
        ElementRule("urgency", "urgency", "code", required=True),
        ElementRule("severity", "severity", "code", required=True),
        ElementRule("certainty", "certainty", "code", required=True),
        ElementRule("audience", "audience"),
        ElementRule("eventCode", "event_codes", "pair", repeated=True),
        _time("effective"),
        _time("onset"),
        _time("expires"),
        ElementRule("senderName", "sender_name"),
        ElementRule("headline", "headline"),
        ElementRule("description", "description"),
        ElementRule("instruction", "instruction"),
        ElementRule("web", "web", "uri"),
        ElementRule("image", "resources", "media", repeated=True, last="0.9"),
        ElementRule("audio", "resources", "media", repeated=True, last="0.9"),
        ElementRule("contact", "contact"),
        ElementRule("parameter", "parameters", "pair", repeated=True),
        ElementRule("resource", "resources", "resource", repeated=True, first="1.0"),
        ElementRule("area", "areas", "area", repeated=True),
    ),
    "resource": (
        ElementRule("resourceDesc", "description", required=True),
        ElementRule("mimeType", "mime_type", last="1.1"),
        ElementRule("mimeType", "mime_type", required=True, first="1.2"),
        ElementRule("size", "size", "integer"),
        ElementRule("uri", "uri", "uri"),
        ElementRule("derefUri", "deref_uri", first="1.1"),
        ElementRule("digest", "digest"),
    ),
    "area": (
        ElementRule("areaDesc", "description", required=True),
        ElementRule("polygon", "polygons", repeated=True),
        ElementRule("circle", "circles", repeated=True),
        ElementRule("geocode", "geocodes", "pair", repeated=True),
        ElementRule("altitude", "altitude", last="1.1"),
        ElementRule("altitude", "altitude", "decimal", first="1.2"),
        ElementRule("ceiling", "ceiling", last="1.1"),
        ElementRule("ceiling", "ceiling", "decimal", first="1.2"),
    ),
    "pair": (
        ElementRule("valueName", "name", required=True),
        ElementRule("value", "value", required=True),
    ),
}
BLOCKS = tuple(_BLOCKS)


@cache
def elements(block: str, version: str) -> tuple[ElementRule, ...]:
    """A block's children in one version, in the standard's order."""
    return tuple(child for child in _BLOCKS[block] if child.first <= version <= child.last)


def element_of_any_version(block: str, name: str) -> ElementRule | None:
    return next((child for child in _BLOCKS[block] if child.name.lower() == name.lower()), None)
