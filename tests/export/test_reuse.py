"""That text which a runner or a server keeps is never stale, and that it is in fact reused."""

import io
import json
import random
import threading
import tracemalloc
from contextlib import closing
from itertools import count

import pytest

from capstore import Filters
from capstore.common.limits import MB
from capstore.common.palette import BY_LEVEL
from capstore.db.pool import PooledDatabase
from capstore.export.job import text_cache
from capstore.export.options import Options
from capstore.export.run import export
from capstore.query import selection, timeline, versions
from capstore.query.public import PublicConditions, PublicSelection
from capstore.schedule import config
from capstore.schedule.tasks import Context, LayerTask
from capstore.server.drawn import Drawn
from tests.support.alerts import alert, area, cancel, feed, info, ref
from tests.support.checks import sql
from tests.support.clock import Clock, at

LOCATION = "layer:CAPAN:eventLocation:point"
LAYERS = [
    ("gml", Filters(active=True), Options()),
    ("gml", Filters(state="all", language="de"), Options(dialect="gml3", palette="severity")),
    ("geojson", Filters(current=True, bbox="0,0,25,25"), Options(layer="events")),
    ("atom", Filters(current=True), Options()),
    ("csv", Filters(state="all"), Options(layer="areas")),
]
MORE_LAYERS = [
    ("gml", Filters(current=True, limit=3), Options(dialect="capgml-0.9", simplify=500)),
    ("gml", Filters(underway=True, whole_chains=True), Options(whole_areas=True, layer="areas")),
    ("kml", Filters(active=True, text="storm -edited", scope="all"), Options(layer="all")),
    ("geojson", Filters(active=True, not_event="flood"), Options(layer="points")),
    ("rss", Filters(active=True, language="de"), Options(layer="events")),
]
# Each runs on all rows, so that it is sure to touch an alert that is shown.
EDITS = [
    "UPDATE cap.cap_alert SET note = 'edited {n}'",
    "UPDATE cap.alert_info SET headline = 'edited {n}'",
    "UPDATE cap.area SET area_desc = 'edited {n}'",
    "UPDATE cap.alert_info_parameter SET value = '{n}' WHERE label = 'key'",
    "UPDATE cap.geo_code SET code_value = '{n}' WHERE code_type = 'other'",
    "UPDATE cap.event_code SET code_value = '{n}'",
    "UPDATE cap.cap_alert_code SET code = '{n}'",
    "UPDATE cap.incident SET incident_identifier = 'i{n}'",
    "UPDATE cap.cap_address SET address_value = 'a{n}'",
    "UPDATE cap.resource SET resource_desc = '{n}'",
    "UPDATE cap.alert_info_category SET category_code = 'Fire'",
    "DELETE FROM cap.alert_info_response_type",
    "UPDATE cap.reference SET reference_text = reference_text || '{n}'",
    "UPDATE cap.circle SET radius = radius + 1 WHERE radius > 0",
    "UPDATE cap.polygon SET wgs84_coordinate_set = '1,1 1,2 2,{n} 1,1' WHERE polygon_id = 2",
    "UPDATE cap.footprint SET geom = ST_Translate(geom, 0.01, 0)",
    "UPDATE cap.event_location SET geom = ST_Translate(geom, 0.01, 0)",
    "SET session_replication_role = replica; UPDATE cap.area SET area_desc = 'unseen {n}'",
]


