"""The layers, styles and project in real QGIS."""

import shutil
import zipfile

import psycopg
import pytest
from lxml import etree, html

import capstore
from capstore import Filters
from capstore.web import basemap
from tests.support import qgis as real_qgis
from tests.support.alerts import (
    FOREVER,
    NASTY,
    SQUARE,
    alert,
    area,
    cancel,
    info,
    nasty_alert,
    ref,
)
from tests.support.checks import cli, found, sql
from tests.support.qgis import tint
from tests.support.stories import RAISED_AND_CLEARED

INSIDE, SPOT, FAR = (10.5, 60.5), (20, 50), (30.5, 40.5)
FAR_SQUARE = "40,30 40,31 41,31 41,30 40,30"
LIVE = ["Points", "Event points", "Event lines", "Event areas", "Areas", "Not on the map"]


@pytest.fixture(scope="module")
def qgis():
    with real_qgis.running() as call:
        yield call


@pytest.fixture(autouse=True)
def _no_coasts(monkeypatch):
    """Colours are told against white. test_qgis_project.py has the base map."""
    monkeypatch.setattr(basemap, "folder", lambda: None)


def drawn(qgis, *places, layers=None, at=None):
    return [tint(pixel) for pixel in qgis("colours", places, layers, at)]


def lasting(severity="Severe", **values):
    return info(severity=severity, expires=FOREVER, **values)


@pytest.mark.parametrize(
    ("dialect", "layer", "point", "polygons"),
    [
        ("capgml", None, True, True),
        ("capgml", "points", True, False),
        # That note has no points.
        ("capgml-0.9", None, False, True),
        ("gml3", None, False, True),
        ("gml3", "points", True, False),
    ],
)
def test_an_open_layer_follows_the_exports(qgis, store, tmp_path, dialect, layer, point, polygons):
    path = tmp_path / "now.gml"
    identifier = "cap_identifier" if dialect == "gml3" else "identifier"
    severities = {"quake": "Minor", "00123": "Severe", "7": "Moderate"}

    def export(**filters):
        store.export("gml", path, Filters(**filters), dialect=dialect, layer=layer)

    def assert_no_column_shifts():
        for name, severity in qgis("rows", "file", identifier, "severity"):
            assert severities[name] == severity

    def step(expected, **filters):
        export(**filters)
        assert qgis("describe", "file") == first
        assert_no_column_shifts()
        assert qgis("reload", "file") == first
        assert_no_column_shifts()
        assert drawn(qgis, SPOT, INSIDE, FAR) == expected

    export()
    first = qgis("open_layer", path)
    assert first["valid"] and first["crs"] == "EPSG:4326"
    store.ingest(alert("quake", lasting("Minor", area=area(circle="50,20 0"))))
    spot = "blue" if point else None
    step([spot, None, None])
    more = {"audience": "All", "description": "Text", "web": "urn:x", "parameter": ("a", "1")}
    store.ingest(
        alert("00123", lasting(**more), source="s", note="n", code="c", incidents="i"),
        alert("7", lasting("Moderate", area=area(circle="40.5,30.5 30", altitude="5"))),
    )
    surfaces = ["orange", "yellow"] if polygons else [None, None]
    step([spot, *surfaces])
    step([None, *surfaces], identifier=["00123", "7"])
    step([None, None, None], identifier="none")


@pytest.mark.parametrize(
    ("name", "source", "options"),
    [
        ("a.gml", "{}", {}),
        ("a.gml", "{}", {"dialect": "gml3"}),
        ("a.gpkg", "{}|layername=areas", {}),
        ("a.shp.zip", "{.parent}/areas.shp", {}),
    ],
)
def test_a_file_opens_styled_with_the_worst_on_top(qgis, store, tmp_path, name, source, options):
    far = area(polygon=FAR_SQUARE)
    store.ingest(
        alert("a", lasting("Extreme", headline="Worst")),
        alert("b", lasting("Minor")),
        alert("c", info(area=far), msgType="Cancel", references=ref("z")),
        alert("d", lasting("Unknown", area=area(circle="50,20 30"))),
    )
    store.export(name.split(".")[1], tmp_path / name, **options)
    if name.endswith(".zip"):
        shutil.unpack_archive(tmp_path / name, tmp_path)
    assert qgis("open_layer", source.format(tmp_path / name))["valid"]
    # Red over blue is red, and no mixture.
    assert drawn(qgis, FAR, SPOT, INSIDE) == ["pale", "grey", "red"]
    assert "Worst" in [title for title, _ in qgis("labels", "file")]
    store.export(name.split(".")[1], tmp_path / name, **options, palette="severity")
    if name.endswith(".zip"):
        shutil.unpack_archive(tmp_path / name, tmp_path)
    qgis("open_layer", source.format(tmp_path / name))
    # Purple over yellow. The other way round, it has more red than this.
    assert qgis("colours", [INSIDE])[0] == pytest.approx([190, 133, 135], abs=2)
    assert qgis("legend", "file")[:2] == ["Extreme", "Severe"]


