"""`geocodes` reads a tally, which must follow every way in which alerts come and go."""

import random

import pytest

from capstore import Filters
from tests.support.alerts import alert, area, info
from tests.support.checks import sql

CODES = [("SAME", "1"), ("FIPS6", "1"), ("SAME", "2"), ("ZONE", "a"), ("zone", "A"), ("ZONE", "b")]
COUNTED = """
SELECT scheme, code, count(DISTINCT cap_alert_id)
FROM cap.area_geo_code JOIN cap_internal.geo_code_key USING (geo_code_id) GROUP BY 1, 2
"""
BY_HAND = (
    "DELETE FROM cap.cap_alert WHERE identifier = %s",
    "DELETE FROM cap.alert_info WHERE info_id = 2 AND cap_alert_id IN ({alert})",
    "DELETE FROM cap.area_geo_code WHERE position = 1 AND cap_alert_id IN ({alert})",
    "UPDATE cap.area_geo_code SET geo_code_id = (SELECT min(geo_code_id) FROM cap.geo_code) "
    "WHERE cap_alert_id IN ({alert})",
    "INSERT INTO cap.area_geo_code (cap_alert_id, info_id, area_id, position, geo_code_id) "
    "SELECT cap_alert_id, info_id, area_id, 9, (SELECT max(geo_code_id) FROM cap.geo_code) "
    "FROM cap.area WHERE cap_alert_id IN ({alert}) ON CONFLICT DO NOTHING",
)


def tallied(store):
    return sorted((item.scheme, item.code, item.alerts) for item in store.unmatched_geocodes())


@pytest.mark.parametrize("seed", range(2))
def test_the_tally_equals_a_count_after_any_change(store, seed):
    chance = random.Random(seed)

    def coded(name):
        infos = [info(area=area(geocode=chance.choices(CODES, k=2))) for _ in range(2)]
        return alert(name, *infos)

    for step in range(40):
        name, kind = chance.choice("abcdef"), chance.random()
        if step == 25:
            store.prune("2025-01-01")
        elif kind < 0.5:
            store.ingest(coded(name), coded(chance.choice("abcdef")), revise=True)
        elif kind < 0.6:
            store.delete(Filters(identifier=name))
        elif kind < 0.7:
            store.rebuild(reread=True)
        else:
            ids = "SELECT cap_alert_id FROM cap.cap_alert WHERE identifier = %s"
            sql(store, chance.choice(BY_HAND).format(alert=ids), name)
        assert tallied(store) == sorted(sql(store, COUNTED)), step
    store.ingest(coded("last"))
    sql(store, "TRUNCATE cap.cap_alert CASCADE")
    assert tallied(store) == []