class World:
    """Each method is one kind of change."""

    def __init__(self, store, folder, seed):
        self.store, self.folder, self.random = store, folder, random.Random(seed)
        self.clock, self.minute, self.numbers = Clock(store), 0, count(3)
        self.sent = {}
        for _ in range(4):
            self.new()
        self.update()

    def message(self, name, minute, **values):
        pick, n = self.random.choice, next(self.numbers)
        square = f"{n % 20},10 {n % 20},11 {n % 20 + 1},11 {n % 20},10"
        areas = [
            area(polygon=[square, "1,1 1,2 2,2 1,1"], circle="5,5 9", geocode=("other", "x")),
            area(geocode=("zone", pick("ab"))),
            area(circle=f"{n % 20},3 0"),
        ]
        infos = [
            info(
                language=language,
                event=pick(["Storm", "Flood"]),
                severity=pick(["Minor", "Severe"]),
                headline=f"100% & <{n}>",
                responseType="Monitor",
                effective=at(minute + pick([0, 0, 15])),
                onset=at(minute + pick([0, 25])),
                expires=at(minute + pick([35, 500, 500])),
                eventCode=("code", "c"),
                parameter=[("key", "v"), (LOCATION, f"{n % 20},4")],
                resource="<resourceDesc>r</resourceDesc><mimeType>text/plain</mimeType>",
                area=areas,
            )
            for language in ("en", "de")
        ]
        self.sent[name] = minute
        values |= {"code": "c", "incidents": f"i{n}", "addresses": "a", "sent": at(minute)}
        return alert(name, *infos, **values)

    def some(self):
        """An alert that is shown, if any is."""
        shown = [x.identifier for x in self.store.query(Filters(current=True))]
        return self.random.choice(sorted(set(shown) & set(self.sent) or self.sent))

    def new(self):
        self.store.ingest(self.message(f"m{next(self.numbers)}", self.minute - 2), name="own")

    def update(self, name=None):
        old = name or self.some()
        named = {"msgType": "Update", "references": ref(old, at(self.sent.get(old, -5)))}
        self.store.ingest(
            self.message(f"u{next(self.numbers)}", self.minute - 1, **named), name="own"
        )

    def cancel(self):
        old = self.some()
        self.store.ingest(
            cancel(f"c{next(self.numbers)}", ref(old, at(self.sent[old])), at(self.minute))
        )

    def update_of_the_unknown(self):
        self.update("late")

    def late_first_message(self):
        """The chain takes its id, though no row of the later messages changes."""
        self.store.ingest(alert("late", sent=at(-5)))

    def earlier_namesake(self):
        """The later one's id in a feed changes."""
        self.store.ingest(alert(self.some(), sent=at(-9000), sender="other@example.org"))

    def revise(self):
        name = self.some()
        self.store.ingest(self.message(name, self.sent[name]), name="own", revise=True)

    def withdraw(self):
        listed = self.message(f"l{next(self.numbers)}", self.minute - 2)
        for seconds, entries in (-30, [listed]), (-20, []), (-10, []):
            time = at(self.minute + seconds / 60)
            self.store.ingest(feed(time, *entries), name="list", complete=True, as_of=time)
            yield

    def wait(self):
        self.minute += 20
        self.clock.set(self.minute)

    def boundaries(self):
        n = next(self.numbers) % 20
        ring = [[n, 0], [n + 1, 0], [n + 1, 1], [n, 0]]
        shape = {"type": "Polygon", "coordinates": [ring]}
        features = [{"type": "Feature", "properties": {"code": "a"}, "geometry": shape}]
        path = self.folder / "zones.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        self.store.load_geocodes(path, scheme="zone", code_field="code")

    def convention(self):
        for on in True, None:
            self.store.set_convention("lon-lat", on)
            yield

    def own_convention(self):
        rule = {"name": "mine", "when": {"event": "Storm"}, "then": {"level": "violet"}}
        self.store.add_conventions(rule | {"sender": "*"})
        yield
        self.store.remove_convention("mine")
        yield

    def hide(self):
        sql(
            self.store,
            "UPDATE cap.cap_alert SET scope_code = 'Private' WHERE identifier = %s",
            self.some(),
        )

    def delete(self):
        self.store.delete(Filters(msg_type="Update,Cancel"))

    def rebuild(self):
        self.store.rebuild()

    def reread(self):
        self.store.rebuild(reread=True)

    def edit(self, statement):
        def run():
            sql(self.store, statement.format(n=next(self.numbers) % 80))

        return run

    def changes(self):
        kinds = [
            *(self.new, self.update, self.cancel, self.revise, self.wait, self.boundaries),
            *(self.update_of_the_unknown, self.late_first_message, self.earlier_namesake),
            *(self.withdraw, self.convention, self.own_convention, self.new, self.wait),
        ]
        return [*kinds, *map(self.edit, EDITS), self.rebuild, self.reread, self.hide, self.delete]


def exported(database, layer, cache=None):
    name, filters, options = layer
    report = export(database, name, file := io.BytesIO(), filters, options, cache=cache)
    return file.getvalue(), report


def on_the_map(database, drawn):
    with database.snapshot() as connection:
        chosen = PublicSelection(connection, PublicConditions(Filters(active=True)))
        return drawn.members(chosen, timeline.current(chosen, BY_LEVEL, 100), 0.001)


def follow(world, changes, layers, capacity=64 * MB):
    caches, drawn = [text_cache(capacity) for _ in layers], Drawn()
    with closing(PooledDatabase(world.store._database, 1)) as database:
        for at_step, change in enumerate([lambda: None, *changes]):
            for _ in change() or [None]:
                where = f"step {at_step}: {change.__name__}"
                for layer, cache in zip(layers, caches, strict=True):
                    assert exported(database, layer, cache) == exported(database, layer), where
                    cache.age()
                assert on_the_map(database, drawn) == on_the_map(database, Drawn()), where


def test_kept_text_follows_the_commonest_changes(store, tmp_path):
    world = World(store, tmp_path, 0)
    follow(
        world, [world.update, world.cancel, world.revise, world.wait, world.edit(EDITS[2])], LAYERS
    )


