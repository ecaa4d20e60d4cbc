"""What a watch tells, and when. The alerts and places are made up."""

import random
import time

import pytest

import capstore
from tests.support.alerts import area, feed
from tests.support.chains import expected_chains
from tests.support.checks import load_boxes, sql
from tests.support.running import soon
from tests.support.watching import PLACES, Watching, at, message, warning

ALL = "North Middle South"


@pytest.fixture
def watch(store, tmp_path):
    return Watching(store, tmp_path)


def test_a_warning_is_told_as_it_is_issued_and_raising_it_ends_nothing(watch):
    assert watch.told(message("a", -9, warning("North", severity="Moderate"))) == [
        "started a: North"
    ]
    raised = warning("North", severity="Extreme", effective=at(300))
    assert watch.told(message("b", -8, raised, replaces=[("a", -9)])) == [
        "updated b raised times: North"
    ]
    (told,) = watch.messages
    assert (told["alert"]["state"], told["alert"]["level"]) == ("pending", "red")
    assert (told["before"]["level"], told["replaces"]) == ("yellow", ["a"])
    assert watch.told(message("c", -7, warning("South", effective=at(500)))) == ["started c: South"]
    watch.restart()
    assert watch.told() == []


@pytest.mark.parametrize(
    ("filters", "first"),
    [
        ({"state": "active"}, ["started begun: North", "started onset: Middle"]),
        ({"active": True}, ["started begun: North", "started onset: Middle"]),
        ({"underway": True}, ["started begun: North"]),
    ],
)
def test_a_watch_can_wait_for_the_start(watch, filters, first):
    watch.restart(**filters)
    alerts = [
        message("begun", -9, warning("North")),
        message("onset", -8, warning("Middle", onset=at(99))),
        message("soon", -7, warning("South", effective=(start := soon(4)))),
    ]
    assert watch.told(*alerts) == first
    later = warning("North", severity="Extreme", effective=at(99))
    assert watch.told(message("b", -1, later, replaces=[("begun", -9)]))[0].startswith("updated b")
    while soon(0) <= start:
        time.sleep(0.2)
    assert watch.told() == ["started soon: South"]


def test_each_place_hears_of_its_own_infos(watch):
    infos = [
        warning("North", event="Wind", severity="Extreme"),
        warning("South", event="Frost", severity="Minor"),
        warning("South", event="Flood", effective=at(60), expires=at(700)),
        warning("South", event="Flom", effective=at(60), expires=at(700), language="nb"),
    ]
    north, south = watch.look(message("a", -9, *infos))
    assert (north["places"], north["alert"]["event"], north["also"]) == (["North"], "Wind", [])
    assert [south["alert"][key] for key in ("event", "severity", "area_desc", "hazards")] == [
        *("Flood", "Severe", "South", ["flood", "cold"])
    ]
    assert [item["event"] for item in south["also"]] == ["Frost"]


def test_when_one_info_ends_the_rest_is_told(watch):
    infos = warning("North", event="Wind", expires=soon(3)), warning("North", severity="Minor")
    assert watch.told(message("a", -9, *infos)) == ["started a: North"]
    time.sleep(3)
    assert watch.told()[0].startswith("updated a lowered")


def test_splits_merges_and_moves(watch):
    assert watch.told(message("a", -90, warning(*PLACES))) == [f"started a: {ALL}"]
    assert watch.messages[0]["alert"]["area_desc"] == "North; Middle; South"
    halves = [
        message(name, -80, warning(*places), replaces=[("a", -90)])
        for name, places in (("a1", ["North", "Middle"]), ("a2", ["South"]))
    ]
    assert watch.told(*halves) == ["updated a1 area: North Middle", "updated a2 area: South"]
    assert [item["replaces"] for item in watch.messages] == [["a"], ["a"]]
    smaller = message("b", -70, warning("North"), replaces=[("a1", -80), ("a2", -80)])
    assert watch.told(smaller) == [
        "ended a1 superseded moved: Middle",
        "ended a2 superseded moved: South",
        "updated b area: North",
    ]
    last = message("c", -60, warning("North", severity="Extreme"), replaces=[("b", -70)])
    off = message("d", -50, replaces=[("c", -60)], msgType="Cancel", note="Issued in error")
    assert watch.told(last, off) == ["ended b cancelled: North"]
    assert watch.messages[0]["ended_by"]["note"] == "Issued in error"


def test_a_late_link_tells_which_warning_is_gone(watch):
    watch.look(message("a", -30, warning("North", severity="Extreme")))
    assert watch.told(message("c", -10, warning("North"), replaces=[("b", -20)])) == [
        "started c: North"
    ]
    link = message("b", -20, warning("North"), replaces=[("a", -30)])
    assert watch.told(link) == ["updated c lowered: North"]
    assert watch.messages[0]["replaces"] == ["a"]


