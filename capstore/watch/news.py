"""What each place is to be told of one chain at one moment. The live watch and replay share it.

It compares states and follows no events, so nothing is missed while no runner is there.
"""

import json
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from capstore.watch.areas import ChainArea
from capstore.watch.coverage import UNNAMED, Coverage
from capstore.watch.endings import ending
from capstore.watch.rule import WatchRule
from capstore.watch.standing import Data, Standing, changes, in_one_language, standing

Areas = tuple[ChainArea, ...]


@dataclass(frozen=True, eq=False)
class Told:
    """What some places were last told of a chain."""

    standing: Standing
    places: frozenset[str]
    id: uuid.UUID = field(default_factory=uuid.uuid4)


class News(NamedTuple):
    # When it happened, which orders the messages of one look.
    at: datetime
    # A message, but for its id.
    data: Data


class _Cover(NamedTuple):
    areas: Areas
    # If not, the areas have no place, or only a part of theirs, and so can't be tested.
    is_certain: bool


@dataclass
class _Group:
    """Places that have the same news."""

    keys: Data
    is_certain: bool
    places: set[str] = field(default_factory=set)
    areas: dict[ChainArea, None] = field(default_factory=dict)


class ChainComparison:
    """`areas` must hold all that is current, and the chain's messages from those told on.

    `brief` are the alerts that came and went unseen. `news` and `told` are the result.
    """

    def __init__(
        self,
        rule: WatchRule,
        coverage: Coverage,
        areas: Sequence[ChainArea],
        told: Sequence[Told],
        at: datetime,
        brief: Collection[int] = (),
    ) -> None:
        self._rule, self._coverage, self._areas, self._at = rule, coverage, areas, at
        self.news: list[News] = []
        self.told: list[Told] = []
        before: defaultdict[str, tuple[Told, ...]] = defaultdict(tuple)
        for item in told:
            for place in item.places:
                before[place] += (item,)
        covers = self._covers([area for area in areas if area.is_current(at)], before.keys())
        kept = self._tell_covered(covers, before)
        self.told += [
            item if places == item.places else Told(item.standing, frozenset(places))
            for item, places in kept.items()
        ]
        # What was told for want of a place is not over when it gets one.
        over = before.keys() - covers.keys() - ({UNNAMED} if covers else set())
        self._tell_endings({place: _highest(before[place]).standing for place in over})
        self._tell_brief(brief, before.keys() | covers.keys())

    def _covers(self, areas: list[ChainArea], told: Collection[str]) -> dict[str, _Cover]:
        areas = [area for area in areas if area.passes]
        by_place: defaultdict[str, Areas] = defaultdict(tuple)
        for area in areas:
            for place in area.places:
                by_place[place] += (area,)
        covers = {place: _Cover(found, True) for place, found in by_place.items()}
        if uncertain := tuple(area for area in areas if area.is_uncertain):
            # When in doubt, a warning that was told goes on.
            doubted = {x for x in told if x != UNNAMED and self._coverage.is_watched(x)}
            is_wanted = self._rule.filters.include_unplaced or UNNAMED in told
            if is_wanted and not covers and not doubted:
                doubted = {UNNAMED}
            covers = dict.fromkeys(doubted, _Cover(uncertain, False)) | covers
        if not self._rule.waits_for_start:
            return covers
        shown = {}
        for place, cover in covers.items():
            begun = tuple(x for x in cover.areas if self._rule.start_of(x.match) <= self._at)
            # Once told, a warning is followed even while its Update is yet to start.
            if begun or place in told:
                shown[place] = cover._replace(areas=begun or cover.areas)
        return shown

    def _standing(self, areas: Iterable[ChainArea], is_certain: bool) -> Standing:
        return standing(list(areas), self._at, is_certain=is_certain, base_url=self._rule.base_url)

    def _tell_covered(
        self, covers: dict[str, _Cover], before: dict[str, tuple[Told, ...]]
    ) -> dict[Told, set[str]]:
        """Gives the places that have no news, by what they were told."""
        alike: defaultdict[tuple[_Cover, tuple[Told, ...]], set[str]] = defaultdict(set)
        for place, cover in covers.items():
            alike[cover, before.get(place, ())].add(place)
        kept: defaultdict[Told, set[str]] = defaultdict(set)
        groups: dict[str, _Group] = {}
        for (cover, told), places in alike.items():
            areas = in_one_language(cover.areas)
            new = self._standing(areas, cover.is_certain)
            if (keys := self._change(new, told)) is None:
                if len(told) == 1 and told[0].standing.marks:
                    kept[told[0]] |= places
                else:
                    self.told.append(Told(new, frozenset(places)))
                continue
            same = json.dumps([new.infos, cover.is_certain, keys])
            group = groups.setdefault(same, _Group(keys, cover.is_certain))
            group.places |= places
            group.areas |= dict.fromkeys(areas)
        for group in groups.values():
            new = self._standing(group.areas, group.is_certain)
            self._post(max(area.sent for area in group.areas), new.news, group.places, group.keys)
            self.told.append(Told(new, frozenset(group.places)))
        return kept

    def _change(self, new: Standing, told: tuple[Told, ...]) -> Data | None:
        """The keys that say what has changed. None if there is nothing to tell."""
        if not told:
            return _started()
        old = _highest(told).standing
        known = {key: name for item in told for key, name in item.standing.identifiers.items()}
        # A late message can join two chains, and so replace one that was told by itself.
        is_other_message = (
            new.lead_id not in {item.standing.lead_id for item in told}
            or new.identifiers.keys() - known.keys()
            or any(item.standing.lead_id not in new.alert_ids for item in told)
        )
        if not is_other_message and not changes(old, new, self._at, in_full=False):
            return None
        return {
            "change": "updated",
            "replaces": sorted(name for key, name in known.items() if key not in new.identifiers),
            "changes": changes(old, new, self._at, in_full=True),
            "before": old.in_brief(),
        }

    def _tell_endings(self, told: dict[str, Standing]) -> None:
        # Places that the same areas touch have the same ending.
        alike: defaultdict[object, list[str]] = defaultdict(list)
        for place, old in told.items():
            touching = tuple(place in area.places for area in self._areas)
            alike[id(old), touching, self._coverage.is_watched(place), place == UNNAMED].append(
                place
            )
        groups: dict[str, tuple[News, set[str], dict[str, None]]] = {}
        for places in alike.values():
            old, is_watched = told[places[0]], self._coverage.is_watched(places[0])
            end = ending(self._areas, old, places[0], self._at, is_watched=is_watched)
            last = (
                {}
                if end.reason == "removed"
                else {"state": end.reason, "ends_at": end.at.isoformat()}
            )
            data: Data = old.news | {"alert": old.alert | last, "change": "ended"} | end.keys()
            if self._areas:
                data["chain_id"] = data["alert"]["chain_id"] = self._areas[0].match.chain_id
            same = json.dumps([old.lead_id, old.infos, end.keys(), last])
            _, all_places, names = groups.setdefault(same, (News(end.at, data), set(), {}))
            all_places.update(places)
            names |= dict.fromkeys(old.alert["area_desc"].split("; "))
        for (at, data), all_places, names in groups.values():
            data["alert"]["area_desc"] = "; ".join(names)
            self._post(at, data, all_places, {"also": []})

    def _tell_brief(self, brief: Collection[int], known: Collection[str]) -> None:
        """Each place hears of the last such message that covered it, and then of the ending."""
        found = [
            area
            for area in self._areas
            if area.match.cap_alert_id in brief
            and self._rule.start_of(area.match) < area.match.ends_at <= self._at
        ]
        alike: defaultdict[_Cover, set[str]] = defaultdict(set)
        for place, cover in self._covers(found, ()).items():
            if place not in known:
                last = cover.areas[-1].match.cap_alert_id
                areas = tuple(area for area in cover.areas if area.match.cap_alert_id == last)
                alike[cover._replace(areas=areas)].add(place)
        for cover, places in alike.items():
            was = self._standing(in_one_language(cover.areas), cover.is_certain)
            self._post(cover.areas[0].sent, was.news, places, _started())
            self._tell_endings(dict.fromkeys(places, was))

    def _post(self, at: datetime, news: Data, places: Iterable[str], keys: Data) -> None:
        names = {"places": self._coverage.in_order(places)}
        data = news | {"alert": news["alert"] | names, **names, "watch": self._rule.name} | keys
        self.news.append(News(at, data))


