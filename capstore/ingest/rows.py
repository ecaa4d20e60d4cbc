"""One message to the rows that hold it."""

import json
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, tzinfo

from capstore.cap import lists, shape_links
from capstore.cap.examine import Examined
from capstore.cap.findings import Finding
from capstore.cap.model import Alert, Area, Info, Pair, Time
from capstore.cap.signatures import Signature
from capstore.cap.values import number, split_circle
from capstore.cap.versions import NAMESPACES
from capstore.db.columns import ALERT, AREA, INFO, RESOURCE
from capstore.derive.plots import DRAWN_BY
from capstore.derive.shared_rows import pair_digest
from capstore.geo.footprint import Footprint, ewkb
from capstore.ingest.copytext import Row, encode
from capstore.ingest.report import Outcome
from capstore.sources.items import Document

# The columns after cap_alert_id, with parents before their children.
COLUMNS = {
    "cap_alert": f"{ALERT.columns}, password, sent, sent_offset, message_key, as_written",
    "cap_alert_code": "code_id, code",
    "cap_address": "cap_address_id, address_value",
    "incident": "cap_alert_incident_id, incident_identifier",
    "reference": "reference_id, reference_text, sender_identifier, identifier, sent, message_key, "
    "referred_at, from_parameter",
    "alert_info": f"info_id, {INFO.columns}, effective, effective_offset, onset, onset_offset, "
    "expires, expires_offset, as_written",
    "alert_info_category": "info_id, position, category_code",
    "alert_info_response_type": "info_id, position, response_type_code",
    "alert_info_event_code": "info_id, position, separator, event_code_id",
    "alert_info_parameter": "info_id, parameter_id, label, value, separator",
    "resource": f"info_id, resource_id, {RESOURCE.columns}, size, as_written",
    "area": f"info_id, area_id, {AREA.columns}, altitude, ceiling, as_written",
    "polygon": "info_id, area_id, polygon_id, wgs84_coordinate_set",
    "circle": "info_id, area_id, circle_id, wgs84_coordinate, radius, as_written",
    "area_geo_code": "info_id, area_id, position, separator, geo_code_id",
    "event_location": "info_id, parameter_id, kind, geom",
    "finding": "finding_id, code, level, path, line, message",
}
# The last column of these is the id of a shared code, which only the writer can supply.
SHARED_CODES = {"alert_info_event_code": "event_code", "area_geo_code": "geo_code"}

Rows = defaultdict[str, list[Row]]
# The message key and the instant of `sent`.
Identity = tuple[str, datetime]


@dataclass(slots=True)
class PreparedAlert:
    """A message that is ready to write."""

    document: Document
    sha256: bytes
    identity: Identity
    # The sender and identifier that the key is made from.
    name: tuple[str, str]
    # By table: its COPY lines without their ids, and the shared code of each line.
    lines: dict[str, bytes]
    codes: dict[str, list[Pair]]
    # By info_id and area_id.
    footprints: dict[tuple[int, int], Footprint]
    # Whether it has an area that only boundaries can place, or that a convention may redraw.
    has_codes_only: bool
    may_be_redrawn: bool
    findings: list[Finding]
    media_type: str
    signature: Signature | None
    # The links in its parameters that lead to its shapes.
    shape_links: set[str]
    # Which of the different messages with this identity it is stored as.
    variant: int = 0

    def outcome(self, kind: str, reason: str = "", code: str = "") -> Outcome:
        findings = self.findings if kind in ("stored", "revised") else ()
        sender, identifier = self.name
        return Outcome(
            kind,
            self.document.source,
            reason,
            code,
            findings,
            0,
            identifier,
            sender,
            self.identity[1],
            self.variant,
        )


def to_rows(examined: Examined, document: Document, sha256: bytes, zone: tzinfo) -> PreparedAlert:
    alert = examined.alert
    key = pair_digest(alert.sender, alert.identifier)
    rows: Rows = defaultdict(list)
    codes = {
        "alert_info_event_code": [pair for info in alert.infos for pair in info.event_codes],
        "area_geo_code": [
            pair for info in alert.infos for area in info.areas for pair in area.geocodes
        ],
    }
    _alert(rows, alert, key, examined.references, zone)
    has_codes_only = False
    for info_id, info in enumerate(alert.infos, 1):
        _info(rows, info_id, info)
        for area_id, area in enumerate(info.areas, 1):
            _area(rows, info_id, area_id, area)
            has_codes_only |= bool(area.geocodes) and not (area.polygons or area.circles)
    for info_id, (parameter_id, kind, geometry) in examined.event_locations:
        rows["event_location"].append((info_id, parameter_id, kind, ewkb(geometry).hex()))
    rows["finding"] = finding_rows(examined.findings)
    names = {pair.name for pair in codes["area_geo_code"]}
    return PreparedAlert(
        document=document,
        sha256=sha256,
        identity=(key, alert.sent.instant),
        name=(alert.sender, alert.identifier),
        lines=encode(rows),
        codes=codes,
        footprints=examined.footprints,
        has_codes_only=has_codes_only,
        may_be_redrawn=not DRAWN_BY.isdisjoint(map(str.upper, names)),
        findings=examined.findings,
        media_type=examined.media_type,
        signature=examined.signature,
        shape_links={url for info in alert.infos for _, url in shape_links.links_of(info)},
    )


