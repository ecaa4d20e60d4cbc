"""The filters as SQL over the layer views, which is all that a read-only login can see."""

from dataclasses import fields
from typing import Any

from psycopg import sql

from capstore.common import languages
from capstore.common.text import printable, quoted
from capstore.common.times import zone_named
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filter_sql import Condition, as_codes
from capstore.query.filter_values import Binder
from capstore.query.filters import Filters, Joint, given
from capstore.query.place import outlines_of

_CONDITIONS: dict[str, Condition] = {
    item.name: item.metadata["sql"]
    for item in fields(Filters)
    if isinstance(item.metadata["sql"], Condition) and item.metadata["sql"].view
} | {name: Condition(as_codes(), "", f"{name} IN ({{}})") for name in ("status", "scope")}
_PLACE = [item.name for item in fields(Filters) if item.metadata["sql"] is Joint.PLACE]
_HONOURED = (*_CONDITIONS, *_PLACE, "active", "current", "timezone", "language")
_DEFAULTS = {"status": "status = 'Actual'", "scope": "scope = 'Public'"}

# An area touches a place with its surface or its points, and these are in two views.
_TOUCHES = """EXISTS (SELECT FROM (
    SELECT info_id, area_id, geom FROM cap.alert_area WHERE cap_alert_id = {row}.cap_alert_id
    UNION ALL
    SELECT info_id, area_id, geom FROM cap.alert_point WHERE cap_alert_id = {row}.cap_alert_id
  ) AS part WHERE {same} GROUP BY part.area_id HAVING {touches})"""
# Of the rows that say the same of the same place, only those in the best language stay. So a
# place, level or severity that only another language gives is still shown.
_ONE_LANGUAGE = """language = (SELECT other.language FROM cap.{view} AS other
  WHERE other.cap_alert_id = {view}.cap_alert_id
  AND (other.severity_rank, other.starts_at, other.ends_at)
    = ({view}.severity_rank, {view}.starts_at, {view}.ends_at)
  AND other.level IS NOT DISTINCT FROM {view}.level
  AND {conditions}
  ORDER BY other.geom IS DISTINCT FROM {view}.geom, {preference}other.info_id LIMIT 1)"""


class Subsets:
    """Makes the condition that QGIS calls a layer's filter."""

    def __init__(self, filters: Filters) -> None:
        values = given(filters)
        if refused := [name for name in values if name not in _HONOURED]:
            options = " or ".join(f"--{name.replace('_', '-')}" for name in refused)
            raise UsageError(
                f"A QGIS project reads the live views, and can't filter them by {options}. "
                "Leave that out, or export a gpkg."
            )
        binder = Binder(Audience.PUBLIC, [], zone_named(filters.timezone))
        self._conditions = _DEFAULTS | {
            name: view.format(*map(_literals, read(values[name], name, binder)))
            for name, (read, _, view) in _CONDITIONS.items()
            if view and name in values
        }
        self._places = outlines_of(filters)
        self._include_unplaced = filters.include_unplaced
        self._languages = Conditions(Filters(language=filters.language), Audience.PUBLIC).languages
        # The active and current views are quicker, but hold Actual, Public alerts only.
        self.fits_live_views = "status" not in values and "scope" not in values

    def of(self, view: str, *extra: str) -> str:
        language = _ONE_LANGUAGE.format(
            view=view,
            conditions=self.in_any_language(view, *extra, row="other"),
            preference=self._preference(),
        )
        return f"{self.in_any_language(view, *extra)}\nAND {language}"

    def in_any_language(self, view: str, *extra: str, row: str = "") -> str:
        return " AND ".join([*extra, *self._conditions.values(), *self._place(view, row or view)])

    def _place(self, view: str, row: str) -> list[str]:
        if not self._places:
            return []
        same = f"part.info_id = {row}.info_id"
        if not view.startswith("event"):
            same += f" AND part.area_id IS NOT DISTINCT FROM {row}.area_id"
        touches = " AND ".join(
            f"bool_or(ST_Intersects(part.geom, {_literals(shape)}::geometry))"
            for shape in self._places
        )
        if self._include_unplaced:
            touches += " OR count(part.geom) = 0"
        return [_TOUCHES.format(row=row, same=same, touches=touches)]

    def _preference(self) -> str:
        if not (tags := languages.fallbacks(self._languages)):
            return ""
        return languages.rank_sql("other.language", f"ARRAY[{_literals(tags)}]") + ", "


def _literals(value: Any) -> str:
    items = value if isinstance(value, list) else [value]
    text = ", ".join(sql.Literal(item).as_string().strip() for item in items)
    if printable(text) != text:
        raise UsageError(f"A QGIS project can't hold the control character in {quoted(text)}.")
    return text
