"""The order of a listing, and the short cut to its first few."""

import random

import pytest

from capstore import Filters
from tests.support.alerts import FOREVER, alert, cancel, hour, info, ref


@pytest.fixture(scope="module")
def mixed(cluster):
    dice, store = random.Random(1), cluster.store()
    levels = "Extreme", "Severe", "Moderate", "Minor", "Unknown"

    def infos():
        for _ in range(dice.randint(1, 3)):
            expires = dice.choice([hour(30), hour(40), FOREVER])
            yield info(severity=dice.choice(levels), expires=expires, event=dice.choice("aBc"))

    store.ingest(*(alert(f"a{n}", *infos(), sent=hour(n % 7)) for n in range(60)))
    store.ingest(cancel("c", ref("a0", hour(0))))
    return store


@pytest.mark.parametrize("sort", [None, "-sent"])
@pytest.mark.parametrize("filters", [{}, {"event": "a"}, {"state": "expired"}])
def test_a_limit_gives_the_start_of_the_whole_list(mixed, sort, filters):
    whole = list(mixed.query(Filters(**filters), sort=sort))
    for limit in 0, 1, 17, 100:
        assert list(mixed.query(Filters(**filters, limit=limit), sort=sort)) == whole[:limit]


@pytest.mark.parametrize("key", ["sent", "ends_at", "identifier"])
def test_sorting(mixed, key):
    for sign in "", "-":
        values = [getattr(item, key) for item in mixed.query(sort=sign + key)]
        assert len(values) == 61 and values == sorted(values, reverse=bool(sign))


def test_a_geodataframe(samples):
    frame = samples.geodataframe(Filters(active=True, point=(59.91, 10.75)))
    assert "sample-flood-2" in set(frame.identifier) and frame.crs.to_epsg() == 4326
    assert (frame.ends_at > frame.starts_at).all() and frame.cx[10.75, 59.91].size
    empty = samples.geodataframe(Filters(identifier="absent"))
    assert empty.empty and list(empty.dtypes) == list(frame.dtypes)
