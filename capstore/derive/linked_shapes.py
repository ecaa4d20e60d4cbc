"""The shapes that alerts have behind links: noting the links, and using what was fetched."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from capstore.cap.from_json.geometry import AreaShapes
from capstore.cap.model import Area
from capstore.cap.publishers.wis2 import Zone
from capstore.cap.shape_links import read_shapes
from capstore.db import statements
from capstore.db.connection import Connection, array, scalar
from capstore.errors import InputError

_SQL = statements.load(__file__)


class LinkedShape(NamedTuple):
    shapes: AreaShapes
    # False if the area has more geocodes than zones have come.
    is_whole: bool


class _Fetched(NamedTuple):
    geo_code_ids: list[int] | None
    area_key: str | None
    info_ids: list[int]
    shapes: AreaShapes


def note(connection: Connection, links: Iterable[tuple[int, str]]) -> None:
    """Each alert's id with a link from its parameters."""
    if pairs := list(links):
        ids, urls = zip(*pairs, strict=True)
        connection.execute(_SQL["note"], {"ids": array(ids), "urls": list(urls)})


def note_zone(connection: Connection, alert_id: int, zone: Zone, *, again: bool) -> None:
    """With `again`, it is fetched even if it has been before."""
    connection.execute(_SQL["note_zone"], {"id": alert_id, "again": again, **zone._asdict()})


def among(connection: Connection, ids: Sequence[int]) -> list[int]:
    """Those of these alerts for which a shape has been fetched."""
    found: list[int] = scalar(connection, _SQL["among"], {"ids": array(ids)})
    return found


class LinkedShapes:
    """Those of some alerts. It holds one alert's at a time."""

    def __init__(self, connection: Connection, ids: Sequence[int]) -> None:
        self._connection = connection
        self._ids = set(among(connection, ids))
        self._held: tuple[int, list[_Fetched]] = 0, []

    def of(
        self, key: tuple[int, int, int], area: Area, code_ids: Iterable[int]
    ) -> LinkedShape | None:
        """`key` is the area's cap_alert_id, info_id and area_id."""
        alert_id, info_id, area_id = key
        if alert_id not in self._ids or area.polygons or area.circles:
            return None
        fetched = self._fetched(alert_id)
        if named := [item.shapes for item in fetched if info_id in item.info_ids]:
            return LinkedShape(_joined(named), True)
        wanted = sorted(set(code_ids))
        zones: list[AreaShapes] = []
        for item in fetched:
            is_its = item.geo_code_ids == wanted and item.area_key in (None, f"{info_id}.{area_id}")
            if is_its and item.shapes not in zones:
                zones.append(item.shapes)
        # An area may list the same places in several schemes.
        most = max(Counter(pair.name for pair in set(area.geocodes)).values(), default=0)
        return LinkedShape(_joined(zones), len(zones) >= most) if zones else None

    def _fetched(self, alert_id: int) -> list[_Fetched]:
        if self._held[0] != alert_id:
            self._held = alert_id, []
            rows = self._connection.execute(_SQL["fetched"], {"id": alert_id}, binary=True)
            for _, code_ids, area_key, info_ids, content in rows:
                with suppress(InputError):
                    shapes = read_shapes(content)
                    self._held[1].append(_Fetched(code_ids, area_key, info_ids, shapes))
        return self._held[1]


def _joined(parts: list[AreaShapes]) -> AreaShapes:
    return AreaShapes(
        polygons=[text for part in parts for text in part.polygons],
        holes=[text for part in parts for text in part.holes],
        circles=[text for part in parts for text in part.circles],
    )
