"""Fetching the catalogue's sets. Every file is made up, and comes from a folder or loopback."""

import json
import re
import threading
from datetime import UTC, date, datetime

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import capstore
from capstore.db.connection import Database
from capstore.geocodes import editions
from capstore.geocodes.catalogue import catalogue
from capstore.geocodes.downloads import Downloads
from capstore.geocodes.updater import BoundaryUpdater
from capstore.net.http import Fetcher, FetchError
from tests.support import mirror
from tests.support.alerts import FOREVER, alert, area, info, placed
from tests.support.checks import at_point, cli, column, derived, load_boxes, one, sql
from tests.support.mirror import REGIONS, cell, fill, geojson, meteoalarm_files, regions, us_files
from tests.support.places import ROOT
from tests.support.server import reply, serving

NEW_REGIONS = "MeteoAlarm_Geocodes_2026_12_01.json"
FIRE = "VTEC", "/O.NEW.KICT.FW.W.0001.220219T1200Z-220220T1200Z/"
BOUNDARIES = "SELECT scheme, code, valid_from, digest FROM cap.boundary ORDER BY 1, 2, 3"


def coded(identifier, *codes, sent="2022-02-19T12:00:00+00:00", **values):
    return alert(
        identifier, info(area=area(geocode=list(codes)), expires=FOREVER, **values), sent=sent
    )


class Clock:
    now = 0

    def __call__(self):
        return self.now


def updater(store, source, *sets):
    stop, clock = threading.Event(), Clock()
    downloads = Downloads(str(source), stop)
    return BoundaryUpdater(Database(store.url), downloads, stop, sets, clock=clock), clock


def test_it_gets_what_the_alerts_need_and_no_more(store, tmp_path):
    store.ingest(
        coded("zone", ("UGC", "KSZ001"), ("SAME", "020001")),
        coded("fire", ("UGC", "KSZ001"), ("SAME", "020001"), parameter=FIRE),
        coded("county", ("FIPS6", "020001")),
        coded("sea", ("UGC", "GMZ001"), ("UGC", "ANZ800")),
        coded("ireland", ("FIPS", "EI07")),
        # MeteoAlarm's set places it, and so DWD's is not needed.
        coded("coast", ("EMMA_ID", "DE801"), ("WARNCELLID", "501000005")),
        placed("drawn", polygon="1,1 1,2 2,2 1,1", geocode=("layer:EC-MSC-SMC:1.0:CLC", "012345")),
    )
    fill(tmp_path, us_files() | meteoalarm_files())
    shown = cli("geocodes", "fetch", "--mirror", tmp_path, db=store).stdout
    assert re.findall(r"(?m)^(\w+): .*; (\d) stored", shown) == [("us", "4"), ("meteoalarm", "2")]
    points = (-98.5, 38.5), (-98.5, 40.5), (-64.5, 40.5), (10.5, 50.5)
    assert [at_point(store, *point) for point in points] == [
        *(["county", "zone"], ["county", "fire"], ["sea"], ["ireland"])
    ]
    assert (
        one(store, "SELECT name FROM cap.boundary WHERE code = 'KSC001'") == "Made-up county 20001"
    )
    assert "Credit: EUMETNET MeteoAlarm" in cli("geocodes", db=store).stdout
    again = store.fetch_geocodes("US", mirror=tmp_path)
    assert list(map(str, again)) == ["us: up to date"]
    store.remove_geocodes("UGC-FIRE")
    assert store.fetch_geocodes(mirror=tmp_path)[0].loaded == {"fz16ap26.zip": 1}


