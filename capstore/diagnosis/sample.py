"""What one read of a source held: its alerts, and what in it was not understood."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from capstore.cap.examine import Examined, Examiner
from capstore.cap.findings import CATALOG, UnusableError
from capstore.cap.model import Pair
from capstore.common.text import counted, quoted
from capstore.diagnosis.privacy import Scrubber
from capstore.diagnosis.report import Note
from capstore.ingest.origin import Origin
from capstore.sources.items import Document, Item, Refusal

_MOST_KINDS = 8


class CodedArea(NamedTuple):
    """An area that only boundaries can place."""

    sender: str
    geocodes: tuple[Pair, ...]
    # Its info's, of which a convention may need some.
    parameters: tuple[Pair, ...]


@dataclass
class _Tally:
    """Counts by kind, and one example of each."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, kind: str, example: str) -> None:
        self.counts[kind] += 1
        self.examples.setdefault(kind, example)

    def commonest(self) -> Iterator[tuple[str, int, str]]:
        for kind, count in self.counts.most_common(_MOST_KINDS):
            yield kind, count, self.examples[kind]


class Sample:
    def __init__(self, origin: Origin, scrub: Scrubber) -> None:
        self._origin, self._scrub = origin, scrub
        self._examiner = Examiner(origin.zone)
        self._forms: Counter[str] = Counter()
        self._rejected, self._liberties = _Tally(), _Tally()
        self._unexpired = self._placeless = 0
        self.coded_areas: set[CodedArea] = set()

    def add(self, item: Item) -> None:
        if isinstance(item, Refusal):
            self._rejected.add(item.code, item.reason)
        elif isinstance(item, Document):
            try:
                self._add_alert(self._examiner.examine(item.content, item.line))
            except UnusableError as error:
                self._rejected.add(error.finding.code, error.finding.message)

    def _add_alert(self, examined: Examined) -> None:
        alert, now = examined.alert, datetime.now(UTC)
        self._forms["JSON" if "json" in examined.media_type else f"CAP {alert.version}"] += 1
        if objection := self._objection(examined):
            self._rejected.add(*objection)
        for code, finding in {item.code: item for item in examined.findings}.items():
            # A message quotes the alert, which only a Public one allows.
            said = finding.message if alert.scope == "Public" else CATALOG[code][1]
            if code != "converted":
                self._liberties.add(code, f"{finding.path}: {said}")
        infos = alert.infos
        self._unexpired += any(not info.expires or info.expires.instant > now for info in infos)
        coded = {
            CodedArea(alert.sender, tuple(area.geocodes), tuple(info.parameters))
            for info in infos
            for area in info.areas
            if area.geocodes and not (area.polygons or area.circles)
        }
        self.coded_areas |= coded
        is_linked = any(item.code == "shape-by-link" for item in examined.findings)
        has_place = is_linked or coded or examined.footprints or examined.event_locations
        self._placeless += bool(infos) and alert.msg_type != "Cancel" and not has_place

    def _objection(self, examined: Examined) -> tuple[str, str] | None:
        """Why the source's own settings would keep it out."""
        origin, alert = self._origin, examined.alert
        if not origin.may_speak_for(alert.sender):
            who = quoted(alert.sender) if alert.scope == "Public" else "its sender"
            return "sender-not-allowed", f"senders does not allow {who}."
        verdict = examined.signature.verdict if examined.signature else "none"
        if origin.required_signature and verdict != "intact":
            return "signature-required", f"its signature is {verdict}. See require-signature."
        errors = [item.code for item in examined.findings if item.level == "error"]
        return ("strict", f"strict refuses {errors[0]}.") if origin.strict and errors else None

    def notes(self) -> Iterator[Note]:
        if total := self._forms.total():
            forms = ", ".join(sorted(self._forms))
            yield "ok", f"Read {counted(total, 'alert')} ({forms}); {self._unexpired:,} unexpired."
        for code, count, example in self._rejected.commonest():
            yield "fault", f"{count:,} would be rejected ({code}): {self._scrub(example)}"
        for code, count, example in self._liberties.commonest():
            yield "warning", f"{count:,} read in spite of {code}, as at {self._scrub(example)}"
        if self._placeless:
            yield (
                "warning",
                "No usable shape or geocode, and so no place on the map, in "
                f"{counted(self._placeless, 'alert')}.",
            )
