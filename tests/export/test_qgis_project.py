"""The project as people meet it: its view, base map, labels, fields, links, themes and print."""

import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree, html

import capstore
from capstore import Filters
from capstore.export.qgis import extent
from capstore.export.qgis.base_map import SEA
from capstore.web import basemap
from tests.export.test_qgis import FAR, FAR_SQUARE, INSIDE, SPOT, drawn, lasting, reader_of
from tests.support import qgis as real_qgis
from tests.support.alerts import NASTY, alert, area, info
from tests.support.places import SAMPLES
from tests.support.qgis import tint

LAND = [250, 249, 244]
LATER = "2098-01-01T00:00:00+00:00"


@pytest.fixture(scope="module")
def qgis():
    with real_qgis.running() as call:
        yield call


@pytest.fixture
def no_coasts(monkeypatch):
    monkeypatch.setattr(basemap, "folder", lambda: None)


def square(west, south, size=1):
    east, north = (west + size + 180) % 360 - 180, south + size
    corners = (south, west), (south, east), (north, east), (north, west), (south, west)
    return area(polygon=" ".join(f"{lat},{lon}" for lat, lon in corners))


def degrees_wide(view):
    return (view.xmax - view.xmin) / 111_319.5


@pytest.mark.parametrize(
    ("boxes", "epsg", "least", "most"),
    [
        ([], 3857, 359, 360),
        ([(4, 58, 31, 71)], 3857, 27, 31),
        ([(-125, 25, -67, 49)], 3857, 58, 65),
        ([(-10, 36, 3, 44), (-31, 37, -25, 40)], 3857, 34, 38),
        ([(10, 60, 10, 60)], 3857, 0.9, 1.1),
        # New Zealand, without and with the Chathams; Alaska; the US from Guam to Puerto Rico.
        ([(166, -47, 178.6, -34)], 3832, 12, 15),
        ([(166, -47, 178.6, -34), (-177, -44.4, -176, -43.7)], 3832, 18, 21),
        ([(172, 52, 180, 53), (-180, 51, -130, 71)], 3832, 58, 65),
        ([(144, 13, 145, 14), (-160, 19, -155, 22), (-125, 18, -65, 49)], 3832, 151, 158),
        # No Mercator shows both the Atlantic and the Pacific whole.
        ([(-100, 0, 100, 10), (170, 0, 180, 1), (-180, 0, -170, 1)], 3857, 359, 360),
        ([(-180, -90, 180, 90)], 3857, 359, 360),
    ],
)
def test_the_view_fits(boxes, epsg, least, most):
    view = extent.view_of(boxes)
    assert view.epsg == epsg and least <= degrees_wide(view) <= most


@st.composite
def boxes(draw):
    west, south = draw(st.integers(-180, 179)), draw(st.integers(-80, 70))
    return west, south, min(west + draw(st.integers(1, 90)), 180), south + draw(st.integers(0, 9))


@given(st.lists(boxes(), min_size=1, max_size=4))
def test_the_view_holds_every_box(boxes):
    view = extent.view_of(boxes)
    centre = 150 if view.epsg == 3832 else 0
    for west, _, east, _ in boxes:
        for lon in west + 0.01, east - 0.01:
            assert view.xmin < ((lon - centre + 180) % 360 - 180) * 111_319.49 < view.xmax


def test_only_a_rare_and_far_place_is_left_out_of_the_view():
    usual = [(x, -45, x + 1, -44) for x in range(166, 178)] * 10
    near, far = (-179, -44, -178, -43), (10, 60, 11, 61)
    assert extent.without_outliers([*usual, near, far]) == [*usual, near]
    assert far in extent.without_outliers([*usual, *[far] * 10])


def test_the_view_follows_the_place_or_else_the_boundaries(store, tmp_path, no_coasts):
    def centre(**filters):
        store.export("qgis", tmp_path / "a.qgs", Filters(**filters))
        edges = etree.parse(tmp_path / "a.qgs").find(".//DefaultViewExtent").attrib
        return round((float(edges["xmin"]) + float(edges["xmax"])) / 2 / 111_319.5)

    assert centre() == 0
    store.load_geocodes(SAMPLES.parent / "boundaries.geojson", scheme="SAMPLE", code_field="code")
    assert 5 <= centre() <= 12
    # A quiet day opens where the warnings have been, also in a project that has no history.
    store.ingest(alert("over", info(area=square(100, 10, 2))))
    assert centre(active=True) == 101
    assert centre(point="50,-20", within=100) == -20


