"""What every map layer promises: one schema, the worst on top, one offset, and valid thinning."""

import json
import re
import sys
from datetime import datetime

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from capstore import Filters, OutputError, UsageError
from capstore.geo.globe import parts, valid_surface
from capstore.geo.thinning import thinned
from tests.support import gis
from tests.support.alerts import SQUARE, alert, area, info, placed
from tests.support.checks import cli, exported

SEVERITIES = ["Unknown", "Minor", "Moderate", "Severe", "Extreme"]
GML = [("a.gml", {"dialect": name}) for name in ("capgml", "capgml-0.9", "gml3")]
FIXED = [*GML, ("a.gpkg", {}), ("a.shp.zip", {})]
MAPS = [*FIXED, ("a.geojson", {}), ("a.kml", {})]


def export(store, folder, name, filters=None, **options):
    """The report, then the ids, shapes and fields that GDAL reads."""
    report = store.export(name.split(".")[1], folder / name, Filters(**filters or {}), **options)
    _, ids, shapes, fields = gis.read(folder / name, 0)
    fields.setdefault("identifier", fields.get("cap_identifier"))
    return report, ids, shapes, fields


@pytest.fixture(scope="module")
def varied(cluster):
    store = cluster.store()
    resource = "<resourceDesc>1</resourceDesc><mimeType>a/b</mimeType><size>9999999999</size>"
    whole = area(areaDesc="Coast", polygon=[SQUARE, "0,0 0,1 1,1"], circle="5,5 9", altitude="7")
    store.ingest(
        placed("point-2", circle="30,40 0"),
        alert("00123", info(description='007 gml:id="x"', resource=resource, area=whole), note="1"),
        *(alert(f"point-{number}", info(), info()) for number in (1, 3)),
    )
    return store


@pytest.mark.parametrize(("name", "options"), [*FIXED, ("a.gml", {"whole_areas": True})])
def test_one_schema_whatever_the_layer_holds(varied, tmp_path, name, options):
    seen = []
    for identifier in "none", "point-2", "00123", None:
        report, ids, _, fields = export(
            varied, tmp_path, name, {"identifier": identifier}, **options
        )
        meta, result = gis.read(tmp_path / name, 0)[0], gis.ogrinfo(tmp_path / name)
        described = re.sub(r"(Feature Count|Extent|  DBF_DATE).*\n", "", result.stdout)
        schema = [list(meta[key]) for key in ("fields", "ogr_types", "ogr_subtypes")]
        seen.append((described, schema, meta["geometry_type"], meta["crs"], result.stderr))
        assert len(set(ids)) == len(set(gis.ogr_ids(tmp_path / name))) == len(ids)
        assert name == "a.gpkg" or len(ids) == report.features
    assert seen == seen[:1] * 4 and seen[0][3:] == ("EPSG:4326", "")
    assert "00123" in fields["identifier"]


def test_capgml_keeps_both_descriptions_and_its_numbers(varied, tmp_path):
    *_, fields = export(varied, tmp_path, "a.gml", {"identifier": "00123"})
    assert list(fields["description"][0]) == ["Coast", '007 gml:id="x"']
    assert (fields["size"][0], fields["radius"][2]) == (9_999_999_999, 9)


@pytest.mark.parametrize(
    ("case", "field", "expected"),
    [
        ("draw-order", "severity", ["Minor", "Extreme"]),
        ("digit-identifiers", "identifier", None),
        ("gml-duplicate-fid", "fid", None),
    ],
)
def test_the_reported_cases(store, shared, tmp_path, case, field, expected):
    store.ingest(shared / "cases" / case)
    _, ids, _, fields = export(store, tmp_path, "a.gml")
    assert len(set(gis.ogr_ids(tmp_path / "a.gml"))) == len(ids) > 1
    written = etree.parse(tmp_path / "a.gml").xpath(
        f"//*[local-name()='{field}']/text() | //@{field}"
    )
    assert list(fields[field]) == written == (expected or written)


@pytest.fixture(scope="module")
def mixed(cluster):
    store = cluster.store()
    store.ingest(
        alert("both", info(severity="Extreme"), info(severity="Minor"), info(severity="Extreme")),
        alert("severe"),
        alert("unknown", info(severity="Unknown")),
        alert("old", info(severity="Moderate"), sent="2022-02-19T11:00:00+00:00"),
        alert("new", info(severity="Moderate")),
    )
    return store


@pytest.mark.parametrize(("name", "options"), MAPS)
def test_the_most_severe_feature_is_written_last(mixed, tmp_path, name, options):
    report, _, _, fields = export(mixed, tmp_path, name, **options)
    assert list(fields["identifier"]) == ["unknown", "both", "old", "new", "severe", "both", "both"]
    assert list(fields["severity"]) == sorted(fields["severity"], key=SEVERITIES.index)
    # A GeoPackage has the five chains too.
    assert (report.alerts, report.features) == (5, 12 if name == "a.gpkg" else 7)
    *_, fields = export(mixed, tmp_path, name, {"limit": 2}, **options)
    assert list(fields["identifier"]) == ["both", "severe", "both", "both"]


