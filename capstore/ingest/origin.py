"""How one source's input is to be treated."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo
from functools import cached_property

from capstore.common.text import one_line, quoted
from capstore.common.times import parse_duration, zone_name, zone_named
from capstore.derive.lists import HOLD_OFF
from capstore.derive.senders import fits, sender_pattern
from capstore.errors import UsageError

# A name is a key in an index, which has a limit.
_LONGEST_NAME = 600


@dataclass(frozen=True, kw_only=True)
class Origin:
    # Ingests with no name count as one source.
    name: str | None = None
    # For times that have no offset.
    zone: tzinfo = UTC
    strict: bool = False
    # Whether other content under a known identity replaces what this source brought.
    revise: bool = False
    # Whether it replaces what any source brought, as `rejected accept` has it.
    overrule: bool = False
    # Patterns for whom it may speak; None for anyone.
    senders: Sequence[str] | None = None
    # intact or trusted.
    required_signature: str | None = None
    # How long a doubtful withdrawal waits.
    hold_off: timedelta = HOLD_OFF

    @cached_property
    def zone_name(self) -> str:
        return zone_name(self.zone)

    def may_speak_for(self, sender: str) -> bool:
        return self.senders is None or any(fits(sender, pattern) for pattern in self.senders)


def checked_origin(
    name: str | None,
    timezone: tzinfo | str | None,
    strict: bool,
    revise: bool,
    senders: str | Sequence[str] | None,
    require_signature: bool | str | None,
    hold_off: timedelta | str | float | None = None,
) -> Origin:
    return Origin(
        name=source_name(name),
        zone=zone_named(timezone),
        strict=strict,
        revise=revise,
        senders=sender_patterns(senders),
        required_signature=required_verdict(require_signature),
        hold_off=hold_off_span(hold_off),
    )


def hold_off_span(given: timedelta | str | float | None) -> timedelta:
    """A bare number counts seconds, and 0 turns it off."""
    if given is None:
        return HOLD_OFF
    text = f"{given.total_seconds():f}" if isinstance(given, timedelta) else str(given).strip()
    if re.fullmatch(r"0+(\.0+)? ?[smhd]?", text):
        return timedelta(0)
    return parse_duration(f"{text}s" if re.fullmatch(r"[\d.]+", text) else text, "--hold-off")


def sender_patterns(given: str | Sequence[str] | None) -> list[str] | None:
    if given is None:
        return None
    if not given:
        raise UsageError("--senders is empty. Give a pattern, or leave it out.")
    return [sender_pattern(text) for text in ([given] if isinstance(given, str) else given)]


def required_verdict(given: bool | str | None) -> str | None:
    """True asks for no more than an intact signature."""
    if not isinstance(given, str):
        return "intact" if given else None
    if given.lower() not in ("intact", "trusted"):
        raise UsageError(f"--require-signature: {quoted(given)} is unknown. Use intact or trusted.")
    return given.lower()


def source_name(text: str | None) -> str | None:
    if text is None:
        return None
    if not 0 < len(name := one_line(text)) <= _LONGEST_NAME:
        raise UsageError(f"A source's name must have 1 to {_LONGEST_NAME} characters.")
    return name