@pytest.mark.parametrize("dialect", ["capgml", "capgml-0.9", "gml3"])
def test_a_stated_colour_outranks_the_severity(qgis, store, tmp_path, dialect):
    stated = {
        "green": {"parameter": ("ColourCode", "Green")},
        "yellow": {"parameter": [("awareness_level", "2; yellow; Moderate"), ("x", "y; red")]},
        "orange": {"parameter": ("not-AlertLevel", "Emergency Warning"), "severity": "Severe"},
        "red": {"parameter": [("a", "b"), ("AlertLevel", "Emergency Warning")]},
        "violet": {"eventCode": ("AREA_COLOR", "136 14 79")},
    }
    for at, (level, values) in enumerate(stated.items()):
        shape = area(circle=f"50,{at} 20")
        store.ingest(alert(level, lasting(**{"severity": "Minor"} | values, area=shape)))
    store.ingest(alert("under", lasting("Severe", area=area(circle="50,3 25"))))
    store.export("gml", tmp_path / "a.gml", dialect=dialect)
    qgis("open_layer", tmp_path / "a.gml")
    assert drawn(qgis, *((at, 50) for at in range(5))) == list(stated)
    red = "Red" if dialect == "gml3" else "Red (as coded, or else Extreme)"
    assert qgis("legend", "file")[1] == red


@pytest.mark.parametrize(
    ("name", "source", "options"),
    [
        ("a.gml", "{}", {"dialect": "gml3", "layer": "chains"}),
        ("a.gpkg", "{}|layername=chains", {}),
        ("a.shp.zip", "{.parent}/chains.shp", {"layer": "chains"}),
    ],
)
def test_chains_open_in_the_colours_of_their_peaks(qgis, store, tmp_path, name, source, options):
    store.ingest(*RAISED_AND_CLEARED, alert("other", info(area=area(polygon=FAR_SQUARE))))
    store.export(name.split(".")[1], tmp_path / name, **options)
    if name.endswith(".zip"):
        shutil.unpack_archive(tmp_path / name, tmp_path)
    assert qgis("open_layer", source.format(tmp_path / name))["valid"]
    assert qgis("rows", "file", "messages", "level") == [[1, "orange"], [3, "red"]]
    assert drawn(qgis, INSIDE, FAR) == ["red", "orange"]
    assert "Red · Extreme<br>flood<br>Until 2022" in qgis("labels", "file")[1][1]


@pytest.mark.parametrize("filters", [{}, {"status": "Actual", "current": True}])
def test_a_project_hatches_what_is_to_come(qgis, store, tmp_path, filters):
    later = {"effective": "2098-01-01T00:00:00+00:00", "area": area(polygon=FAR_SQUARE)}
    store.ingest(
        alert("now", lasting()),
        alert("soon", lasting("Extreme", **later)),
        alert("unsent", lasting(**later), sent="2097-01-01T00:00:00+00:00"),
        alert("over"),
    )
    report = store.export("qgis", tmp_path / "a.qgz", Filters(**filters))
    layers = qgis("open_project", tmp_path / "a.qgz")["layers"]
    assert list(layers) == LIVE + ([] if filters else ["History of points", "History of areas"])
    assert sorted(qgis("rows", "Areas", "identifier")) == [["now"], ["soon"]]
    assert sum("not yet in force" in tip for _, tip in qgis("labels", "Areas")) == 1
    assert report.alerts == 2 and qgis("is_plain", *INSIDE) and not qgis("is_plain", *FAR)


def test_regions_are_shaded_by_their_days_under_warning(qgis, store, tmp_path):
    store.ingest(alert("a", info(area=area(polygon="0,0 0,4 4,4 4,0 0,0"))))
    long = info(area=area(polygon="0,0 0,2 4,2 4,0 0,0"), expires="2022-02-28T12:00:00+00:00")
    store.ingest(alert("b", long))
    cells = (f'{x},"POLYGON (({x} 0, {x + 2} 0, {x + 2} 4, {x} 4, {x} 0))"\n' for x in (0, 2, 4))
    (regions := tmp_path / "regions.csv").write_text(
        f'name,wkt\n{"".join(cells)}site,POINT (1 1)\nroad,"LINESTRING (3 1, 3 3)"\n'
    )
    store.stats(regions=regions, output=(path := tmp_path / "days.gpkg"))
    for layer in "region_points", "region_lines", "regions":
        qgis("open_layer", f"{path}|layername={layer}")
        assert qgis("legend", "file") == [
            "No warning",
            "1 to 2 days under warning",
            "3 to 10 days under warning",
        ]
        place = {"region_points": (1, 1), "region_lines": (3, 2)}.get(layer, (5, 2))
        assert qgis("colours", [place]) != [[255, 255, 255]]
    most, some, none = map(sum, qgis("colours", [(1, 2), (3, 2), (5, 2)]))
    assert most < some < none


