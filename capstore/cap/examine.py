"""Everything that can be learnt from one message's bytes. Ingest and validate both start here."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import lru_cache

from capstore.cap import checks, forms, lists, profiles, shape_links, signatures
from capstore.cap.findings import Finding, UnusableError
from capstore.cap.from_xml import read_alert
from capstore.cap.model import Alert
from capstore.cap.notes import Notes
from capstore.cap.places import EventLocation, Footprints, event_locations
from capstore.common.text import quoted
from capstore.geo.footprint import Footprint

# Where text and elements are mixed, the space between two elements may be all that parts two words.
_SPACE_MATTERS = ("markup-in-text", "stray-text")


@dataclass(slots=True)
class Examined:
    alert: Alert
    references: list[lists.Reference]
    # By info_id and area_id, which count from 1.
    footprints: dict[tuple[int, int], Footprint]
    event_locations: list[tuple[int, EventLocation]]
    findings: list[Finding]
    # Of the bytes that it was read from.
    media_type: str = forms.XML
    # None if it is not signed.
    signature: signatures.Signature | None = None


def message_in(data: bytes, zone: tzinfo = UTC) -> Alert:
    """The message alone. Raises `UnusableError`."""
    return _read(data, [], zone)[0]


def _read(
    data: bytes, findings: list[Finding], zone: tzinfo, *, indents: bool = False
) -> tuple[Alert, Notes, str]:
    root, media_type = forms.to_tree(data, findings, indents=indents)
    notes = Notes(root, findings)
    alert = read_alert(notes, zone)
    if not indents and any(item.code in _SPACE_MATTERS for item in findings):
        findings.clear()
        return _read(data, findings, zone, indents=True)
    return alert, notes, media_type


class Examiner:
    def __init__(self, zone: tzinfo = UTC, profile: profiles.Profile | None = None) -> None:
        self.zone = zone
        self._profile = profile
        self._footprints = Footprints()

    def __reduce__(self) -> tuple[object, ...]:
        """A worker process is sent the settings, and keeps its own footprints for them."""
        return _examiner, (self.zone, self._profile)

    def examine(self, data: bytes, first_line: int = 1) -> Examined:
        """Raises `UnusableError`. `first_line` is where the message starts in its file."""
        try:
            return self._examine(data, first_line)
        except UnusableError:
            raise
        except Exception as error:
            # Whatever one message provokes, it must not cost the others.
            detail = f"reading it failed with {type(error).__name__} {quoted(str(error))}"
            raise UnusableError("internal", detail, first_line) from error

    def _examine(self, data: bytes, first_line: int) -> Examined:
        findings: list[Finding] = []
        try:
            alert, notes, media_type = _read(data, findings, self.zone)
        except UnusableError as error:
            error.findings = _in_file([*findings, error.finding], first_line)
            raise
        result = Examined(alert, lists.references(alert, self.zone), {}, [], findings, media_type)
        result.signature = signatures.check(data)
        faults = list(checks.check(alert, result.references))
        if self._profile:
            faults += profiles.check(alert, self._profile)
        for info_at, info in enumerate(alert.infos):
            path = ("info", info_at)
            faults += shape_links.faults(info, path)
            for location in event_locations(info, path, faults):
                result.event_locations.append((info_at + 1, location))
            for area_at, area in enumerate(info.areas):
                if footprint := self._footprints.of(area, (*path, "area", area_at), faults):
                    result.footprints[info_at + 1, area_at + 1] = footprint
        for fault in faults:
            notes.add_fault(fault)
        result.findings = sorted(_in_file(findings, first_line), key=lambda item: item.line or 0)
        return result


@lru_cache(maxsize=1)
def _examiner(zone: tzinfo, profile: profiles.Profile | None) -> Examiner:
    return Examiner(zone, profile)


def _in_file(findings: list[Finding], first_line: int) -> list[Finding]:
    return [replace(item, line=(item.line or 1) + first_line - 1) for item in findings]
