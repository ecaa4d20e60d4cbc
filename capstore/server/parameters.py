"""A request's query, checked, and the filters in it."""

import copy
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, replace
from datetime import datetime, tzinfo
from typing import Any, ClassVar, Self
from urllib.parse import urlencode

from capstore.common.text import quoted, suggestion
from capstore.common.times import parse_time, zone_named
from capstore.errors import UsageError
from capstore.query.filters import Filters
from capstore.query.public import Span

# Every filter, but none that would have the server read a file.
FILTERS = {
    item.name: item.metadata
    for item in fields(Filters)
    if "FILE" not in (item.metadata["metavar"] or "") and not item.name.startswith("places_")
}
SELECTING = (*FILTERS, "datetime")
_FLAGS = {"": True, "true": True, "1": True, "false": False, "0": False}
_LONGEST = 1000


class Parameters:
    """A name may have dashes, as on the command line, or underscores, as in Python."""

    # Those whose values may be longer than usual.
    longest: ClassVar[Mapping[str, int]] = {}

    def __init__(self, pairs: Iterable[tuple[str, str]], known: Collection[str]) -> None:
        self._values: dict[str, list[str]] = {}
        # Some clients add their own parameters again to a link that already has them.
        for given, value in dict.fromkeys(pairs):
            name = given.replace("-", "_")
            if name not in known:
                advice = suggestion(name, known) if known else "This address takes none."
                raise UsageError(f"The parameter {quoted(given)} is unknown. {advice}")
            if len(value) > self.longest.get(name, _LONGEST) or "\0" in value:
                raise UsageError(f"{name} is too long, or is not text.")
            self._values.setdefault(name, []).append(value)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def only(self, *names: str) -> Self:
        part = copy.copy(self)
        part._values = {name: values for name, values in self._values.items() if name in names}
        return part

    def without(self, *names: str) -> Self:
        return self.only(*self._values.keys() - names)

    def canonical(self) -> str:
        """The same for the same parameters in any order."""
        return repr(sorted(self._values.items()))

    def each(self, name: str) -> list[str]:
        return self._values.get(name, [])

    def one(self, name: str) -> str | None:
        values = self.each(name)
        if len(values) > 1:
            raise UsageError(f"{name} may be given only once.")
        return values[0] if values else None

    def number(self, name: str, least: int, most: int, default: int | None = None) -> int:
        text = self.one(name)
        if text is None and default is not None:
            return default
        if not re.fullmatch(r"-?[0-9]{1,18}", text or "") or not least <= int(text or 0) <= most:
            raise UsageError(f"{name} takes a whole number from {least:,} to {most:,}.")
        return int(text or 0)

    def size(self, most: int, default: int) -> int:
        """`limit`. The standard has a larger one count as the largest, and be no error."""
        return min(self.number("limit", 1, 10**18, default), most)

    def choice(self, name: str, choices: Collection[str]) -> str | None:
        if (text := self.one(name)) is not None and text.lower() not in choices:
            raise UsageError(f"{name}: {quoted(text)} is unknown. {suggestion(text, choices)}")
        return text and text.lower()

    def flag(self, name: str) -> bool:
        return name in self and _FLAGS[self.choice(name, _FLAGS) or ""]

    def query(self, **changes: object) -> str:
        """For a link: the same parameters with some changed, and those set to None left out."""
        values = self._values | {name: [str(value)] for name, value in changes.items()}
        kept = {name: value for name, value in values.items() if changes.get(name, 0) is not None}
        return f"?{urlencode(kept, doseq=True, safe=':,/')}" if kept else ""

    def filters(self, zone: tzinfo) -> tuple[Filters, Span | None]:
        """What is in force now, unless they give a time, a span or a state."""
        given: dict[str, Any] = {"timezone": zone}
        for name in FILTERS.keys() & self._values.keys() - {"limit"}:
            if FILTERS[name]["metavar"] is None:
                given[name] = self.flag(name)
            else:
                given[name] = self._values[name] if FILTERS[name]["many"] else self.one(name)
        for name in {"at", "since", "until"} & given.keys():
            given[name] = with_plus(given[name])
        try:
            zone = zone_named(re.sub(r"^ (?=\d)", "+", self.one("timezone") or "") or zone)
        except UsageError as error:
            raise UsageError(f"timezone: {error}") from None
        given["timezone"] = zone
        if "bbox" in given:
            given["bbox"] = _flat_box(given["bbox"])
            # The standard has a box match what has no geometry.
            given.setdefault("include_unplaced", True)
        filters = Filters(**given)
        if (text := self.one("datetime")) is None:
            timed = filters.current or filters.at is not None or filters.state is not None
            return filters if timed else replace(filters, active=True), None
        interval = "/" in text and not re.fullmatch(r"\d{4}/\d\d?/\d\d?[^/]*", text)
        for name in ("at", "active", "current", "underway", "state") if interval else ("at",):
            if given.get(name):
                raise UsageError(f"This datetime can't go with {name}. Give only one of them.")
        if interval:
            return filters, _span(text, zone)
        return replace(filters, at=_instant(text, zone)), None


def with_plus(text: str) -> str:
    """A + that was not percent-encoded arrives as a space."""
    return re.sub(r"(\d:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text)


def _instant(text: str, zone: tzinfo) -> datetime:
    # RFC 3339 has leap seconds, and Python does not.
    text = re.sub(r"(?<=[Tt]\d\d:\d\d:)60", "59", with_plus(text))
    return parse_time(text, zone, "datetime")[0]


def _span(text: str, zone: tzinfo) -> Span:
    start, _, end = text.partition("/")
    # Clients write the calendar's first and last years for an open end.
    since = (
        None if start in ("", "..") or start[:5] in ("0000-", "0001-") else _instant(start, zone)
    )
    until = None if end in ("", "..") or end[:5] == "9999-" else _instant(end, zone)
    if since and until and since > until:
        raise UsageError("datetime: the interval ends before it starts.")
    return since, until


def _flat_box(text: str) -> str:
    """Without the heights that the standard allows."""
    numbers = text.split(",")
    if len(numbers) == 6 and all(re.fullmatch(r"[-+ ]?[\d.]+([eE]-?\d+)?", n) for n in numbers):
        return ",".join(numbers[:2] + numbers[3:5])
    return text


def reworded(error: UsageError) -> str:
    """With parameters in place of the command line's options."""
    return re.sub(r"(?<![\w'-])--([a-z][a-z-]*)", lambda m: m[1].replace("-", "_"), str(error))
