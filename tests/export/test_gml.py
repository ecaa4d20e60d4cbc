import os

import pytest
from lxml import etree

from tests.support import gis
from tests.support.alerts import SQUARE, alert, area, cancel, info, placed, ref
from tests.support.checks import cli, exported, schema

SHAPES = {"polygon": [SQUARE, "0,0 0,1 1,1"], "circle": ["10,20 5", "30,40 0"]}


def members(store, **options):
    return [
        member[0]
        for member in etree.fromstring(exported(store, "gml", **options)).iterfind(
            "{*}featureMember"
        )
    ]


def texts(feature):
    return {etree.QName(child).localname: child.text for child in reversed(feature)}


def test_flattening_follows_the_note(store):
    resources = [
        f"<resourceDesc>{n}</resourceDesc><mimeType>a/b</mimeType><size>{n}</size><uri>urn:a:{n}#x</uri>"
        for n in (1, 2)
    ]
    details = info(
        category=["Met", "Geo"],
        certainty="Observed",
        parameter=[("a", "1"), ("b", "2")],
        resource=resources,
        area=[area(geocode=("SAME", "006037")), area(areaDesc="Other", polygon=SQUARE)],
    )
    store.ingest(
        alert("1:a", details, info(area=None), status="Draft", code=["x", "y"]),
        cancel("c", ref("z")),
    )
    notice, *features = members(store)
    assert [feature.get("fid") for feature in features] == ["_1_a-1", "_1_a-2", "_1_a-3"]
    assert notice.get("fid") == "c"
    expected = {
        "name": "Storm",
        "description": "Somewhere",
        "code": "x | y",
        "categories": "Met | Geo",
        "parameters": "a=1 | b=2",
        "geocode": "SAME=006037",
        "resourceDesc": "1 | 2",
        "uri": "urn:a:1#x",
        "status": "Test",
        "certainty": "Very Likely",
    }
    assert expected.items() <= texts(features[0]).items() and "size" not in texts(features[0])
    boxes = [
        feature.findtext("{*}boundedBy/{*}Box/{*}coordinates") for feature in [*features, notice]
    ]
    assert boxes == ["10.0,60.0 11.0,61.0", None, "10.0,60.0 11.0,61.0", "10.0,60.0 11.0,61.0"]


def test_each_shape_is_a_feature_that_gdal_draws(store, tmp_path):
    store.ingest(placed("a", **SHAPES))
    store.export("gml", tmp_path / "a.gml")
    centres = [
        (round(shape.centroid.x, 1), round(shape.centroid.y, 1))
        for shape in gis.read(tmp_path / "a.gml")[2]
    ]
    assert centres == [(10.5, 60.5), (0.7, 0.3), (20, 10), (40, 30)]
    circle = members(store)[2].find("{*}extentOf/{*}circle")
    assert list(circle.itertext()) == ["20.0", "10.0", "5.0"]
    assert 'ID["EPSG",4326]' in gis.ogrinfo(tmp_path / "a.gml").stdout
    (whole,) = members(store, whole_areas=True)
    assert len(whole.findall("{*}extentOf")) == 4
    assert [len(members(store, layer=layer)) for layer in ("areas", "points")] == [3, 1]


def test_the_older_note_keeps_circles_at_radius_zero(store):
    store.ingest(alert("a", info(area=area(circle="30,40 0")), references=ref("b")))
    (feature,) = members(store, dialect="capgml-0.9")
    assert feature.tag == "{http://www.incident.com/cap}Alert"
    assert list(feature.find("{*}extentOf/{*}circle").itertext()) == ["40.0", "30.0", "0"]
    assert {"category", "reference"} <= texts(feature).keys()


def test_fids_are_unique_across_senders_and_lookalikes(store):
    store.ingest(
        alert("a", info(), info()),
        alert("a-1"),
        alert("a:b"),
        alert("a/b"),
        alert("a:b", sender="x"),
    )
    assert len({feature.get("fid") for feature in members(store)}) == 6


