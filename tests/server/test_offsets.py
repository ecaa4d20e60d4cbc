"""Paging by position, while warnings come and go."""

import random
from itertools import count
from types import SimpleNamespace

import pytest

from capstore.server.offsets import Offsets, StableOrder
from tests.support.alerts import FOREVER, alert, cancel, hour, info, ref
from tests.support.served import ITEMS, served
from tests.support.wfs import hits, members


def in_turn(order, live, size, clock):
    """As QGIS and GDAL: until a page is short."""
    for start in count(0, size):
        yield (refs := order.page(live(), start, size, next(clock)).refs)
        if len(refs) < size:
            return


def first_unnumbered(order, live, size, clock):
    """As Esri's client of OGC API: while there is a next page."""
    page, start = order.first_page(live(), size, next(clock)), 0
    yield page.refs
    while page.more:
        start += size
        yield (page := order.page(live(), start, size, next(clock))).refs


def all_at_once(order, live, size, clock):
    """As Esri's client of WFS: a count, and then the pages in any order."""
    starts = list(range(0, order.count(live(), next(clock)), size))
    yield []
    random.Random(len(starts)).shuffle(starts)
    for start in starts:
        yield order.page(live(), start, size, next(clock)).refs


@pytest.mark.parametrize("kinds", [(in_turn, all_at_once), (first_unnumbered,)])
@pytest.mark.parametrize("seed", range(5))
def test_readers_side_by_side_skip_nothing_that_stays(kinds, seed):
    chance, order, clock = random.Random(seed), StableOrder(), count(0, 0.5)
    live, readers, finished = set(chance.sample(range(1, 10**6), 40)), [], 0
    for _ in range(2500):
        if chance.random() < 0.2:
            live -= set(chance.sample(sorted(live), min(len(live), chance.choice([1, 1, 9]))))
        if chance.random() < 0.2 and len(live) < 60:
            live |= {chance.randrange(1, 10**6) for _ in range(chance.choice([1, 1, 12]))}
        if len(readers) < 3 and chance.random() < 0.15:
            pages = chance.choice(kinds)(order, lambda: sorted(live), chance.choice([4, 7]), clock)  # noqa: B023
            readers.append((pages, owed := set(live)))
            owed -= set(next(pages))
        for _, owed in readers:
            owed &= live
        if readers:
            pages, owed = reader = chance.choice(readers)
            if (refs := next(pages, None)) is None:
                assert not owed
                readers.remove(reader)
                finished += 1
            else:
                assert set(refs) <= live and len(set(refs)) == len(refs)
                owed -= set(refs)
        assert len(order.slots) < 250
    assert finished > 50


def test_repeats_end_with_the_read_or_with_time():
    order = StableOrder()
    assert order.page([1, 2, 3, 4, 5], 0, 2, 0).refs == [1, 2]
    assert [order.page([1, 2, 4, 5], at, 2, 1).refs for at in (2, 4)] == [[5, 4], []]
    assert [order.page([1, 2, 4, 5], at, 2, 2).refs for at in (0, 2, 4)] == [[1, 2], [4, 5], []]
    # This read is never finished.
    assert order.page([1, 2, 4, 5], 0, 2, 3).refs == [1, 2]
    assert order.page([2, 4, 5], 0, 2, 4).refs == [5, 2]
    assert order.page([2, 4, 5], 0, 2, 200).refs == [2, 4]


def test_counts_alone_stay_exact():
    order = StableOrder()
    assert [order.count(live, 0) for live in ([1, 2, 3], [2, 3], [2, 3, 4])] == [3, 2, 3]


@pytest.mark.parametrize(("others", "second_page"), [(9, [5, 4]), (10, [4, 5])])
def test_a_read_outlasts_other_traffic_up_to_a_limit(others, second_page, monkeypatch):
    monkeypatch.setattr("capstore.server.offsets._MOST_ORDERS", 10)

    def listing(*live):
        return SimpleNamespace(listed=lambda: list(live))

    offsets = Offsets(lambda: 0)
    assert offsets.pick("mine", listing(1, 2, 3, 5, 4), 0, 3).refs == [1, 2, 3]
    for number in range(others):
        offsets.pick(str(number), listing(1, 2), 0, 1)
    assert offsets.pick("mine", listing(1, 2, 3, 4, 5), 3, 3).refs == second_page


def warning(name, at, **place):
    return alert(name, info(expires=FOREVER, **place), sent=hour(at))


@pytest.mark.parametrize("protocol", ["wfs", "startindex", "offset"])
def test_a_warning_that_ends_between_two_pages_costs_no_other(store, protocol):
    store.ingest(*(warning(f"n{n}", n) for n in range(7)))
    with served(store) as client:

        def page(start):
            if protocol == "wfs":
                found = members(client, count=3, startIndex=start)
                return [item["properties"]["cap_identifier"] for item in found]
            given = {"limit": 3} | ({protocol: start} if start else {})
            found = client.get(ITEMS, params=given).json()["features"]
            return [item["properties"]["identifier"] for item in found]

        assert hits(client) == 7
        assert page(0) == ["n0", "n1", "n2"]
        store.ingest(cancel("end", ref("n1", hour(1))))
        assert page(3) + page(6) == ["n3", "n4", "n5", "n6"]
        assert page(0) + page(3) + page(6) == ["n0", "n2", "n3", "n4", "n5", "n6"]
