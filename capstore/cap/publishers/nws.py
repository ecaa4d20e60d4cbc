"""api.weather.gov's JSON: one flat object for an alert with one info and one area."""

from collections.abc import Set

from capstore.cap import versions
from capstore.cap.from_json.builder import Builder, add_pair, pairs
from capstore.cap.from_json.geometry import draw
from capstore.cap.from_json.records import Record
from capstore.cap.publishers.protocol import JsonForm, Publisher

_SPELLINGS = {"identifier": "id", "msgType": "messageType", "responseType": "response"}
_SIGNS = frozenset({"sender", "sent", "event", "areadesc", "severity"})
# Links and later news, which are no part of the message.
_EXTRAS = ("@context", "@id", "@type", "affectedzones", "replacedby", "replacedat")


def _recognizes(keys: Set[str]) -> bool:
    if "msgtype" in keys or "info" in keys:
        return False
    if "messagetype" in keys or "affectedzones" in keys:
        return len(_SIGNS & keys) >= 2
    return {"id", "event", "areadesc"} <= keys


def _convert(record: Record, builder: Builder) -> str:
    rest = {name: value for name, value in record.items() if name not in _EXTRAS}

    def block(name: str) -> Record:
        found = (
            (element.name.lower(), _SPELLINGS.get(element.name, element.name).lower())
            for element in versions.elements(name, "1.2")
        )
        return {key: rest.pop(own) for key, own in found if rest.get(own) is not None}

    alert, info, area = block("alert"), block("info"), block("area")
    info["parameter"] = rest.pop("parameters", None)
    # `ends` is the end of the hazard, and `expires` only that of the message.
    ends = rest.pop("ends", None)
    if ends and all(name != "eventEndingTime" for name, _ in pairs(info["parameter"])):
        add_pair(info, "parameter", "eventEndingTime", ends)
    draw(rest.pop("geometry", None), builder).add_to(area)
    if any(area.values()):
        info["area"] = area
    builder.build(rest | alert | {"info": info}, _SPELLINGS)
    return "api.weather.gov's JSON"


PUBLISHER = Publisher(
    markers=(b'"messageType"', b"api.weather.gov"),
    list_keys=("features", "@graph"),
    next_page_keys=("pagination", "next"),
    form=JsonForm("a feature of api.weather.gov", _recognizes, _convert),
)