@pytest.mark.parametrize(("format", "options"), [("gml", {"dialect": "gml3"}), ("gpkg", {})])
def test_fields_keep_their_types(store, tmp_path, format, options):
    store.ingest(
        alert(
            "006037",
            info(description="Long", area=area(areaDesc="006037", polygon=SQUARE)),
            sent="2022-02-19T13:00:00+01:00",
        )
    )
    store.export(format, tmp_path / f"a.{format}", **options)
    meta, _, _, fields = gis.read(tmp_path / f"a.{format}", "areas")
    prefix = "cap_" * (format == "gml")
    assert [
        fields[name][0]
        for name in (f"{prefix}identifier", "area_desc", f"{prefix}description", "state")
    ] == ["006037", "006037", "Long", "expired"]
    assert meta["dtypes"][list(fields).index("sent")].startswith("datetime")
    assert fields["sent"][0] == "2022-02-19T12:00:00Z"


def test_a_layer_names_the_one_that_holds_the_rest(samples, tmp_path):
    message = cli("export", "gml", "--dialect", "gml3", "-o", tmp_path / "a.gml", db=samples).stderr
    for layer in "points", "event-points", "event-lines":
        assert f"--layer {layer} (1 time)" in message


@pytest.mark.parametrize("layer", ["areas", "points", "event-points", "event-lines", "event-areas"])
@pytest.mark.parametrize("dialect", ["capgml", "capgml-0.9", "gml3"])
def test_every_layer_is_valid_even_when_empty(samples, shared, tmp_path, dialect, layer):
    path = tmp_path / "a layer.gml"
    if layer == "event-lines" and dialect != "gml3":
        with pytest.raises(ValueError, match="--dialect gml3"):
            samples.export("gml", path, dialect=dialect, layer=layer)
        return
    samples.export("gml", path, dialect=dialect, layer=layer)
    gis.own_schema(path).assertValid(gis.parsed(path))
    if dialect == "capgml":
        schema("capgml/capgml.xsd").assertValid(gis.parsed(path))


def test_gml3_declares_its_simple_features_level(store, tmp_path):
    store.export("gml", tmp_path / "a.gml", dialect="gml3")
    root = etree.parse(tmp_path / "a.xsd").getroot()
    level = "{*}annotation/{*}appinfo/{http://www.opengis.net/gmlsf/2.0}ComplianceLevel"
    assert root.findtext(level) == "0"
    simple = {kind for kind in root.xpath("//@type") if kind.startswith("xs:")}
    assert simple == {"xs:string", "xs:dateTime", "xs:integer", "xs:double"}


def test_gdal_never_finds_a_gfs_older_than_the_layer(samples, tmp_path, monkeypatch):
    layer, gfs = tmp_path / "a.gml", tmp_path / "a.gfs"
    samples.export("gml", layer)
    gfs.write_text("stale")
    for path in layer, gfs:
        os.utime(path, (0, 0))
    fresh, replace = [], os.replace

    def watched(source, target):
        replace(source, target)
        fresh.append(gfs.stat().st_mtime_ns >= layer.stat().st_mtime_ns)

    monkeypatch.setattr(os, "replace", watched)
    samples.export("gml", layer)
    assert fresh == [True] * 4 and "stale" not in gfs.read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.gfs", "a.gml", "a.qml", "a.xsd"]


def test_a_style_of_ones_own_outlasts_an_export(store, tmp_path):
    style = tmp_path / "a.qml"
    store.export("gml", tmp_path / "a.gml")
    assert "areaDesc" in style.read_text()
    store.export("gml", tmp_path / "a.gml", dialect="gml3")
    assert "area_desc" in style.read_text()
    style.write_text("<qgis>mine</qgis>")
    store.export("gml", tmp_path / "a.gml")
    assert style.read_text() == "<qgis>mine</qgis>"
