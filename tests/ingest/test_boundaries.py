"""Boundaries as agencies publish them. The files and alerts are made up."""

import json
import os
import re
import subprocess
import sys
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely

import capstore
from capstore.geo.templates import Template
from tests.support.alerts import alert, area, info, placed
from tests.support.checks import at_point, cli, found, load_boxes, on_terminal, sql
from tests.support.places import ROOT
from tests.support.server import serving

COUNTY = ("SAME", "020001")


def shapefile(folder, west, **fields):
    """Zipped, with one square in NAD83."""
    (folder := folder / str(west)).mkdir()
    pyogrio.raw.write(
        folder / "a.shp",
        shapely.to_wkb([shapely.box(west, 60, west + 1, 61)]),
        [
            np.array([value], dtype=object if isinstance(value, str) else None)
            for value in fields.values()
        ],
        list(fields),
        crs="EPSG:4269",
        geometry_type="Polygon",
    )
    parts = list(folder.iterdir())
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        for part in parts:
            archive.write(part, part.name)
    return (folder / "a.zip").read_bytes()


def test_the_manuals_recipe_for_the_us_weather_service(store, tmp_path):
    routes = {
        "/WSOM/z_16ap26.zip": shapefile(tmp_path, 3, STATE="KS", ZONE="007", NAME="Made up"),
        "/County/s_16ap26.zip": shapefile(tmp_path, 11, FIPS="20"),
        "/County/cs16ap26.zip": shapefile(tmp_path, 13, AREA_SAME="120001"),
    }
    recipe = re.search(r"```sh\nnws=\S+((?s:.*?))```", (ROOT / "docs/geocodes.md").read_text())[1]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with serving(routes) as server:
        env = os.environ | {"CAPSTORE_DATABASE_URL": store.url, "PATH": path}
        result = subprocess.run(
            ["bash", "-ec", f"nws={server.url}{recipe}"], env=env, capture_output=True
        )
        assert (result.returncode, result.stderr) == (0, b"")
        with pytest.raises(capstore.InputError, match="/gone.zip can't be fetched: HTTP 404"):
            store.load_geocodes(f"{server.url}/gone.zip", scheme="UGC", code="{ID}")
        with pytest.raises(
            capstore.UsageError, match="z_16ap26.zip has no field ZOEN. Did you mean ZONE"
        ):
            store.load_geocodes(f"{server.url}/WSOM/z_16ap26.zip", scheme="UGC", code="{ZOEN}")
    query = "SELECT scheme || ' ' || code, round(ST_XMin(geom)) FROM cap.boundary"
    assert dict(sql(store, query)) == {"SAME 020000": 11, "SAME 120001": 13}


def test_templates():
    fields = {"FIPS": 6037.0, "State": " ca", "NONE": None}
    cases = {
        "0{fips:05}": "006037",
        "{STATE}c{FIPS[-3:]}": "CAC037",
        "{FIPS[:2]:05}": "06",
        "x{NONE}": "",
    }
    assert {text: Template.parse(text).fill(fields) for text in cases} == cases
    for wrong in "FIPS", "{FIPS", "{FIPS[1]}", "{}", "{A}{B!r}}":
        with pytest.raises(capstore.UsageError, match="is no template"):
            Template.parse(wrong)


def test_each_alert_takes_the_edition_of_its_day(store):
    days = {"early": "2019-01-01T00:00", "old": "2021-05-31T23:59", "new": "2021-06-01T00:00"}
    store.ingest(
        *(
            alert(name, info(area=area(geocode=COUNTY)), sent=f"{day}:00-06:00")
            for name, day in days.items()
        )
    )
    load_boxes(store, "SAME", {"020001": (1, 60, 2, 61)}, valid_from="2021-06-01")
    load_boxes(store, "SAME", {"020001": (3, 60, 4, 61)}, valid_from=date(2020, 1, 1))
    assert [at_point(store, lon, 60.5) for lon in (1.5, 3.5)] == [["new"], ["early", "old"]]
    assert json.loads(cli("geocodes", "--json", db=store).stdout)["schemes"] == [
        {"name": "SAME", "codes": 1, "aliases": ["FIPS6"], "editions": ["2020-01-01", "2021-06-01"]}
        | {"code_aliases": 0}
    ]
    (warning,) = load_boxes(store, "SAME", {"020001": (5, 60, 6, 61)}).warnings
    assert "dated editions" in warning and at_point(store, 5.5, 60.5) == ["early"]
    cli("geocodes", "remove", "same", "--valid-from", "2021-06-01", db=store)
    assert at_point(store, 3.5, 60.5) == ["new", "old"]
    assert cli("geocodes", "remove", "fips6", db=store).stdout == (
        "Removed 1 code from SAME. 3 stored areas changed place: 0 gained one, 3 lost theirs.\n"
    )
    assert "None are loaded" in cli("geocodes", "remove", "same", db=store, code=2).stderr


def test_a_wrong_file_is_reported_and_asked_about(store, tmp_path):
    store.ingest(placed("a", geocode=COUNTY), placed("part", geocode=("SAME", "120001")))
    load_boxes(store, "SAME", {"020001": (1, 60, 2, 61), "020003": (2, 60, 3, 61)})
    assert store.unmatched_geocodes() == []
    report = load_boxes(
        store, "SAME", {"020001": (1, 60, 3, 61), "020005": (0, 0, 1, 1)}, dry_run=True
    )
    assert (report.added, report.changed, report.dropped, report.areas_changed) == (1, 1, 1, 2)
    (path := tmp_path / "wrong.zip").write_bytes(shapefile(tmp_path, 1, FIPS="20001"))
    arguments = "geocodes", "load", path, "--scheme", "SAME", "--code", "{FIPS}"
    code, shown = on_terminal(*arguments, db=store, typed="\n")
    assert code == 1 and "look like '20001', but alerts give SAME codes like '020001'" in shown
    assert (
        "1 added, 0 changed, 2 dropped. 2 stored areas would change place: 0 gain one, 2 lose"
        in shown
    )
    assert found(store, point="60.5,1.5") == ["a", "part"] and found(store, point="60.5,2.5") == []
    assert on_terminal(*arguments, db=store, typed="y\n")[0] == 0
    assert store.status().unplaced == 2


@pytest.mark.parametrize(
    "geometry",
    [
        {"type": "Polygon", "coordinates": [[[1, 2], [3]]]},
        {"type": "Polygon", "coordinates": [[["a", "b"]] * 4]},
        {"type": "Blob", "coordinates": []},
        {"type": "Polygon"},
        "POLYGON",
    ],
)
def test_an_unreadable_feature_is_named(store, tmp_path, geometry):
    good = {"properties": {"code": "A"}, "geometry": shapely.box(0, 0, 1, 1).__geo_interface__}
    features = [good, {"properties": {"code": "B"}, "geometry": geometry}]
    (path := tmp_path / "b.json").write_text(json.dumps({"features": features}))
    with pytest.raises(
        capstore.InputError, match=r"feature 2 \(code=B\) has no readable geometry\. Mend"
    ):
        store.load_geocodes(path, scheme="X", code="{code}")