def test_new_zealand_and_alaska_open_in_one_piece(qgis, store, tmp_path):
    store.ingest(
        alert("chathams", lasting("Extreme", area=square(176, -46, 8))),
        alert("canterbury", info(area=square(168, -46, 4))),
        alert("aleutians", lasting(area=square(172, 48, 30)), sender="alaska@example.org"),
    )
    store.export("qgis", tmp_path / "nz.qgz", Filters(until="2030-01-01", min_level="red"))
    # The base map is inside the file, wherever that goes.
    project = qgis("open_project", (tmp_path / "nz.qgz").rename(tmp_path / "moved.qgz"))
    assert project["crs"] == "EPSG:3832" and project["shown"][-2:] == ["Borders", "Land"]
    assert all(layer["valid"] for layer in project["layers"].values())
    west, east, sea, land, far = qgis(
        "opening_colours", [(179, -42), (-179, -42), (175.7, -44), (175.5, -39.5), (150, -30)]
    )
    assert west == east != sea and (sea, land, far) == (list(SEA), LAND, None)
    store.export("qgis", tmp_path / "ak.qgs", Filters(sender="alaska@example.org"))
    assert qgis("open_project", tmp_path / "ak.qgs")["layers"]["Land"]["valid"]
    west, east, land = qgis("opening_colours", [(175, 55), (-175, 55), (-150, 65)])
    assert west == east != list(SEA) and land == LAND


def test_an_empty_store_opens_on_the_world_and_a_reader_sees_boundaries(
    qgis, cluster, store, tmp_path
):
    store.export("qgis", tmp_path / "a.qgz")
    qgis("open_project", tmp_path / "a.qgz")
    places = (-100, 55), (134, -24), (-30, 30)
    assert qgis("opening_colours", places) == [LAND, LAND, list(SEA)]
    assert "Minneapolis" in qgis("drawn_labels", (-93.3, 45), 1e6)
    assert "Duluth" not in qgis("drawn_labels", (-93.3, 45), 10e6)
    store.load_geocodes(SAMPLES.parent / "boundaries.geojson", scheme="O'DD", code_field="code")
    store.export("qgis", tmp_path / "a.qgs")
    reader = reader_of(cluster, store)
    text = (tmp_path / "a.qgs").read_text().replace("user='capstore'", f"user='{reader}'")
    (tmp_path / "a.qgs").write_text(text)
    assert "Boundaries of O'DD" in qgis("open_project", tmp_path / "a.qgs")["shown"]
    assert len(qgis("rows", "Boundaries of O'DD", "code")) > 0
    # That login may write a project too, though it can't read the boundaries.
    capstore.connect(store.url.replace("capstore@", f"{reader}@")).export(
        "qgis", tmp_path / "b.qgz"
    )
    with zipfile.ZipFile(tmp_path / "b.qgz") as archive:
        assert archive.namelist() == ["alerts.qgs", "coasts.gpkg", "towns.gpkg"]


def test_without_coasts_the_report_says_how_to_get_them(store, tmp_path, no_coasts):
    assert list(store.export("qgis", tmp_path / "a.qgs").notes) == [basemap.MISSING]
    assert [path.name for path in tmp_path.iterdir()] == ["a.qgs"]


def test_labels_say_more_as_the_map_zooms_in(qgis, store, tmp_path, no_coasts):
    store.ingest(
        alert("small", lasting("Extreme", event="tornado", area=square(9.2, 0.2, 0.1))),
        alert("middling", lasting(event="Fog", area=square(10, 0, 1), effective=LATER)),
        alert("large", lasting(event="Heat", area=square(20, -5, 12))),
    )
    store.export("qgis", tmp_path / "a.qgz")
    qgis("open_project", tmp_path / "a.qgz")
    assert qgis("drawn_labels", (10, 0), 100e6) == ["Tornado\nred"]
    assert qgis("drawn_labels", (10, 0), 30e6) == ["Heat\norange", "Tornado\nred"]
    fog, tornado = qgis("drawn_labels", (10, 0.5), 1.5e6)
    assert fog.startswith("Fog\norange, from ") and tornado.startswith("Tornado\nred, until ")


