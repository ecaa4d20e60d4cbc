"""When the monitor speaks, and when it keeps quiet."""

import json
import random

import pytest

from capstore.monitor.spells import Spells
from capstore.query.troubles import Trouble, is_ignored

START = 1_800_000_000
HOUR = 3600


def trouble(subject, **values):
    return Trouble(subject.split()[0], subject, "It fails. Mend it.", **values)


def play(troubles_at, seconds, restarts=False):
    """Each message with its second, from a check every five."""
    spells, told = Spells(), []
    for second in range(0, seconds, 5):
        told += [(second, item) for item in spells.update(troubles_at(second), START + second)]
        if restarts:
            spells = Spells(json.loads(json.dumps(spells.as_json())))
    return told


def brief(told):
    return [(second, item["change"], item["subject"]) for second, item in told]


@pytest.mark.parametrize("restarts", [False, True])
def test_trouble_is_told_once_it_has_lasted_and_once_it_is_over(restarts):
    told = play(lambda at: [trouble("source a")] * (100 <= at < 1000), HOUR, restarts)
    assert brief(told) == [(160, "trouble", "source a"), (1010, "recovered", "source a")]
    assert told[0][1]["text"].endswith("Mend it.")


def test_what_is_brief_or_unconfirmed_is_not_told():
    assert not play(lambda at: [trouble("source a")] * (at % 100 < 55), HOUR)
    assert not play(lambda _: [trouble("source a", confirmed=False)], HOUR)


@pytest.mark.parametrize(("down", "up", "most"), [(70, 30, 4), (120, 300, 4), (300, 1500, 6)])
def test_a_day_of_flapping_is_a_few_messages(down, up, most):
    day = 24 * HOUR
    told = play(
        lambda at: [trouble("source a")] * (at < day and at % (down + up) < down), 26 * HOUR
    )
    assert [item["change"] for _, item in told] == ["trouble", "recovered"] * (most // 2)


def test_many_at_once_share_a_message_and_hide_no_other_kind():
    many = [*(trouble(f"source {n}") for n in range(40)), trouble("backup")]
    told = play(lambda at: many * (at < 600), HOUR)
    assert [item["subject"] for _, item in told] == [
        *("40 troubles: source", "backup", "40 recoveries: source", "backup")
    ]
    assert len(told[0][1]["subjects"]) == 40 and "And 30 more" in told[0][1]["text"]


def test_many_in_quick_succession_are_a_few_messages():
    told = play(lambda at: [trouble(f"source {n}") for n in range(min(at // 5, 40))], HOUR)
    assert [len(item["subjects"]) for _, item in told] == [1, 1, 1, 37]


def test_without_the_database_nothing_else_recovers():
    told = play(lambda at: [trouble("database" if 200 <= at < 900 else "source a")], HOUR)
    assert brief(told) == [
        *((60, "trouble", "source a"), (260, "trouble", "database"), (910, "recovered", "database"))
    ]


def test_what_comes_to_be_ignored_has_not_recovered():
    told = play(lambda at: [trouble("unplaced SAME", ignored=at > 100)] * (at < 500), HOUR)
    assert brief(told) == [(60, "trouble", "unplaced SAME")]


def test_a_clock_that_is_put_back_silences_nothing():
    spells = Spells()
    for now in START + 99 * HOUR, START:
        assert not spells.update([trouble("backup")], now)
    assert spells.update([trouble("backup")], START + 60)


@pytest.mark.parametrize("seed", range(5))
def test_each_subject_alternates_and_ends_as_it_is(seed):
    chance, wrong = random.Random(seed), set()

    def troubles_at(second):
        if second < 3 * HOUR and chance.random() < 0.2:
            wrong.symmetric_difference_update({f"{chance.choice('ab')} {chance.randrange(10)}"})
        return [trouble(subject) for subject in sorted(wrong)]

    told, believed = play(troubles_at, 5 * HOUR), set()
    for _, item in told:
        for subject in item["subjects"]:
            assert (subject in believed) == (item["change"] == "recovered")
            believed ^= {subject}
    assert believed == wrong
    # Of two kinds and two changes, each three singly and two shared.
    assert max(sum(0 <= at - start < 600 for at, _ in told) for start, _ in told) <= 20


@pytest.mark.parametrize(
    ("pattern", "matches"),
    [("SOURCE *", True), ("*?a[]=1", True), ("source", False), ("source h?tp*", False)],
)
def test_only_a_star_is_special_in_ignore(pattern, matches):
    assert is_ignored("source http://x/?a[]=1", [pattern]) == matches