def test_the_other_sets_in_their_publishers_forms(store, tmp_path):
    lambert = shapely.box(7_200_000, 900_000, 7_250_000, 950_000)
    files = mirror.dwd_files() | {
        "MSC_Geography_Pkg_V6_16_0_Land_Unproj.zip": mirror.zipped_shapefile(
            "land_CLCBaseZone_hybrid_unproj", [(cell(-80, 45), {"CLC": "012345"})]
        ),
        "lcsd000b21a_e.zip": mirror.zipped_shapefile(
            "lcsd000b21a_e", [(lambert, {"CSDUID": "3520005"})], "EPSG:3347"
        ),
        "town_103.shp(utf8).zip": mirror.zipped_shapefile(
            "town", [(cell(121, 24), {"nTown103": "6300100", "C_NAME103": "市", "T_NAME103": "區"})]
        ),
    }
    codes = [("WARNCELLID", code) for code in ("109162000", "501000005", "208438000", "809162000")]
    codes += [("layer:EC-MSC-SMC:1.0:CLC", "012345"), ("profile:CAP-CP:Location:0.4", "3520")]
    store.ingest(*(coded(code[1], code) for code in [*codes, ("Taiwan_Geocode_103", "63")]))
    with serving(mirror.routes(files)) as server:
        reports = store.fetch_geocodes(mirror=server.url)
    assert [(x.areas_changed, x.errors) for x in reports] == [(3, []), *[(1, [])] * 4]
    assert column(store, "SELECT name FROM cap.boundary WHERE name IS NOT NULL") == ["區"]


def test_editions_go_side_by_side_and_one_to_come_waits_for_its_day(store, tmp_path):
    def edition(name, east):
        return us_files(name, z_=[mirror.zone("KSZ001", shapely.box(-99, 38, east, 39))])

    next_year = datetime.now(UTC).year + 1
    store.fetch_geocodes("us", mirror=fill(tmp_path, edition("18mr25", -98)))
    later = edition("03mr26", -97.8) | edition(f"01ja{next_year % 100}", -97.6)
    store.fetch_geocodes("us", mirror=fill(tmp_path, later | edition("01ja99", -97.4)))
    days = "2024-01-01", "2026-03-02", "2026-03-03", f"{next_year}-01-01", "2099-01-01"
    store.ingest(*(coded(x, ("UGC", "KSZ001"), sent=f"{x}T00:00:00+00:00") for x in days))
    easts = column(store, "SELECT ST_XMax(bbox) FROM cap.feature ORDER BY starts_at")
    assert easts == [-98, -98, -97.8, -97.6, -97.6]


def test_with_no_index_it_falls_back_on_the_known_names(store):
    files = {f"/maps/{name}": content for name, content in us_files("18mr25").items()}
    with serving(files) as server:
        (report,) = store.fetch_geocodes("us", mirror=f"{server.url}/maps")
    assert (len(report.loaded), report.errors) == (5, [])


def test_a_bad_newest_file_is_an_error_but_the_one_before_is_better_than_none(store, tmp_path):
    fill(tmp_path, meteoalarm_files() | {NEW_REGIONS: b"{"})
    (report,) = store.fetch_geocodes("meteoalarm", mirror=tmp_path)
    assert len(report.loaded) == 2
    assert [NEW_REGIONS in error for error in report.errors] == [True]


def cut_off(request):
    reply(geojson(regions(*REGIONS))[:900], Content_Length=5000)(request)


def swapped(rows):
    return [(shapely.transform(shape, lambda xy: xy[:, ::-1]), fields) for shape, fields in rows]


