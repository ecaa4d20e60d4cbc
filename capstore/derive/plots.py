"""Stored areas as plots: how each is to be placed, once the conventions have had their say."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import NamedTuple

from capstore.cap.model import Area, Info, Pair
from capstore.cap.places import EventLocation, event_locations, stored_circle, swapped
from capstore.conventions.kinds import Convention, Plot
from capstore.conventions.table import CONVENTIONS
from capstore.db import statements
from capstore.db.connection import Connection, array
from capstore.derive.gazetteer import Gazetteer
from capstore.derive.linked_shapes import LinkedShapes

_SQL = statements.load(__file__)
_RULES = [rule for rule in CONVENTIONS.values() if rule.moves_places]
_PARAMETERS = [name.upper() for rule in _RULES if rule.coding for name in rule.coding.parameters]
# An area with shapes is simply those, unless it has such a geocode or such a convention is on.
DRAWN_BY = frozenset(name for rule in _RULES if rule.drawing for name in rule.drawing.geocodes)
DRAW_ALL = [rule.name for rule in _RULES if rule.drawing and not rule.drawing.geocodes]

InfoKey = tuple[int, int]


@dataclass(eq=False)
class LinkedPlot(Plot):
    """Its area has the shapes that were fetched from links."""

    is_whole: bool = True


class InfoPlots(NamedTuple):
    """The areas of one info."""

    key: InfoKey
    # When the alert was sent, which picks the edition of its boundaries.
    day: date
    # By area_id.
    plots: dict[int, Plot]


class Survey:
    """What the tables say about the places of some alerts."""

    def __init__(self, connection: Connection, gazetteer: Gazetteer, ids: Sequence[int]) -> None:
        self._connection = connection
        self._gazetteer = gazetteer
        self._params = {"ids": array(ids), "drawn_by": list(DRAWN_BY), "names": _PARAMETERS}
        self._alerts = {
            alert_id: ([rule for rule in _RULES if rule.name in names], day)
            for alert_id, names, day in connection.execute(_SQL["alerts"], self._params)
        }
        self._linked = LinkedShapes(connection, ids)
        self._parameters: defaultdict[InfoKey, dict[int, Pair]] = defaultdict(dict)
        for row in connection.execute(_SQL["parameters"], self._params):
            self._parameters[row[:2]][row[2]] = Pair(*row[3:])

    def sites(self) -> Iterator[InfoPlots]:
        rows = self._connection.execute(_SQL["areas"], self._params, binary=True).fetchall()
        wanted = {"ids": array(list({code for row in rows for code in row[5]}))}
        geocodes = {
            row[0]: Pair(*row[1:]) for row in self._connection.execute(_SQL["geocodes"], wanted)
        }
        codes = {code_id: self._gazetteer.code(pair) for code_id, pair in geocodes.items()}
        for key, group in groupby(rows, lambda row: row[:2]):
            plots, linked = {}, {}
            for _, _, area_id, polygons, circles, code_ids in group:
                area = Area("", polygons, [stored_circle(*circle) for circle in circles])
                area.geocodes = [geocodes[code_id] for code_id in code_ids]
                has_shapes = polygons or circles
                plots[area_id] = Plot(area, () if has_shapes else [codes[n] for n in code_ids])
                if found := self._linked.of((*key, area_id), area, code_ids):
                    linked[area_id] = found
            rules, day = self._alerts[key[0]]
            site = InfoPlots(key, day, plots)
            for rule in rules:
                self._apply(rule, site)
            for area_id, (shapes, is_whole) in linked.items():
                # While only some of its zones have come, boundaries may cover more of the area.
                lacking = () if is_whole else plots[area_id].codes
                if not self._gazetteer.editions(lacking, day):
                    drawn = Area("", shapes.polygons, shapes.circles)
                    plots[area_id] = LinkedPlot(drawn, lacking, shapes.holes, is_whole=is_whole)
            yield site

    def _apply(self, rule: Convention, site: InfoPlots) -> None:
        """A plot notes the convention only if that made a difference to it."""
        plots = list(site.plots.values())
        if rule.drawing and (not rule.drawing.geocodes or any(p.area.geocodes for p in plots)):
            before = [(plot.holes, plot.swapped, plot.cut_to) for plot in plots]
            rule.drawing.change(plots)
            for plot, was in zip(plots, before, strict=True):
                if (plot.holes, plot.swapped, plot.cut_to) != was:
                    plot.conventions.append(rule.name)
        for plot in plots:
            if rule.coding and plot.codes:
                parameters = list(self._parameters.get(site.key, {}).values())
                codes = rule.coding.pick(plot.codes, parameters, self._gazetteer)
                if codes is not plot.codes:
                    old, new = (self._gazetteer.editions(x, site.day) for x in (plot.codes, codes))
                    if {item.digest for item in old} != {item.digest for item in new}:
                        plot.conventions.append(rule.name)
                    plot.codes = codes

    def event_locations(self) -> Iterator[tuple[InfoKey, EventLocation]]:
        for key, parameters in self._parameters.items():
            rules = self._alerts[key[0]][0]
            for parameter_id, pair in parameters.items():
                if ":" in pair.name and (text := _as_meant(pair.value, rules)):
                    for found in event_locations(Info(parameters=[Pair(pair.name, text)]), (), []):
                        yield key, found._replace(parameter_id=parameter_id)


def _as_meant(coordinates: str, rules: list[Convention]) -> str:
    """An event location's coordinates are read as those of an area would be."""
    plot = Plot(Area(polygons=[coordinates]), ())
    for rule in rules:
        if rule.drawing:
            rule.drawing.change([plot])
    return swapped(coordinates) if plot.swapped else coordinates
