"""What every kind of source has in common."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple, Protocol

from capstore.derive import lists, sources
from capstore.derive.lists import CompleteList, Listed
from capstore.ingest import complete
from capstore.ingest.intake import Intake


class Polled(NamedTuple):
    """What came of one poll, beyond the outcomes in the intake's report."""

    # Why the source itself could not be read.
    failure: str | None = None
    # The server refused the client, or is overloaded, so it should be asked less often.
    back_off: bool = False
    # A complete source's list, or else why its answer was none, in words that name no address.
    found: CompleteList | None = None
    no_list: str | None = None
    # The alerts that a complete source brought anew.
    stored: Collection[Listed] = ()
    # Files that are still being written.
    growing: int = 0
    # When to poll again, if this poll came too early to ask and the next turn would be late.
    again_at: datetime | None = None


class Source(Protocol):
    """It lives as long as the runner, and holds no database connection between its steps."""

    def poll(self, intake: Intake) -> Polled: ...

    def close(self) -> None: ...


def note_poll(intake: Intake, name: str, parts: Sequence[Polled]) -> None:
    """Note the source's state, and its list if every part of that was read."""
    found = [part.found for part in parts if part.found]
    no_list = next((part.no_list for part in parts if part.no_list), None)
    has_failed = any(part.failure for part in parts)
    stored = {alert for part in parts for alert in part.stored}
    if len(found) == len(parts):
        complete.note(intake, name, whole := _joined(found))
        stored -= set(whole.listed)
    elif no_list and not has_failed and not any(part.growing for part in parts):
        complete.no_list(intake, name, no_list)
    with intake.database.connect() as connection:
        if stored:
            lists.adopt(connection, name, stored)
        sources.note_poll(connection, name, is_sound=not (has_failed or no_list), no_list=no_list)


def _joined(parts: list[CompleteList]) -> CompleteList:
    dates = [part.dated_at for part in parts if part.dated_at]
    unfetched = [part.unfetched_since for part in parts if part.unfetched_since]
    listed = {alert for part in parts for alert in part.listed}
    return CompleteList(
        parts[0].at, listed, True, min(dates, default=None), max(unfetched, default=None)
    )