def reader_of(cluster, store):
    store.grant_reader()
    name = f"maps_{psycopg.conninfo.conninfo_to_dict(store.url)['dbname']}"
    cluster.admin(f"CREATE ROLE {name} LOGIN IN ROLE capstore_reader")
    return name


def test_the_project_opens_as_owner_and_as_reader(qgis, cluster, store, tmp_path):
    places = [
        ("layer:CAPAN:eventLocation:point", "1,2"),
        ("layer:CAPAN:eventLocation:line", "3,3 3,5"),
        ("layer:CAPAN:eventLocation:circle", "7,7 50"),
    ]
    store.ingest(
        alert("open", lasting(parameter=places), lasting(language="fr", parameter=places)),
        alert("quake", lasting("Minor", area=area(circle="50,20 0"))),
        alert("nowhere", lasting(area=area(geocode=("X", "1")))),
        alert("secret", lasting(area=area(polygon=FAR_SQUARE)), scope="Private"),
        alert("drill", lasting(area=area(polygon=FAR_SQUARE)), status="Exercise"),
        alert("over", info(area=area(polygon=FAR_SQUARE))),
    )
    path = tmp_path / "owner.qgs"
    assert (
        "shows 3 alerts in force or to come" in cli("export", "qgis", "-o", path, db=store).stderr
    )
    store.export("qgis", path)
    as_reader = path.read_text().replace("user='capstore'", f"user='{reader_of(cluster, store)}'")
    assert as_reader != path.read_text()
    (tmp_path / "reader.qgs").write_text(as_reader)
    store.export("qgis", tmp_path / "owner.qgz")
    for name in "owner.qgz", "reader.qgs":
        project = qgis("open_project", tmp_path / name)
        layers = project["layers"]
        assert list(layers) == [*LIVE, "History of points", "History of areas"]
        assert all(layer["valid"] for layer in layers.values())
        assert project["shown"] == LIVE and project["crs"] == "EPSG:3857"
        assert [layers[name]["refresh"] for name in LIVE] == [30_000] * len(LIVE)
        assert [sorted(row[0] for row in qgis("rows", name, "identifier")) for name in LIVE] == [
            *(["quake"], ["open"], ["open"], ["open"]),
            *(["nowhere", "open", "quake"], ["nowhere"]),
        ]
        shown = drawn(qgis, INSIDE, SPOT, FAR, (2, 1), (4, 3.0025))
        assert shown == ["orange", "blue", None, "orange", "orange"]
        west, south, east, north = project["view"]
        assert west < 222_000 and east > 2_227_000 and south < 111_000 and north > 8_626_000


def test_an_open_project_follows_the_database(qgis, store, tmp_path):
    store.export("qgis", tmp_path / "a.qgz", Filters(active=True))
    layers = qgis("open_project", tmp_path / "a.qgz")["layers"]
    assert list(layers) == LIVE and all(layer["valid"] for layer in layers.values())
    assert drawn(qgis, INSIDE) == [None]
    store.ingest(alert("a", lasting("Extreme")))
    assert drawn(qgis, INSIDE) == ["red"]
    store.ingest(cancel("c", ref("a")))
    assert drawn(qgis, INSIDE) == [None]


def test_history_shows_only_what_was_in_force(qgis, store, tmp_path):
    late = info(effective="2022-02-19T18:00:00+00:00", area=area(polygon=FAR_SQUARE))
    store.ingest(
        alert("a", sent="2022-02-19T13:00:00+01:00"),
        alert("never", late),
        cancel("c", f"{ref('a')} {ref('never')}"),
    )
    store.export("qgis", tmp_path / "a.qgz")
    project = qgis("open_project", tmp_path / "a.qgz")
    assert project["span"] == ["2022-02-19T12:00:00Z", "2022-02-20T12:00:00Z"]

    def at(time, seconds=60):
        frame = f"2022-02-19T{time}:00Z", seconds
        return drawn(qgis, INSIDE, FAR, layers=["History of areas"], at=frame)

    assert [at(time)[0] for time in ("11:58", "12:00", "14:58", "15:01")] == [
        *(None, "orange", "orange", None)
    ]
    assert at("00:00", 86_400) == ["orange", None]