@pytest.mark.slow
def test_a_wrong_download_changes_nothing(store):
    wrong = {
        "HTTP 404": reply(status=404),
        "HTTP 403": reply(status=403),
        "complete message body": cut_off,
        "cut off": geojson(regions(*REGIONS))[:900],
        "is empty": b"",
        "no polygon with a code": geojson([]),
        "a web page": b"<!DOCTYPE html><html><body>Sign in</body></html>",
        "has no field code": us_files()["c_16ap26.zip"],
        "another kind, such as '020001'": geojson(regions(*(f"02000{n}" for n in range(1, 9)))),
        "axes seem to be swapped": geojson(swapped(regions(*REGIONS))),
        "has 3 codes, where the last had 8": geojson(regions(*REGIONS[:3])),
        "would move 8 of the 8": geojson(regions(*reversed(REGIONS))),
    }
    store.ingest(coded("ireland", ("FIPS", "EI07"), sent="2026-12-02T00:00:00+00:00"))
    with serving(mirror.routes(meteoalarm_files())) as server:
        store.fetch_geocodes(mirror=server.url)
        before = derived(store), sql(store, BOUNDARIES)
        server.routes["/"] += NEW_REGIONS.encode()
        for cause, route in wrong.items():
            server.routes[f"/{NEW_REGIONS}"] = route
            (report,) = store.fetch_geocodes("meteoalarm", mirror=server.url)
            (error,) = report.errors
            assert error.startswith(f"{server.url}/{NEW_REGIONS} ") and cause in error
            assert (derived(store), sql(store, BOUNDARIES)) == before
    assert (
        "can't be fetched"
        in cli("geocodes", "fetch", "--mirror", server.url, db=store, code=1).stderr
    )


def test_fire_zones_do_not_pass_for_forecast_zones(store, tmp_path):
    files = us_files()
    fill(tmp_path, files | {"z_16ap26.zip": files["fz16ap26.zip"]})
    (report,) = store.fetch_geocodes("us", mirror=tmp_path)
    assert report.errors == [f"{tmp_path}/z_16ap26.zip holds us/fire-zones, and not us/zones."]
    assert column(store, "SELECT scheme FROM cap.boundary WHERE code = 'KSZ001'") == ["UGC-FIRE"]


def test_what_was_loaded_by_hand_is_neither_replaced_nor_contradicted(store, tmp_path):
    load_boxes(store, "EMMA_ID", {"IE006": (10, 50, 11.5, 51)}, valid_from="2026-11-13")
    (table := tmp_path / "own.csv").write_text("CODE,ALIAS_CODE,ALIAS_TYPE\nMK001,HU21,NUTS2")
    store.load_geocode_aliases(table, scheme="EMMA_ID")
    fill(tmp_path, meteoalarm_files(rows=regions(*REGIONS, shift=9)))
    assert "would move" in store.fetch_geocodes("meteoalarm", mirror=tmp_path)[0].errors[0]
    assert not store.fetch_geocodes("meteoalarm", mirror=fill(tmp_path, meteoalarm_files()))[
        0
    ].errors
    assert one(store, "SELECT ST_XMax(geom) FROM cap.boundary WHERE code = 'IE006'") == 11.5
    assert column(store, "SELECT code FROM cap.code_alias WHERE alias_code = 'HU21'") == ["MK001"]


def test_a_new_file_costs_no_code_and_narrows_no_alias(store, tmp_path):
    store.ingest(coded("hu", ("NUTS2", "HU21")), coded("ie", ("FIPS", "EI07")))
    store.fetch_geocodes(mirror=fill(tmp_path, meteoalarm_files()))
    before = derived(store)
    fewer = re.sub(rb"(IE006|HU002).*\n", b"", mirror.ALIASES)
    fill(tmp_path, meteoalarm_files(rows=regions(*REGIONS)[3:], aliases=fewer))
    assert len(store.fetch_geocodes("meteoalarm", mirror=tmp_path)[0].loaded) == 2
    assert derived(store) == before


def test_a_table_that_would_move_the_aliases_is_refused(store, tmp_path):
    store.fetch_geocodes("meteoalarm", mirror=fill(tmp_path, meteoalarm_files()))
    before = sql(store, "TABLE cap.code_alias")
    fill(tmp_path, meteoalarm_files(aliases=re.sub(rb"(?m)^\w+\d,", b"CZ010,", mirror.ALIASES)))
    assert "move 4 of 4 aliases" in store.fetch_geocodes("meteoalarm", mirror=tmp_path)[0].errors[0]
    assert sql(store, "TABLE cap.code_alias") == before


