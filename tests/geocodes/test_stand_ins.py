"""Codes with no boundary of their own: aliases, parents and children, and EMMA codes."""

import json

import geopandas
import pytest
import shapely

import capstore
from tests.support import mirror
from tests.support.alerts import placed
from tests.support.checks import at_point, cli, column, derived, load_boxes, sql


def load_row(store, scheme, *codes):
    """Side by side, so that the nth spans longitude n to n + 1."""
    load_boxes(store, scheme, {code: (n, 0, n + 1, 1) for n, code in enumerate(codes)})


def spans(store, scheme, *codes):
    store.ingest(
        *(placed(f"{scheme}={code}".replace(" ", "_"), geocode=(scheme, code)) for code in codes)
    )
    query = """SELECT identifier, ST_XMin(bbox), ST_XMax(bbox)
        FROM cap.feature JOIN cap.cap_alert USING (cap_alert_id)"""
    found = {name: None if low is None else (low, high) for name, low, high in sql(store, query)}
    return [found[f"{scheme}={code}".replace(" ", "_")] for code in codes]


def load_table(store, tmp_path, content=mirror.ALIASES):
    (path := tmp_path / "aliases.csv").write_bytes(content)
    return store.load_geocode_aliases(path, scheme="emma_id")


def test_an_alias_stands_for_all_its_shapes_whatever_came_first(store, cluster, tmp_path):
    alerts = placed("ie", geocode=("FIPS", "ei07")), placed("hu", geocode=("NUTS2", "HU21"))
    store.ingest(*alerts)
    assert "no boundary in EMMA_ID" in load_table(store, tmp_path).warnings[0]
    load_row(store, "EMMA_ID", *mirror.REGIONS)
    assert [at_point(store, n + 0.5, 0.5) for n in range(4)] == [["ie"], ["hu"], ["hu"], []]
    assert store.unmatched_geocodes() == []
    other = cluster.store()
    load_row(other, "EMMA_ID", *mirror.REGIONS)
    assert load_table(other, tmp_path).warnings == []
    other.ingest(*alerts)
    assert derived(other) == derived(store)
    assert store.remove_geocodes("NUTS2").areas_unplaced == 1


def test_a_boundary_of_its_own_comes_before_an_alias(store, tmp_path):
    load_row(store, "EMMA_ID", *mirror.REGIONS)
    load_table(store, tmp_path)
    load_boxes(store, "NUTS2", {"HU21": (30, 0, 31, 1)})
    assert spans(store, "NUTS2", "HU21") == [(30, 31)]


def test_aliases_follow_a_scheme_that_gets_another_name(store, tmp_path):
    load_row(store, "EMMA_ID", *mirror.REGIONS)
    load_table(store, tmp_path)
    store.alias_geocodes("FIPS", "SAME")
    assert spans(store, "FIPS", "EI07") == [(0, 1)]


def test_emma_codes_under_other_names(store, tmp_path):
    load_row(store, "EMMA_ID", *mirror.REGIONS)
    load_table(store, tmp_path)
    assert spans(store, "CISORP", "2101", "2102") == [(3, 4), None]
    # Not where the table sends the NUTS code MK002. And NUTS CZ010 is not EMMA's CZ010.
    assert spans(store, "NUTS3", "MK002", "CZ010") == [(5, 6), None]
    assert spans(store, "DEPOTS", "MK002") == [None]
    assert sorted(x.code for x in store.unmatched_geocodes()) == ["2102", "CZ010", "MK002"]


@pytest.mark.parametrize(
    ("scheme", "codes", "expected"),
    [
        (
            "Taiwan_Geocode_103",
            ["9900101", "9900102", "9900201", "6300100", "6300200"],
            {"99001": (0, 2), "63": (3, 5), "63000": (3, 5), "9900201-003": (2, 3), "9": None}
            | {"9900103": None},
        ),
        ("Taiwan_Geocode_113", ["65000", "99001"], {"65000010": (0, 1), "65": (0, 1)}),
        (
            "CPEAS Geographic Code",
            ["130602", "130610", "130700", "140101"],
            {"130602000000": (0, 1), "130610101000": (1, 2), "130600000000": (0, 2)}
            | {"130000000000": (0, 3), "130702000000": (2, 3), "130603000000": None}
            | {"000000000000": None},
        ),
    ],
)
def test_parents_and_children_by_prefix(store, scheme, codes, expected):
    load_row(store, scheme, *codes)
    assert dict(zip(expected, spans(store, scheme, *expected), strict=True)) == expected