def vtec(action, kind):
    return "VTEC", f"/O.{action}.KXXX.FW.{kind}.0001.000000T0000Z-000000T0000Z/"


def test_an_upgrade_comes_before_its_warning_and_names_it(watch):
    watch.look(message("watch", -9, warning("North", parameter=vtec("NEW", "A"))))
    told = watch.told(
        message("a-warning", -1, warning("North", event="Red Flag", parameter=vtec("NEW", "W"))),
        message("up", -1, warning("North", parameter=vtec("UPG", "A")), replaces=[("watch", -9)]),
    )
    assert told == ["ended watch superseded upgraded: North", "started a-warning: North"]
    assert watch.messages[0]["ended_by"]["event"] == "Red Flag"


def test_only_an_all_clear_for_the_place_is_one(watch):
    watch.restart(min_severity="Severe")
    watch.look(message("a", -9, warning(*PLACES)))
    infos = warning("North", responseType="AllClear"), warning("Middle", severity="Minor")
    assert watch.told(message("b", -1, *infos, replaces=[("a", -9)])) == [
        "ended a superseded: Middle",
        "ended a superseded all_clear: North",
        "ended a superseded moved: South",
    ]
    assert watch.messages[0]["ended_by"]["level"] == "blue"


def test_a_private_cancel_keeps_its_words(watch):
    watch.look(message("a", -9, warning("North")))
    off = message("b", -1, replaces=[("a", -9)], msgType="Cancel", scope="Private", note="Secret")
    assert watch.told(off) == ["ended a cancelled: North"]
    assert "Secret" not in str(watch.messages)


def test_an_update_that_changes_nothing_says_so(watch):
    watch.look(message("a", -9, warning("North", description="Two\nlines")))
    same = message("b", -1, warning("North", description="Two lines"), replaces=[("a", -9)])
    assert watch.told(same) == ["updated b: North"] and watch.messages[0]["changes"] == []


@pytest.mark.parametrize(
    ("revised", "told"),
    [
        ({"expires": at(601), "description": "As of 12:05"}, []),
        ({"instruction": "Leave now"}, ["updated a text: North"]),
        ({"parameter": ("AlertLevel", "Emergency Warning")}, ["updated a raised: North"]),
        ({"area": area(polygon="0,0 0,1 1,1 0,0")}, ["ended a removed moved: North"]),
    ],
)
def test_which_revisions_are_news(watch, revised, told):
    usual = {"severity": "Minor", "parameter": ("AlertLevel", "Advice")}
    watch.look(message("a", -9, warning("North", **usual)), revise=True)
    assert watch.told(message("a", -9, warning("North", **usual | revised)), revise=True) == told


def test_an_alert_that_outlasts_its_silent_source_is_not_called_over(store, watch):
    listed = feed(soon(-2), message("a", -9, warning("North", expires=None)))
    assert watch.told(listed, name="feed", complete=True) == ["started a: North"]
    store.set_lifetime("1s")
    assert watch.told() == ["ended a expired lost-contact: North"]


def test_an_alert_that_came_and_went_while_no_runner_was_there(watch):
    watch.look()
    brief = message("a", 0, warning("North", expires=soon(1))).replace(
        at(0).encode(), soon(0).encode()
    )
    time.sleep(1.1)
    watch.restart()
    assert watch.told(brief) == ["started a: North", "ended a expired: North"]
    assert watch.told() == []
    watch.restart()
    assert watch.told(message("history", -50, warning("North", expires=at(-1)))) == []


def test_a_new_place_is_told_and_a_bad_file_loses_none(watch):
    watch.write_places({"North": 62})
    assert watch.told(message("a", -9, warning(*PLACES))) == ["started a: North"]
    watch.write_places({"North": 62, "South": 60})
    assert watch.told() == ["started a: South"]
    watch.write_places({"North": 62, "Middle": 61}, more="South,,\n")
    assert watch.told() == ["started a: Middle"] and "South" in watch.looked.problems[0]
    watch.path.unlink()
    watch.restart()
    assert watch.told(message("b", -1, warning("South"))) == ["started b: South"]
    watch.write_places({"North": 62, "Middle": 61})
    assert watch.told() == ["ended a removed: South", "ended b removed: South"]


def coded(*codes):
    return warning(area=area(geocode=[("ZONE", code) for code in codes]))