def test_a_file_that_fails_keeps_no_single_zone_waiting(store, tmp_path):
    zone = json.dumps(mirror.feature(cell(-99, 30), {"id": "KSZ101"})).encode()
    fill(tmp_path, us_files() | {"oz16ap26.zip": b"", "zones/forecast/KSZ101": zone})
    keeper, _ = updater(store, tmp_path, "us")
    keeper.update()
    store.ingest(coded("new", ("UGC", "KSZ101")))
    keeper.update()
    assert at_point(store, -98.5, 30.5) == ["new"]
    assert keeper.errors() == [f"us: {tmp_path}/oz16ap26.zip is empty."]


def test_a_mirror_may_not_send_it_elsewhere(store):
    with serving(mirror.routes(meteoalarm_files())) as other:
        with serving({"/*": reply(status=302, Location=f"{other.url}/")}) as server:
            (report,) = store.fetch_geocodes("meteoalarm", mirror=server.url)
        assert other.requests == []
    assert "another server" in report.errors[0]


def test_with_no_mirror_it_asks_the_publishers(store, monkeypatch):
    """Each request is noted, and none is sent."""
    asked = []

    def get(self, url, *_, **__):
        asked.append(url)
        raise FetchError("HTTP 404", status=404)

    monkeypatch.setattr(Fetcher, "get", get)
    monkeypatch.setattr(Fetcher, "source_is_public", lambda _: True)
    assert store.fetch_geocodes("canada-zones")[0].errors
    folder = "https://dd.weather.gc.ca/today/meteocode/geodata/"
    assert asked[:2] == [
        folder,
        f"{folder}version_6.15.0/MSC_Geography_Pkg_V6_15_0_Land_Unproj.zip",
    ]


def test_a_zone_that_the_files_lack_is_fetched_alone_and_once(store):
    def single(code, shape):
        return json.dumps(mirror.feature(shape, {"id": code, "name": "Made up"})).encode()

    zones = {
        "/zones/forecast/KSZ101": single("KSZ101", cell(-99, 30)),
        "/zones/fire/KSZ002": single("KSZ002", cell(-99, 32)),
        "/zones/forecast/KSZ102": single("KSZ102", None),
    }
    with serving(mirror.routes(us_files()) | zones) as server:
        keeper, clock = updater(store, server.url, "us")
        keeper.update()
        for number in 1, 2:
            store.ingest(
                coded(f"new-{number}", ("UGC", "KSZ101"), ("SAME", "020001")),
                coded(f"fire-{number}", ("UGC", "KSZ002"), ("SAME", "020001"), parameter=FIRE),
                coded(f"gone-{number}", ("UGC", "KSZ102"), ("UGC", "KSZ103"), ("UGC", "../x")),
            )
            keeper.update()
        assert keeper.errors() == []
        asked = [path for path, _ in server.requests if "zones/" in path]
        assert sorted(asked) == sorted([*zones, "/zones/forecast/KSZ103"])
        assert at_point(store, -98.5, 30.5) == ["new-1", "new-2"]
        assert at_point(store, -98.5, 32.5) == ["fire-1", "fire-2"]
        assert at_point(store, -91, 37) == []
        # A day later it asks again, and is given another zone's shape.
        server.routes["/zones/forecast/KSZ103"] = zones["/zones/forecast/KSZ101"]
        clock.now += 25 * 3600
        keeper.update()
        assert "another kind, such as 'KSZ101'" in keeper.errors()[0]


