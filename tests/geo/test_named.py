"""Files of named places. All are made up."""

import json

import openpyxl
import pytest
import shapely

import capstore
from capstore.geo.named import read_places
from tests.support.alerts import alert
from tests.support.checks import cli

SAVED = {
    "plain": b"name,lat,lon\nT\xc3\xa5rn,60.5,-10.25\n",
    "semicolons": "Navn;Breddegrad;Lengdegrad\r\nTårn;60,5;-10,25\r\n".encode("cp1252"),
    "title": 'Our depots,,\n,,\nLongitude (°),LATITUDE,Site\n"-10,25","60,5",Tårn\n,,\n'.encode(
        "utf-8-sig"
    ),
    "unicode text": "id\tname\tY\tX\n7\tTårn\t60.5\t\u221210.25\n".encode("utf-16"),
    "full width": "name,lat,lon\nTårn,６０．５,－１０．２５\n".encode(),
    "scientific": "name;lat;lon\nTårn;6,05E+01;-1.025E+01\n".encode(),
    "sep": "sep=;\nname;lat;lng\nTårn;60° 30' N;10°15'0\" W\n".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_as_spreadsheets_save_it(tmp_path, form):
    (path := tmp_path / "places.csv").write_bytes(SAVED[form])
    assert read_places(path, 0).touching([shapely.Point(-10.25, 60.5)]) == ("Tårn",)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("name,lat,latitude,lon\na,1,2,3", "is it 'lat' or 'latitude'"),
        ("name,lat,lon\na,60,5,10,5", "row 2 .* has more cells"),
        ("name,lat,lon\na,,10", "row 2 .*'' is no latitude"),
        ("name,y,x\na,6650000,262000", "in metres"),
        ("name,town\na,b", "headed latitude and longitude"),
        ("name,lat,lon\n", "no geometry"),
    ],
)
def test_what_is_in_doubt_is_asked(tmp_path, text, says):
    (path := tmp_path / "places.csv").write_text(text)
    with pytest.raises(capstore.InputError, match=f"places.csv.*{says}"):
        read_places(path, 0)


def test_a_name_is_one_line_that_the_database_can_hold(tmp_path):
    (path := tmp_path / "places.csv").write_text('name,lat,lon\n"Old\nmill\0",1,2')
    assert read_places(path, 0).touching([shapely.Point(2, 1)]) == ("Old mill\\x00",)


def test_a_distance_from_a_line_is_true_far_north(tmp_path):
    road = {"type": "LineString", "coordinates": [[10, 70], [10, 71]]}
    (path := tmp_path / "road.geojson").write_text(
        json.dumps({"type": "Feature", "properties": {"name": "Road"}, "geometry": road})
    )
    # A degree of longitude is 37.3 km here.
    hits = [read_places(path, km).touching([shapely.Point(11, 70.5)]) for km in (36.5, 38)]
    assert hits == [(), ("Road",)]


def test_query_names_the_places_that_are_hit(store, tmp_path):
    (path := tmp_path / "p.csv").write_text("name,lat,lon\nIn,60.5,10.5\nNear,61.02,10.5\nFar,0,0")
    store.ingest(alert())
    hits = [store.query(capstore.Filters(intersects=path, within=km)) for km in (None, 5)]
    assert [summary.places for (summary,) in hits] == [("In",), ("In", "Near")]
    assert "In, Near" in cli("query", "--intersects", path, "--within", 5, db=store).stdout


def test_a_layer_and_a_crs_are_filters(store, tmp_path):
    book = openpyxl.Workbook()
    for name, east in (("Near", 582_000), ("Far", 382_000)):
        sheet = book.create_sheet(name)
        sheet.append(["name", "easting", "northing"])
        sheet.append([f"{name} depot", east, 6_708_000])
    book.save(path := tmp_path / "p.xlsx")
    store.ingest(alert())
    (summary,) = store.query(
        capstore.Filters(intersects=path, places_layer="Near", places_crs=25832)
    )
    assert summary.places == ("Near depot",)
    options = "--intersects", path, "--places-crs", "EPSG:25832", "--json", "--places-layer"
    found = [json.loads(cli("query", *options, x, db=store).stdout) for x in ("Near", "Far")]
    assert list(map(len, found)) == [1, 0]
    with pytest.raises(capstore.UsageError, match="needs --intersects"):
        store.query(capstore.Filters(places_crs=25832))
