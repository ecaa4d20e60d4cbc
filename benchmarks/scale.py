"""Scaling a source up, and making single alerts and chains of a chosen size."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

from capstore.cap import examine
from capstore.cap.findings import UnusableError
from capstore.cap.model import Alert, Area, Info, Time
from capstore.cap.to_xml import write_alert
from capstore.cap.versions import NAMESPACES
from capstore.sources.files import read_source
from capstore.sources.items import Document

_TIME = re.compile(r"(?<!\d)(\d{4}-\d\d-\d\d)(?=T\d\d:)")
_SHAPE = re.compile(r"(?<=polygon>)[^<]+|(?<=circle>)[^<]+")
_LONGITUDE = re.compile(r"(?<=,)-?\d+(?:\.(\d+))?")
_NAMED = re.compile(r"(?<=identifier>)[^<]*[^<\s](?=\s*</)|(?<=references>)[^<]+(?=</)")


class Corpus:
    """Copy 0 has its busiest day today. Each further copy lies one whole span earlier."""

    def __init__(self, source: Path) -> None:
        self.texts: list[str] = []
        identities = set()
        for item in read_source(source):
            try:
                alert = examine.message_in(item.content) if isinstance(item, Document) else None
            except UnusableError:
                continue
            if (
                alert
                and (key := (alert.sent.instant, alert.sender, alert.identifier)) not in identities
            ):
                identities.add(key)
                self.texts.append(write_alert(alert).decode())
        if not identities:
            raise SystemExit(f"{source} holds no alert.")
        days = sorted(key[0].astimezone(UTC).date() for key in identities)
        # A stray date far from the rest would thin every copy out.
        self.span = days[-1 - len(days) // 100] - days[len(days) // 100] + timedelta(days=1)
        self.span = min(self.span, timedelta(days=730))
        self._to_today = datetime.now(UTC).date() - max(set(days), key=days.count)

    def copy(self, number: int) -> Iterator[bytes]:
        shift = self._to_today - number * self.span

        @cache
        def day(text: str) -> str:
            try:
                return (datetime.fromisoformat(text) + shift).date().isoformat()
            except (ValueError, OverflowError):
                return text

        def longitude(match: re.Match[str]) -> str:
            return f"{float(match[0]) + number * 0.001:.{max(len(match[1] or ''), 3)}f}"

        @cache
        def moved(shape: str) -> str:
            return _LONGITUDE.sub(longitude, shape)

        def renamed(match: re.Match[str]) -> str:
            if match.string.endswith("identifier>", 0, match.start()):
                return f"{match[0]}.{number}"
            if "," in match[0]:
                return re.sub(r"(?=,\d{4}-\d\d-\d\dT)", f".{number}", match[0])
            return re.sub(r"(?=/[^/\s]+(?:\s|$))", f".{number}", match[0])

        for text in self.texts:
            text = _TIME.sub(lambda match: day(match[0]), _NAMED.sub(renamed, text))
            yield _SHAPE.sub(lambda match: moved(match[0]), text).encode()

    def write(self, folder: Path, alerts: int, first_copy: int = 0) -> int:
        """Gives the first copy that was not used."""
        copies = math.ceil(alerts / len(self.texts))
        for offset in range(copies):
            part = folder / f"{first_copy + offset:05}"
            part.mkdir(parents=True)
            wanted = range(alerts - offset * len(self.texts))
            for at, content in zip(wanted, self.copy(first_copy + offset), strict=False):
                (part / f"{at:06}.xml").write_bytes(content)
        return first_copy + copies


def made_up(number: int, areas: list[Area], references: str | None = None) -> Alert:
    instant = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(minutes=number)
    sent = Time(instant, instant.isoformat())
    info = Info(event="Made up", categories=["Other"], areas=areas)
    kind = "Update" if references else "Alert"
    alert = Alert("1.2", NAMESPACES["1.2"], f"made-up-{number}", "bench", sent, "Test", kind)
    alert.scope, alert.references, alert.infos = "Public", references, [info]
    return alert


def ring(vertices: int, lon: float = 0, lat: float = 0, radius: float = 1) -> str:
    turns = [2 * math.pi * (at % vertices) / vertices for at in range(vertices + 1)]
    return " ".join(
        f"{lat + radius * math.sin(turn):.7f},{lon + radius * math.cos(turn):.7f}" for turn in turns
    )


def many_areas(size: int) -> bytes:
    rings = (ring(8, at % 100, at // 100 / 10) for at in range(size))
    return write_alert(made_up(0, [Area("Area", [text]) for text in rings]))


def many_vertices(size: int) -> bytes:
    return write_alert(made_up(0, [Area("Area", [ring(size)])]))


def chain_message(number: int, is_update: bool) -> bytes:
    """An Update names the message whose number is one less."""
    last = made_up(number - 1, [])
    reference = f"bench,{last.identifier},{last.sent.text}" if is_update else None
    return write_alert(made_up(number, [Area("Area", [ring(8)])], reference))


def long_chain(size: int) -> bytes:
    """Newest first, so that every link has to wait for its target."""
    return b"".join(chain_message(number, number > 0) for number in reversed(range(size)))


def in_force(identifier: str) -> tuple[bytes, bytes]:
    """An alert that is in force now, and its Cancel."""
    now = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=1)
    alert, cancel = made_up(0, [Area("Area", [ring(8)])]), made_up(0, [])
    for message in alert, cancel:
        message.sent, message.status = Time(now, now.isoformat()), "Actual"
    alert.identifier, cancel.identifier = identifier, f"end-{identifier[::-1]}"
    cancel.msg_type, cancel.infos = "Cancel", []
    cancel.references = f"bench,{identifier},{now.isoformat()}"
    return write_alert(alert), write_alert(cancel)