def finding_rows(findings: list[Finding]) -> list[Row]:
    return [
        (at, item.code, item.level, item.path, item.line, item.message)
        for at, item in enumerate(findings, 1)
    ]


def _as_written(**spellings: str | None) -> str | None:
    if not any(spellings.values()):
        return None
    return json.dumps({name: text for name, text in spellings.items() if text})


def _unless(text: str | None, usual: str | None) -> str | None:
    return None if text == usual else text


def _time(time: Time | None) -> tuple[str | None, str | None]:
    return (time.text, time.offset) if time else (None, None)


def _alert(
    rows: Rows, alert: Alert, key: str, references: list[lists.Reference], zone: tzinfo
) -> None:
    addresses, incidents = lists.split_items(alert.addresses), lists.split_items(alert.incidents)
    as_written = _as_written(
        sent=alert.sent.written,
        namespace=_unless(alert.namespace, NAMESPACES[alert.version]),
        addresses=alert.addresses and _unless(alert.addresses, lists.join_items(addresses)),
        incidents=alert.incidents and _unless(alert.incidents, lists.join_items(incidents)),
        references=_unless(alert.references, " ".join([item.text for item in references])),
    )
    rows["cap_alert"].append(
        (*ALERT.of(alert), alert.password, *_time(alert.sent), key, as_written)
    )
    rows["cap_alert_code"] += enumerate(alert.codes, 1)
    rows["cap_address"] += enumerate(addresses, 1)
    rows["incident"] += enumerate(incidents, 1)
    for at, item in enumerate(references + lists.expired_references(alert, zone), 1):
        rows["reference"].append(
            (at, item.text, item.sender, item.identifier, _time(item.sent)[0])
            + (
                pair_digest(item.sender, item.identifier),
                alert.sent.text,
                at > len(references),
            )
        )


def _info(rows: Rows, info_id: int, info: Info) -> None:
    as_written = _as_written(
        effective=info.effective.written if info.effective else None,
        onset=info.onset.written if info.onset else None,
        expires=info.expires.written if info.expires else None,
    )
    times = *_time(info.effective), *_time(info.onset), *_time(info.expires)
    rows["alert_info"].append((info_id, *INFO.of(info), *times, as_written))
    rows["alert_info_category"] += [(info_id, *item) for item in enumerate(info.categories, 1)]
    rows["alert_info_response_type"] += [
        (info_id, *item) for item in enumerate(info.response_types, 1)
    ]
    rows["alert_info_event_code"] += [
        (info_id, at, pair.separator) for at, pair in enumerate(info.event_codes, 1)
    ]
    rows["alert_info_parameter"] += [
        (info_id, at, *pair) for at, pair in enumerate(info.parameters, 1)
    ]
    for at, item in enumerate(info.resources, 1):
        size = number(item.size)
        as_written = _as_written(size=_unless(item.size, size))
        rows["resource"].append((info_id, at, *RESOURCE.of(item), size, as_written))


def _area(rows: Rows, info_id: int, area_id: int, area: Area) -> None:
    altitude, ceiling = number(area.altitude), number(area.ceiling)
    as_written = _as_written(
        altitude=_unless(area.altitude, altitude), ceiling=_unless(area.ceiling, ceiling)
    )
    rows["area"].append((info_id, area_id, *AREA.of(area), altitude, ceiling, as_written))
    rows["polygon"] += [(info_id, area_id, *item) for item in enumerate(area.polygons, 1)]
    for at, text in enumerate(area.circles, 1):
        centre, radius = split_circle(text)
        as_written = _as_written(circle=_unless(text, f"{centre} {radius}"))
        rows["circle"].append((info_id, area_id, at, centre, radius, as_written))
    rows["area_geo_code"] += [
        (info_id, area_id, at, pair.separator) for at, pair in enumerate(area.geocodes, 1)
    ]