def test_partly_placed_areas_are_counted_unless_another_scheme_is_whole(store, tmp_path):
    load_row(store, "EMMA_ID", *mirror.REGIONS)
    load_table(store, tmp_path)
    gap = [("NUTS2", "HU21"), ("NUTS2", "HU99")]
    store.ingest(
        placed("partly", geocode=gap),
        placed("whole", geocode=[*gap, ("EMMA_ID", "HU001")]),
        placed("nowhere", geocode=("DEPOTS", "1")),
    )
    assert store.status().partly_placed_areas == 1
    nowhere, partly = store.unmatched_geocodes()
    assert (partly.code, partly.alerts, partly.partly_placed_alerts) == ("HU99", 2, 1)
    shown = cli("geocodes", db=store).stdout
    assert "NUTS2, 1 code: Run `capstore geocodes fetch meteoalarm`" in shown
    assert f"DEPOTS, 1 code: {nowhere.remedy}" in shown
    assert "geocodes load" in nowhere.remedy
    load_table(store, tmp_path, b"CODE,ALIAS_CODE,ALIAS_TYPE\nHU002,HU99,NUTS2")
    assert store.status().partly_placed_areas == 0


@pytest.mark.parametrize(
    "text",
    [
        "Made-up aliases\r\n\r\nalias type;code;Alias-Code;note\r\n fips ;IE006;ei07;x\r\n;;;\r\n",
        '\ufeff"CODE"\t"ALIAS_CODE"\t"ALIAS_TYPE"\nIE006\tEI07\tFIPS\nIE007\t\tFIPS',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_as_people_save_it(store, tmp_path, text, encoding):
    load_table(store, tmp_path, text.encode(encoding))
    assert sql(store, "TABLE cap.code_alias") == [("FIPS", "EI07", "EMMA_ID", "IE006", None)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (b"IE006,EI07,FIPS", "columns CODE, ALIAS_CODE, ALIAS_TYPE"),
        (mirror.ALIASES[:27], "no row with a code"),
        (mirror.ALIASES.replace(b"HU001", b'"HU001'), "quote"),
        (mirror.ALIASES.replace(b"501000005", b"5.01E+08"), "rounded the code in line 6"),
    ],
)
def test_a_bad_table_is_refused_by_name(store, tmp_path, rows, cause):
    with pytest.raises(capstore.InputError, match=f"aliases.csv.*{cause}"):
        load_table(store, tmp_path, rows)


def test_geoparquet_and_kml_with_their_names(store, tmp_path):
    frame = geopandas.GeoDataFrame(
        {"code": ["A", "B"], "NUTS_NAME": ["Ærø", None]}, geometry=[mirror.cell(10, 60), None]
    )
    frame.set_crs(4326).to_crs(3857).to_parquet(path := tmp_path / "zones")
    assert store.load_geocodes(path, scheme="P", code="{code}").skipped == 1
    (kml := tmp_path / "zones.kml").write_text(
        '<kml><Placemark><name>Made up</name><ExtendedData><Data name="code"><value>A</value>'
        "</Data></ExtendedData><Polygon><outerBoundaryIs><LinearRing><coordinates>10,60 11,60 "
        "11,61 10,60</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></kml>"
    )
    store.load_geocodes(kml, scheme="K", code="{code}")
    rows = sql(store, "SELECT name, round(ST_YMax(geom)) FROM cap.boundary ORDER BY scheme")
    assert rows == [("Made up", 61), ("Ærø", 61)]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(capstore.InputError, match="zones is damaged"):
        store.load_geocodes(path, scheme="P", code="{code}")


def test_loading_again_gives_unchanged_outlines_their_names(store, tmp_path):
    load_boxes(store, "S", {"A": (0, 0, 1, 1)})
    named = mirror.feature(shapely.box(0, 0, 1, 1), {"code": "A", "name": "Made up"})
    (path := tmp_path / "named.json").write_text(json.dumps(named))
    assert store.load_geocodes(path, scheme="S", code="{code}").changed == 0
    assert column(store, "SELECT name FROM cap.boundary") == ["Made up"]


def test_the_shared_cases(store, shared):
    nuts, taiwan = shared / "cases/nuts2-unplaced", shared / "cases/taiwan-county"
    store.load_geocodes(nuts / "emma.geojson", scheme="EMMA_ID", code="{code}")
    store.load_geocodes(nuts / "nuts3.geojson", scheme="NUTS3", code="{NUTS_ID}")
    assert store.ingest(nuts / "feed.json").stored == 3
    assert len(list(store.query(capstore.Filters(point="10.5,10.5", state="all")))) == 3
    store.load_geocodes(taiwan / "towns.geojson", scheme="Taiwan_Geocode_103", code="{code}")
    store.ingest(taiwan / "alert.xml")
    for lon in 121.05, 121.15:
        assert at_point(store, lon, 23.05, "2026-03-01T13:00+08:00") == ["tw-1"]
