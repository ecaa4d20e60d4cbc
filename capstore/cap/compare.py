"""Whether two messages say the same, whatever their layout."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from capstore.cap import lists
from capstore.cap.model import Alert, Pair, Time
from capstore.geo.notation import tidy

# The password is ignored so that an exported alert is a duplicate of its source.
_IGNORED = ("namespace", "password", "references", "variant")


def same_content(first: Alert, second: Alert) -> bool:
    return bool(_essence(first) == _essence(second) and _targets(first) == _targets(second))


def same_but_for_expires(first: Alert, second: Alert) -> bool:
    first, second = (
        replace(alert, infos=[replace(info, expires=None) for info in alert.infos])
        for alert in (first, second)
    )
    return same_content(first, second)


def plainly_different(first: Alert, second: Alert) -> bool:
    """Whether they have no event or no place in common, so that neither is an edit of the other."""
    return any(
        one and other and one.isdisjoint(other)
        for one, other in ((_events(first), _events(second)), (_places(first), _places(second)))
    )


def likeness(first: Alert, second: Alert) -> tuple[int, ...]:
    """Greater the more it seems that one is an edit of the other."""
    shared = (len(part(first) & part(second)) for part in (_places, _events, _texts))
    return not plainly_different(first, second), *shared


def _events(alert: Alert) -> set[str]:
    return {_essence(info.event).lower() for info in alert.infos}


def _places(alert: Alert) -> set[str]:
    areas = [area for info in alert.infos for area in info.areas]
    shapes = {tidy(shape) for area in areas for shape in area.polygons + area.circles}
    return shapes | {f"{pair.name}={pair.value}" for area in areas for pair in area.geocodes}


def _texts(alert: Alert) -> set[str]:
    areas = {area.description for info in alert.infos for area in info.areas}
    texts = (
        (i.headline, i.description, i.instruction, i.severity, i.language) for i in alert.infos
    )
    return areas | {text for some in texts for text in some if text}


def _targets(alert: Alert) -> list[Any]:
    return [_essence([item.sender, item.identifier, item.sent]) for item in lists.references(alert)]


def _essence(value: Any, name: str = "") -> Any:
    if isinstance(value, str):
        if name in ("polygons", "circles"):
            return tidy(value)
        return ("" if name == "deref_uri" else " ").join(value.split())
    if isinstance(value, Time):
        return value.instant
    if isinstance(value, Pair):
        return _essence([value.name, value.value])
    if isinstance(value, list):
        return [_essence(item, name) for item in value]
    if is_dataclass(value):
        names = [field.name for field in fields(value) if field.name not in _IGNORED]
        return [_essence(_written(value, name), name) for name in names]
    return value


def _written(model: Any, name: str) -> Any:
    """A value as regenerated CAP gives it."""
    value = getattr(model, name)
    return value or {"scope": "Public", "mime_type": "application/octet-stream"}.get(name, value)