def test_one_language_hides_no_warning(qgis, store, tmp_path):
    def said(language, **values):
        return lasting(language=language, headline=language, **values)

    store.ingest(
        alert("a", said("no"), said("en-GB"), said("en"), said("no", event="Flood")),
        alert("b", said("de"), said("fr", area=area(polygon=FAR_SQUARE))),
    )
    for language, expected in (
        (None, ["de", "fr", "no", "no"]),
        ("en", ["de", "en", "fr"]),
        ("sv,EN-gb", ["de", "en-GB", "fr"]),
    ):
        store.export("qgis", tmp_path / "a.qgz", Filters(language=language, active=True))
        qgis("open_project", tmp_path / "a.qgz")
        assert sorted(title for title, _ in qgis("labels", "Areas")) == expected


@pytest.mark.parametrize(
    "filters",
    [
        {"min_severity": "severe", "category": "met,cbrne", "sender": "SAMPLES@example.org"},
        {"event": ["flo", "o'\\\"%"], "urgency": "all", "certainty": "all", "msg_type": "update"},
        {"since": "2026-01-11", "until": "2026-01-14", "timezone": "Europe/Oslo"},
        {"point": "59.05,5.45", "within": 1, "bbox": "0,50,20,70"},
        {"point": "60.7,8.95", "include_unplaced": True},
        {"hazard": "flood,snow-ice", "min_level": "orange"},
        {"not_hazard": "flood", "level": "yellow,red"},
        {"identifier": "sample-snow-1", "scope": "all", "status": "all"},
    ],
)
def test_the_project_selects_what_a_query_does(qgis, samples, tmp_path, filters):
    expected = found(samples, **filters, current=True)
    assert 0 < len(expected) < len(found(samples, current=True))
    report = samples.export("qgis", tmp_path / "a.qgz", Filters(**filters))
    layers = qgis("open_project", tmp_path / "a.qgz")["layers"]
    assert all(layer["valid"] for layer in layers.values()) and report.alerts == len(expected)
    shown = {row[0] for name in LIVE for row in qgis("rows", name, "identifier")}
    assert sorted(shown) == expected


def test_a_wider_scope_shows_private_alerts_to_the_owner(qgis, store, tmp_path):
    store.ingest(alert("secret", lasting(), scope="Private"), alert("over", scope="Private"))
    store.export("qgis", tmp_path / "a.qgz", Filters(scope="all"))
    qgis("open_project", tmp_path / "a.qgz")
    assert qgis("rows", "Areas", "identifier") == [["secret"]]


def test_a_map_tip_keeps_text_as_text(qgis, store, tmp_path):
    store.ingest(nasty_alert())
    store.export("qgis", tmp_path / "a.qgz", title=NASTY)
    store.export("gml", tmp_path / "a.gml")
    store.export("gml", tmp_path / "b.gml", dialect="gml3")
    for call, file, layer, zone in (
        ("open_project", "a.qgz", "History of areas", "UTC"),
        ("open_layer", "a.gml", "file", "issuer's time"),
        ("open_layer", "b.gml", "file", "UTC"),
    ):
        qgis(call, tmp_path / file)
        ((title, tip),) = qgis("labels", layer)
        page = html.fromstring(f"<div>{tip}</div>")
        assert title == NASTY and {element.tag for element in page.iter()} == {"div", "b", "br"}
        assert page.findtext("b") == NASTY and f"Until 2022-02-20 12:00 {zone}" in tip


def test_tiles_lie_under_the_alerts(qgis, samples, tmp_path):
    tiles = f"{tmp_path.as_uri()}/{{z}}/{{x}}/{{y}}.png"
    samples.export("qgis", tmp_path / "a.qgz", tiles=tiles, attribution="Made up")
    project = qgis("open_project", tmp_path / "a.qgz")
    assert project["shown"][-1] == "Background" and project["layers"]["Background"]["valid"]


def test_a_project_holds_no_password_and_no_alert(store, tmp_path):
    store.ingest(alert("a", lasting(headline="Made up", area=area(polygon=SQUARE))))
    with_password = capstore.connect(f"{store.url}&password=hunter2&sslpassword=hunter2")
    with_password.export("qgis", tmp_path / "a.qgz")
    with zipfile.ZipFile(tmp_path / "a.qgz") as archive:
        project = archive.read("alerts.qgs")
    assert b"hunter2" not in project and b"password" not in project and b"Made up" not in project
    ((database,),) = sql(store, "SELECT current_database()")
    assert f"dbname='{database}'" in etree.fromstring(project).findtext(".//datasource")


def test_a_filter_that_the_views_lack_is_refused(store, tmp_path):
    arguments = "--text", "storm", "--limit", "0", "-o", tmp_path / "a.qgz"
    message = cli("export", "qgis", *arguments, db=store, code=2).stderr
    assert "can't filter them by --text or --limit" in message and not list(tmp_path.iterdir())
    with pytest.raises(capstore.UsageError, match="control character"):
        store.export("qgis", tmp_path / "a.qgz", Filters(event="a\x01"))
