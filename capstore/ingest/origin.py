"""How one source's input is to be treated."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

from capstore.errors import UsageError
from capstore.text import one_line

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


def source_name(text: str | None) -> str | None:
    if text is None:
        return None
    if not 0 < len(name := one_line(text)) <= _LONGEST_NAME:
        raise UsageError(f"A source's name must have 1 to {_LONGEST_NAME} characters.")
    return name
