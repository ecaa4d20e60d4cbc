"""A message as JSON, within a size that receivers take."""

import json
import uuid
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

Data = dict[str, Any]

# Every body has fewer bytes. Standard Webhooks recommends this limit.
LIMIT = 20_000
# What the names of places may take before words are shortened for them.
_LEAST_ROOM_FOR_PLACES = 8_000
# In bytes of JSON. A longer name is a mistake in the file of places.
_LONGEST_PLACE = 1_000


def fitted(message: Data) -> list[Data]:
    """The message itself if it fits. No place is left out: many are split over several parts."""
    if _size(message) < LIMIT:
        return [message]
    names = message.get("places", [])
    places = [_start_of(name, _LONGEST_PLACE) for name in names]
    copies = 2 if message.get("alert", {}).get("places") == names else 1

    def with_places(whole: Data, some: list[str]) -> Data:
        alert = {"alert": whole["alert"] | {"places": some}} if copies == 2 else {}
        return whole | alert | ({"places": some} if names else {})

    bare = with_places(message, [])
    # The margin is for `part`, `parts` and `cut`.
    room = max(LIMIT - 100 - _size(bare), _LEAST_ROOM_FOR_PLACES)
    groups = list(_grouped(places, room // copies))
    parts = []
    for number, group in enumerate(groups, 1):
        part = with_places(message, group)
        if len(groups) > 1:
            part_id = uuid.uuid5(uuid.UUID(message["id"]), str(number))
            part |= {"id": str(part_id), "part": number, "parts": len(groups)}
        kept = {"id", "places", *(["alert.places"] if copies == 2 else [])}
        parts.append(_shortened(part, kept, [] if set(group) <= set(names) else ["places"]))
    return parts


def _size(value: Any) -> int:
    # The JSON is ASCII, so its characters are bytes.
    return len(json.dumps(value))


def _grouped(names: list[str], room: int) -> Iterator[list[str]]:
    group: list[str] = []
    used = 0
    for name in names:
        if group and used + _size(name) + 2 > room:
            yield group
            group, used = [], 0
        group.append(name)
        used += _size(name) + 2
    yield group


def _shortened(message: Data, kept: set[str], already_cut: list[str]) -> Data:
    """Texts and lists get one limit, the highest that fits, so that only the longest are cut."""

    def limited(limit: int) -> Data:
        cut = list(already_cut)

        def walk(value: Any, path: str) -> Any:
            if isinstance(value, dict):
                return {key: walk(x, f"{path}.{key}" if path else key) for key, x in value.items()}
            if path in kept or not isinstance(value, str | list) or _size(value) <= limit:
                return value
            cut.append(path)
            return _start_of(value, limit)

        short: Data = walk(message, "")
        return short | {"cut": cut} if cut else short

    too_high = bisect_left(range(LIMIT), True, key=lambda limit: _size(limited(limit)) >= LIMIT)
    return limited(too_high - 1)


def _start_of(value: Any, limit: int) -> Any:
    """As much of a text or a list as takes `limit` bytes. A cut text ends in an ellipsis."""
    if _size(value) <= limit:
        return value
    mark = "…" if isinstance(value, str) else []
    lengths = range(min(len(value), limit))
    too_long = bisect_left(lengths, True, key=lambda length: _size(value[:length] + mark) > limit)
    return value[: max(too_long - 1, 0)] + mark