def test_an_alert_of_several_severities_is_still_one_alert(store, tmp_path):
    spot = area(polygon=SQUARE, circle="1,1 0")
    infos = [
        info(language=language, severity=severity, area=spot)
        for language in ("no", "en")
        for severity in ("Severe", "Minor")
    ]
    store.ingest(alert("a", *infos, status="Test"))
    report, _, _, fields = export(store, tmp_path, "a.gml", {"language": "en"}, layer="areas")
    assert list(fields["language"]) == ["en", "en"] and list(fields["fid"]) == ["a-2_", "a-1"]
    assert (report.alerts, report.not_actual) == (1, 1)
    assert report.notes["This layer can't hold points; export them with --layer points"] == 2


@pytest.mark.parametrize(
    ("format", "options"), [*(("gml", o) for _, o in GML), ("kml", {}), ("geojson", {})]
)
def test_a_rows_times_share_one_offset(store, format, options):
    times = {"onset": "2022-03-27T12:00:00+02:00", "expires": "9999-12-31T23:59:59-05:00"}
    store.ingest(alert("a", info(**times), sent="2022-03-26T12:00:00+01:00"))
    text = exported(store, format, **options).decode()
    written = re.findall(r"\d{4}-\d\d-\d\dT[\d:]{8}[+-][\d:]{5}", text)
    assert len({time[19:] for time in written}) == 1
    assert datetime.fromisoformat(times["onset"]) in map(datetime.fromisoformat, written)
    assert max(written).startswith("9999-12-3")


@pytest.mark.parametrize(("name", "options"), MAPS)
def test_simplify_thins_every_map_format(store, tmp_path, name, options):
    edge = " ".join(f"{60 + step % 2 / 10_000},{10 + step / 100}" for step in range(101))
    ring = f"{edge} 61,11 61,10 60,10"
    store.ingest(placed("a", polygon=ring), placed("b", polygon=ring, circle="1,1 0"))
    for metres, vertices in (None, 104), (5, 104), ("20", 5):
        _, _, shapes, _ = export(store, tmp_path, name, simplify=metres, **options)
        surfaces = [shape for shape in shapes if shape and shape.area]
        assert list(shapely.get_num_coordinates(surfaces)) == [vertices] * 2


def test_simplify_keeps_lines_and_points_as_their_types(samples):
    for layer, kind in ("points", "MultiPoint"), ("event-lines", "MultiLineString"):
        (feature,) = json.loads(exported(samples, "geojson", layer=layer, simplify=1e6))["features"]
        assert feature["geometry"]["type"] == kind


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)), min_size=3, max_size=25),
    st.sampled_from([100, 3000, 20_000, 1e7]),
)
def test_a_thinned_shape_is_valid_whole_and_near(corners, metres):
    pieces = parts(valid_surface(shapely.Polygon([(x / 60, y / 60) for x, y in corners])), 2)
    shape = shapely.MultiPolygon(pieces)
    thin = thinned(shape, metres) if pieces else shape
    assert thin.is_valid and thin.geom_type == "MultiPolygon"
    assert [len(part.interiors) for part in thin.geoms] == [len(p.interiors) for p in pieces]
    assert not pieces or thin.boundary.hausdorff_distance(shape.boundary) * 111_320 <= metres


@pytest.mark.parametrize("value", ["-1", "nan", "1km", "1,5"])
def test_simplify_takes_metres(store, value):
    with pytest.raises(UsageError, match=f"--simplify takes metres.*'{value}'"):
        exported(store, "geojson", simplify=value)


def test_a_shapefile_reports_what_it_cuts(store, tmp_path):
    store.ingest(alert("a", info(description="å" * 200, headline="å" * 127)))
    message = cli("export", "shp", "-o", tmp_path / "a.shp.zip", db=store).stderr
    assert (
        message.count("Note:") == 1 and "254 bytes of description; it was cut (1 time)" in message
    )
    *_, fields = gis.read(tmp_path / "a.shp.zip")
    assert (fields["descr"][0], fields["headline"][0]) == ("å" * 125 + "…", "å" * 127)
    assert fields["ends_at"][0] == "2022-02-20T12:00:00Z"
    widths = re.findall(r"\((\d+)\.\d+\)$", gis.ogrinfo(tmp_path / "a.shp.zip").stdout, re.M)
    assert len(widths) == len(fields) and sum(map(int, widths)) < 4000


@pytest.mark.parametrize(
    ("format", "library"),
    [("gpkg", "pyogrio"), ("shp", "pyogrio"), ("xlsx", "xlsxwriter"), ("parquet", "pyarrow")],
)
def test_a_missing_library_is_named(store, monkeypatch, format, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(OutputError, match=f"needs {library}. Run: pip install {library}"):
        exported(store, format)