def test_fields_have_names_and_only_web_pages_are_links(qgis, store, tmp_path, no_coasts):
    good = {
        "https://example.org/a?b=1&c=2": "https://example.org/a?b=1&c=2",
        "HTTP://example.org/a%20b?[%20]'": "HTTP://example.org/a%20b?%5B%20%5D%27",
    }
    bad = [
        *("javascript:alert(1)", "file:///etc/hostname", "/etc/hostname", "smb://example.org/a"),
        *("x https://example.org", 'https://example.org/"><img src=x>', "https://example.org/\nx"),
    ]
    store.ingest(
        *(
            alert(f"a{at}", lasting(web=escaped))
            for at, web in enumerate([*good, *bad])
            for escaped in [web.replace("&", "&amp;").replace("<", "&lt;")]
        ),
        alert("none", lasting()),
    )
    store.export("qgis", tmp_path / "a.qgz")
    layers = qgis("open_project", tmp_path / "a.qgz")["layers"]
    for name, layer in layers.items():
        headings = qgis("aliases", name)
        assert headings[:2] == ["Level", "Event"] and all(headings)
        hidden = {"id", "cap_alert_id", "info_id", "area_id", "severity_rank", "geom"}
        assert len(headings) == len({field for field, _ in layer["fields"]} - hidden)
    actions = qgis("actions", "Areas")
    assert len(actions) == len(good) + len(bad) + 1
    assert all(is_url for ((is_url, _),) in actions.values())
    assert {url for ((_, url),) in actions.values()} == {"", *good.values()}
    tips = [html.fromstring(f"<div>{tip}</div>") for _, tip in qgis("labels", "Areas")]
    assert sorted(url for tip in tips for url in tip.xpath("//@href")) == sorted(good.values())
    assert {element.tag for tip in tips for element in tip.iter()} == {"div", "b", "br", "a"}


def test_with_a_base_url_each_alert_links_to_its_page(qgis, store, tmp_path, no_coasts):
    names = "plain", "urn:oid:2.49..0/å", "...", "x" * 100
    store.ingest(*(alert(name, lasting(), sent="2022-02-19T13:00:07+01:00") for name in names))
    store.export("site", tmp_path / "site")
    store.export("qgis", tmp_path / "a.qgz", base_url="https://example.org/o'k/")
    qgis("open_project", tmp_path / "a.qgz")
    pages = [
        f"https://example.org/o'k/alerts/{page.name}" for page in tmp_path.glob("site/alerts/*")
    ]
    assert len(pages) == len(names)
    assert sorted(link for (link,) in qgis("rows", "Areas", "link")) == sorted(pages)


def test_themes_filter_by_hazard_and_the_print_says_what_it_shows(qgis, store, tmp_path, no_coasts):
    def printed():
        qgis("print_to", tmp_path / "a.svg")
        texts = etree.parse(tmp_path / "a.svg").iter("{*}text")
        return [text.text.strip() for text in texts if text.text and text.text.strip()]

    store.ingest(
        alert("gale", lasting("Moderate", event="Gale warning")),
        alert("flood", lasting("Extreme", event="Flood")),
        alert("later", lasting(event="Flood", area=area(polygon=FAR_SQUARE), effective=LATER)),
        alert("quake", lasting("Minor", event="Earthquake", area=area(circle="50,20 0"))),
        alert("nowhere", lasting(area=area(geocode=("X", "1")))),
    )
    title = f"[% 1 + 1 %] {NASTY}"[:40].strip()
    store.export("qgis", tmp_path / "a.qgz", Filters(not_hazard="heat"), title=title)
    shown = qgis("open_project", tmp_path / "a.qgz")["shown"]
    words = printed()
    assert title in words and "1 warned area has no outline, and is not on this map." in words
    assert any(text.endswith("Selected by not hazard: heat.") for text in words)
    legend = words[words.index("In force or to come") :]
    assert legend == [
        *("In force or to come", "Points", "All hazards", "Blue"),
        *("Areas", "All hazards", "Red", "Orange", "Yellow", "Not yet in force"),
    ]
    assert qgis("apply_theme", "Only wind") == shown
    assert drawn(qgis, INSIDE, FAR, SPOT) == ["yellow", None, None]
    assert printed()[-3:] == ["Only these hazards", "Wind", "Yellow"]
    qgis("apply_theme", "Only earthquake")
    assert drawn(qgis, INSIDE, SPOT) == [None, "blue"]
    qgis("apply_theme", "All hazards")
    assert [tint(pixel) for pixel in qgis("colours", [INSIDE, SPOT])] == ["red", "blue"]