def test_a_watch_knows_what_it_cannot_test(store, watch):
    load_boxes(store, "ZONE", {"FAR": (0, 0, 1, 1)})
    alerts = message("none", -9, coded("N")), message("part", -8, coded("FAR", "N"))
    assert watch.told(*alerts, message("far", -7, coded("FAR"))) == []
    assert watch.looked.blindness == (1, 1)
    watch.restart(include_unplaced=True)
    assert watch.told() == ["started none", "started part"] and watch.messages[0]["unplaced"]
    near = capstore.Filters(point="62.5,10.5")
    assert store.count_unplaced(near) == 2
    load_boxes(store, "ZONE", {"FAR": (0, 0, 1, 1), "N": (10, 62, 11, 63)})
    assert watch.told() == ["started none: North", "started part: North"]
    assert watch.looked.blindness == (0, 0)


def test_an_update_with_no_place_does_not_end_a_warning(watch):
    watch.look(message("a", -9, warning("North")))
    assert watch.told(message("b", -1, coded("N"), replaces=[("a", -9)])) == [
        "updated b area: North"
    ]
    assert watch.messages[0]["unplaced"]


def test_a_point_and_a_base_url(watch):
    watch.restart("https://example.org/map", intersects=None, point="60.5,10.5")
    assert watch.told(message("a", -9, warning("South")), message("b", -9, warning("North"))) == [
        "started a"
    ]
    assert watch.messages[0]["url"].startswith("https://example.org/map/alerts/a_")


def test_a_second_runner_makes_the_first_read_what_was_told(store, watch):
    first = watch._watch
    watch.look()
    watch.restart()
    assert watch.told(message("a", -9, warning("North"))) == ["started a: North"]
    watch._watch = first
    assert watch.told() == []


LEVELS = {"Minor": "blue", "Moderate": "yellow", "Severe": "orange", "Extreme": "red"}


def random_chains(dice, count):
    """By name: the message, those that it names, and the level that it gives each place."""
    made = {}
    for number in range(count):
        earlier = dice.sample(
            range(max(0, number - 5), number), min(number, dice.choice([0, 1, 1, 2]))
        )
        is_cancel = earlier and dice.random() < 0.15
        infos, levels = [], {}
        for _ in range(0 if is_cancel else dice.choice([1, 1, 2, 3])):
            places = dice.sample([*PLACES, "Elsewhere"], dice.choice([1, 2]))
            same = {
                "severity": dice.choice(list(LEVELS)),
                "effective": dice.choice([None, at(200)]),
            }
            infos += [
                warning(*places, language=tag, **same)
                for tag in ("en", "de")[: dice.choice([1, 2])]
            ]
            for place in places:
                levels.setdefault(place, []).append(list(LEVELS).index(same["severity"]))
        kind = {"msgType": "Cancel"} if is_cancel else {}
        named = [(f"m{other}", other - 99) for other in earlier]
        data = message(f"m{number}", number - 99, *infos, replaces=named, **kind)
        made[f"m{number}"] = data, {name for name, _ in named}, levels
    return made


@pytest.mark.parametrize("seed", range(4))
def test_what_each_place_was_last_told_is_what_is_current_there(store, watch, seed):
    dice = random.Random(seed)
    made = random_chains(dice, 45)
    # Mostly in order, with some much later.
    coming = sorted(made, key=lambda name: int(name[1:]) + dice.choice([0, 0, 0, 3, 12]))
    stored, believed, kinds = [], {place: {} for place in PLACES}, set()
    while coming:
        batch = [coming.pop(0) for _ in range(min(len(coming), dice.choice([1, 1, 1, 4])))]
        stored += batch
        if dice.random() < 0.25:
            watch.restart()
        chains = expected_chains([made[name][0] for name in stored])
        chain_of = {name: head for head, names in chains.items() for name in names}
        current = set(stored).difference(*(made[name][1] for name in stored))
        for told in watch.look(*(made[name][0] for name in batch)):
            name, change = told["alert"]["identifier"], told["change"]
            kinds.add(change)
            for place in told["places"]:
                same = [other for other in believed[place] if chain_of[other] == chain_of[name]]
                assert bool(same) == (change != "started")
                believed[place] = {k: v for k, v in believed[place].items() if k not in same}
                if change != "ended":
                    believed[place][name] = told["alert"]["level"]
        for place in PLACES:
            truth, known = {}, {}
            for name in current:
                for rank in made[name][2].get(place, ()):
                    truth[chain_of[name]] = max(truth.get(chain_of[name], 0), rank)
            for name, level in believed[place].items():
                assert name in current
                rank = list(LEVELS.values()).index(level)
                known[chain_of[name]] = max(known.get(chain_of[name], 0), rank)
            assert known == truth
    assert kinds == {"started", "updated", "ended"}
    watch.restart()
    assert watch.look() == []
    sql(store, "DELETE FROM cap.cap_alert")
    assert {told["reason"] for told in watch.look()} == {"removed"}
    assert sql(store, "SELECT * FROM cap.watched_chain") == []
