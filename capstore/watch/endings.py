"""Why a chain no longer covers a place."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from capstore.query.matches import tells_of_change
from capstore.watch.areas import ChainArea
from capstore.watch.coverage import UNNAMED
from capstore.watch.standing import Data, Standing, in_one_language


class Ending(NamedTuple):
    reason: str
    at: datetime
    why: str | None = None
    # The info that says so, if a message ended it.
    by: ChainArea | None = None

    def keys(self) -> Data:
        """Those of a message."""
        found: Data = {"reason": self.reason}
        if self.why:
            found["why"] = self.why
        if self.by:
            found["ended_by"] = _words(self.by)
        return found


def ending(
    areas: Sequence[ChainArea], told: Standing, place: str, at: datetime, *, is_watched: bool
) -> Ending:
    """`areas` are those of the chain, from the message that was told on."""
    if not is_watched:
        return Ending("removed", at)
    lasting = [area for area in areas if told.is_of(area) and area.is_current(at)]
    if lasting:
        # It was revised or placed anew, or the watch's filters were changed.
        has_moved = place != UNNAMED and all(place not in area.places for area in lasting)
        return Ending("removed", at, "moved" if has_moved else None)
    past = [
        area
        for area in areas
        if area.warns
        and area.match.ends_at <= at
        and (area.sent > told.sent or area.match.cap_alert_id in told.alert_ids)
        and (told.is_of(area) or (area.passes and _may_cover(area, place)))
    ]
    if not past:
        return Ending("removed", at)
    last = max(past, key=lambda area: (area.match.ends_at, area.sent))
    found = Ending(last.end_state, last.match.ends_at)
    if last.end_state not in ("superseded", "cancelled"):
        return found._replace(why="lost-contact" if last.loses_contact else None)
    successors = [
        area
        for area in areas
        if area.sent == found.at and area.match.cap_alert_id != last.match.cap_alert_id
    ]
    why, telling = _explained(successors, place)
    return found._replace(why=why, by=in_one_language(telling)[0] if telling else None)


def _may_cover(area: ChainArea, place: str) -> bool:
    return place in area.places or area.is_uncertain


def _explained(successors: list[ChainArea], place: str) -> tuple[str | None, list[ChainArea]]:
    """One message can end a warning here and go on with it there, so it is read for the place."""
    local = [area for area in successors if _may_cover(area, place)]
    # The filters leave it out, as when it is lowered. It is still a warning.
    if warnings := [area for area in local if area.warns]:
        return None, warnings
    if changed := [area for area in local if area.info and tells_of_change(area.info)]:
        return "upgraded", changed
    if clear := [area for area in local if _is_all_clear(area)]:
        return "all_clear", clear
    if not local and any(area.warns for area in successors):
        return "moved", []
    return None, local or [area for area in successors if area.message.alert.msg_type == "Cancel"]


def _is_all_clear(area: ChainArea) -> bool:
    return area.end_state == "all_clear" or "AllClear" in getattr(area.info, "response_types", ())


def _words(area: ChainArea) -> Data:
    alert, info = area.message.alert, area.info
    texts = {key: getattr(info, key, None) for key in ("headline", "description", "instruction")}
    return texts | {
        "identifier": alert.identifier,
        "msg_type": alert.msg_type,
        "note": alert.note,
        # A notice repeats those of the warning that it ends.
        "event": info.event if info and area.warns else None,
        "level": area.match.level if area.warns else None,
    }
