"""Boundaries are looked up by code, whether or not the code was announced beforehand."""

import random
from datetime import date

from capstore.cap.model import Pair
from capstore.conventions.kinds import Code
from capstore.db.connection import Database
from capstore.derive.gazetteer import Gazetteer
from tests.support.checks import load_boxes

VALUES = [f"{n:03}" for n in range(40)] + ["0%", "0_1", '{"A",}', "NULL", "Ø\\"]
DAYS = [date(2020, 1, 1), date(2022, 1, 1)]


def test_any_order_of_asking_gives_what_was_loaded(store):
    chance, loaded = random.Random(15), {}
    for scheme in "ONE", "TWO":
        for day in DAYS:
            loaded[scheme, day] = chance.sample(VALUES, 25)
            boxes = dict.fromkeys(loaded[scheme, day], (1, 60, 2, 61))
            load_boxes(store, scheme, boxes, valid_from=day)
    with Database(store.url).connect() as connection:
        for _ in range(30):
            gazetteer = Gazetteer(connection)
            for _ in range(40):
                scheme, value = chance.choice(["ONE", "TWO", "NONE"]), chance.choice(VALUES)
                gazetteer.code(Pair(scheme, chance.choice(VALUES)))
                code = Code(scheme, scheme, value)
                days = [day for day in DAYS if value in loaded.get((scheme, day), ())]
                assert gazetteer.has(code) == bool(days)
                for day, wanted in (date(2021, 1, 1), days[:1]), (date(2023, 1, 1), days[-1:]):
                    assert [x.valid_from for x in gazetteer.editions([code], day)] == wanted
                every = {x for day in DAYS for x in loaded.get((scheme, day), ())}
                found = [x.value for x in gazetteer.starting_with(code, value[:2])]
                assert sorted(found) == sorted(x for x in every if x.startswith(value[:2]))