def test_when_it_asks_again(store):
    with serving({}) as server:
        keeper, clock = updater(store, server.url)

        def downloads():
            server.requests.clear()
            keeper.update()
            return [path[1:] for path, _ in server.requests if path != "/"]

        assert downloads() == [] and keeper.seconds_to_wait() is None
        store.ingest(coded("ireland", ("FIPS", "EI07")))
        assert downloads() and keeper.errors()
        # New commits don't hurry a retry.
        server.routes |= mirror.routes(meteoalarm_files())
        assert downloads() == [] and keeper.errors()
        clock.now += keeper.seconds_to_wait()
        assert downloads() == list(meteoalarm_files()) and not keeper.errors()
        assert downloads() == [] and keeper.seconds_to_wait() is None
        # A new code has it look for a new edition.
        newer = {NEW_REGIONS: geojson(regions(*REGIONS, "NL099"))}
        server.routes |= mirror.routes(meteoalarm_files() | newer)
        store.ingest(coded("new", ("EMMA_ID", "NL099")))
        assert downloads() == [NEW_REGIONS]
        assert at_point(store, 18.5, 50.5) == ["new"]
        for days, expected in (29, 0), (31, 2):
            aged = (
                "UPDATE cap.boundary_file SET codes = 2000, checked_at = now() - %s * interval '1d'"
            )
            sql(store, aged, days)
            assert len(downloads()) == expected


def test_placing_that_was_cut_short_is_finished_by_the_next_run(store, tmp_path, monkeypatch):
    store.ingest(coded("ireland", ("FIPS", "EI07")))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(editions.features, "place_again", lambda *_: 1 / 0)
        store.fetch_geocodes(mirror=fill(tmp_path, meteoalarm_files()))
    (report,) = store.fetch_geocodes(mirror=tmp_path)
    assert (report.loaded, report.areas_changed) == ({}, 1)


def test_outlines_are_united_and_copied_without_the_lock_that_ingest_needs(store, tmp_path):
    sql(
        store,
        """CREATE TABLE public.locked (name text, held boolean);
        CREATE FUNCTION public.note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO public.locked SELECT TG_TABLE_NAME, EXISTS (SELECT FROM pg_locks
                WHERE relation = 'cap_internal.derived_lock'::regclass AND pid = pg_backend_pid());
            RETURN NULL; END $$;
        CREATE TRIGGER note AFTER INSERT ON cap.footprint EXECUTE FUNCTION public.note();
        CREATE TRIGGER note AFTER INSERT ON cap.boundary EXECUTE FUNCTION public.note()""",
    )
    store.ingest(coded("hu", ("NUTS2", "HU21")))
    sql(store, "TRUNCATE public.locked")
    store.fetch_geocodes(mirror=fill(tmp_path, meteoalarm_files()))
    assert sorted(sql(store, "TABLE public.locked")) == [("boundary", False), ("footprint", False)]


@given(st.lists(st.dates(date(2000, 1, 1), date(2099, 12, 31)), min_size=1))
def test_the_newest_of_an_index_is_found_by_date_and_not_by_name(days):
    months = ["ja", "fe", "mr", "ap", "my", "jn", "jl", "au", "se", "oc", "no", "de"]
    links = [f'href="/WSOM/z_{day:%d}{months[day.month - 1]}{day:%y}.zip"' for day in days]
    page = " ".join([*links, "fz_31de99.zip z_31fe99.zip z_01xx99.zip"])
    assert catalogue()["us"].files[0].releases_in(page)[0].day == max(days)


def test_the_manual_and_the_help_name_every_set_and_file():
    manual, shown = (ROOT / "docs/geocodes.md").read_text(), (ROOT / "docs/commands.md").read_text()
    for group in catalogue().values():
        assert f"`{group.name}`" in manual and group.name in shown
        assert group.licence in manual
        for file in group.files:
            assert f"`{file.known_releases()[0].name}`" in manual


def test_bad_arguments(store):
    with pytest.raises(capstore.UsageError, match="Did you mean meteoalarm"):
        store.fetch_geocodes("meteoalarms", mirror="nowhere")
    with pytest.raises(capstore.UsageError, match="folder, or an http"):
        store.fetch_geocodes("us", mirror="ftp://127.0.0.1/")
    with pytest.raises(capstore.UsageError, match="folder, or an http"):
        store.fetch_geocodes("us", mirror="")
    assert "is no folder" in store.fetch_geocodes("us", mirror="nowhere")[0].errors[0]