def _started() -> Data:
    # Released programs may count on the empty list.
    return {"change": "started", "replaces": []}


def _highest(told: tuple[Told, ...]) -> Told:
    """Of chains that have merged, it is the one whose lowering or ending is the greatest news."""
    return max(told, key=lambda item: (item.standing.rank, item.standing.sent))


def messages(news: Iterable[News]) -> list[Data]:
    """Those of one look, in order. At one moment endings come first, as the last word holds."""
    ordered = [item.data for item in sorted(news, key=_order)]
    for data in ordered:
        if data.get("why") == "upgraded":
            _name_successor(data, ordered)
    return [{"id": str(uuid.uuid4()), "change": data["change"]} | data for data in ordered]


def _order(item: News) -> tuple[object, ...]:
    alert = item.data["alert"]
    return item.at, item.data["change"] != "ended", alert["identifier"], item.data["places"]


def _name_successor(ended: Data, others: list[Data]) -> None:
    """The warning that an upgrade leads to is a chain of its own, which nothing links to it."""
    was = ended["alert"]
    for other in others:
        alert = other["alert"]
        if (
            other["change"] == "started"
            and alert["sender"] == was["sender"]
            and set(ended["places"]) <= set(other["places"])
            and set(alert["hazards"]) & set(was.get("hazards", ()))
        ):
            words = {key: other[key] for key in ("description", "instruction")}
            named = ("identifier", "msg_type", "event", "level", "headline")
            ended["ended_by"] = {key: alert[key] for key in named} | words | {"note": None}
            return