@pytest.mark.slow
def test_kept_text_follows_every_kind_of_change(store, tmp_path):
    world = World(store, tmp_path, 1)
    follow(world, world.changes(), LAYERS)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "capacity"), [(2, 64 * MB), (3, 60_000)])
def test_kept_text_follows_changes_in_any_order(store, tmp_path, seed, capacity):
    world = World(store, tmp_path, seed)
    follow(world, world.random.sample(world.changes(), 14), MORE_LAYERS, capacity)


@pytest.fixture
def loaded(monkeypatch):
    """The ids of the alerts whose rows were read."""
    ids, fetch_rows = [], selection.fetch_rows

    def fetch(connection, wanted, **options):
        ids.extend(wanted)
        return fetch_rows(connection, wanted, **options)

    monkeypatch.setattr(selection, "fetch_rows", fetch)
    monkeypatch.setattr("capstore.query.public.fetch_rows", fetch)
    return ids


def test_only_a_new_alert_is_read(store, loaded):
    Clock(store)
    store.ingest(*(alert(f"n{n}") for n in range(5)))
    names = "gml", "geojson", "kml", "csv", "atom", "rss"
    layers = [((name, Filters(active=True), Options()), text_cache(MB)) for name in names]
    drawn = Drawn()
    for expected in 5, 1:
        loaded.clear()
        with closing(PooledDatabase(store._database, 1)) as database:
            for layer, cache in layers:
                exported(database, layer, cache)
                cache.age()
            on_the_map(database, drawn)
        assert len(loaded) == expected * (len(layers) + 1)
        store.ingest(alert(f"after{expected}"))


def test_too_many_alerts_are_streamed(samples, monkeypatch):
    monkeypatch.setattr(versions, "_MOST_ALERTS", 2)
    layer = "gml", Filters(), Options()
    assert exported(samples._database, layer, text_cache(MB)) == exported(samples._database, layer)


def test_a_cache_keeps_to_its_size_and_forgets_what_is_not_asked_for():
    cache, made = text_cache(MB), []

    class Text:
        def __init__(self, key):
            made.append(key)
            self.texts = [bytes(10_000)]

    def ask(keys):
        assert sum(1 for _ in cache.reusing(keys, lambda missing: map(Text, missing))) == len(keys)
        cache.age()

    tracemalloc.start()
    try:
        for _ in range(3):
            ask(range(1000))
        assert tracemalloc.get_traced_memory()[1] < 2 * MB
        ask([0])
        ask([0])
        made.clear()
        ask([0])
        assert not made
        assert tracemalloc.get_traced_memory()[0] < MB / 5
    finally:
        tracemalloc.stop()


def test_capgml_holds_a_point_that_a_convention_moved(store):
    store.set_convention("lon-lat", True)
    store.ingest(alert("a", info(area=area(polygon="1,1 1,2 2,2 1,1", circle="10,60 0"))))
    text, report = exported(store._database, ("gml", Filters(), Options()))
    assert report.features == 2
    assert b"<gml:X>10.0</gml:X><gml:Y>60.0</gml:Y>" in text


def test_a_scheduled_layer_makes_only_what_is_new(store, tmp_path, loaded):
    Clock(store)
    store.ingest(alert("a"), alert("b"))
    (path := tmp_path / "run.toml").write_text(
        '[[layer]]\nformat = "gml"\npath = "now.gml"\nactive = true\ninterval = "1h"\n'
    )
    layer = tmp_path / "now.gml"
    context = Context(*[store._database] * 3, None, threading.Event(), False)
    task = LayerTask(config.load(path).layers[0], context)
    task.turn()
    loaded.clear()
    store.ingest(alert("newcomer"))
    assert task.turn().summary == "3 alerts, 3 features"
    assert len(loaded) == 1
    store.export("gml", fresh := tmp_path / "fresh" / "now.gml", Filters(active=True))
    assert layer.read_bytes() == fresh.read_bytes()


@pytest.mark.parametrize("format", ["gml", "csv"])
def test_an_alert_too_large_to_keep_is_written_whole_each_time(store, monkeypatch, format):
    areas = [area(circle=f"{n},0 1", areaDesc=f"00{n}") for n in range(5)]
    store.ingest(alert("a", info(area=areas, responseType="Shelter")), alert("b"))

    def written(cache=None):
        file = io.BytesIO()
        report = export(store._database, format, file, Filters(), Options(), cache=cache)
        return file.getvalue(), report

    whole, cache = written(), text_cache(MB)
    assert whole[1].features == 6 and whole[1].notes
    monkeypatch.setattr("capstore.export.job._LARGEST_PIECE", 1)
    assert written() == written(cache) == written(cache) == whole
