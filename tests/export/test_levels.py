"""Layers are drawn by level, or by severity if asked; and the layer of chains in each format."""

import colorsys
import json

import pyarrow.parquet as pq
import pytest
from lxml import etree

import capstore
from capstore.common.levels import LEVELS
from capstore.common.palette import BY_LEVEL
from tests.support import gis
from tests.support.alerts import alert, area, info
from tests.support.checks import cli, exported
from tests.support.stories import RAISED_AND_CLEARED

KML = {"k": "http://www.opengis.net/kml/2.2"}
# In degrees.
HUES = {"red": 0, "orange": 30, "yellow": 55, "green": 125, "blue": 215, "violet": 280}


def channels(colour):
    return [value / 255 for value in bytes.fromhex(colour[1:])]


def contrast_with_white(colour):
    """As WCAG 2 defines it."""
    linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels(colour)]
    return 1.05 / (0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2] + 0.05)


def test_each_level_looks_like_its_name_and_like_no_other():
    styles = BY_LEVEL.styles
    assert tuple(reversed(styles)) == LEVELS
    for level, expected in HUES.items():
        hue, saturation, value = colorsys.rgb_to_hsv(*channels(styles[level].colour))
        assert abs((360 * hue - expected + 180) % 360 - 180) < 8 and min(saturation, value) > 0.6
    assert all(contrast_with_white(style.ink) >= 4.5 for style in styles.values())
    for part in "width", "mark":
        assert len({getattr(style, part) for style in styles.values()}) == len(LEVELS)


@pytest.fixture(scope="module")
def crossed(cluster):
    """Their levels run against their severities."""

    def stating(level, severity):
        return info(severity=severity, parameter=("ColourCode", level))

    store = cluster.store()
    store.ingest(
        alert("violet", stating("violet", "Unknown")),
        alert("both", stating("red", "Minor"), stating("blue", "Severe")),
        alert("yellow", stating("yellow", "Moderate")),
        alert("green", stating("green", "Extreme")),
    )
    return store


def column(path, name, layer=0):
    if path.suffix == ".parquet":
        return pq.read_table(path)[name].to_pylist()
    fields = gis.read(path, layer)[3]
    return list(fields.get(f"cap_{name}", fields.get(name)))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("a.gml", {"dialect": name}) for name in ("capgml", "capgml-0.9", "gml3")),
        *((f"a.{suffix}", {}) for suffix in ("geojson", "kml", "gpkg", "shp.zip", "parquet")),
    ],
)
def test_the_highest_is_written_last(crossed, tmp_path, name, options):
    for palette, expected in (
        (None, ["Extreme", "Severe", "Moderate", "Minor", "Unknown"]),
        ("Severity", ["Unknown", "Minor", "Moderate", "Severe", "Extreme"]),
    ):
        report = crossed.export(name.split(".")[1], tmp_path / name, palette=palette, **options)
        assert column(tmp_path / name, "severity") == expected and report.alerts == 4


@pytest.mark.parametrize(
    ("palette", "layer", "expected"),
    [
        ("level", "all", ["green", "both", "yellow", "both", "violet"]),
        ("severity", "all", ["violet", "both", "yellow", "both", "green"]),
        ("level", "chains", ["green", "yellow", "both", "violet"]),
        ("severity", "chains", ["violet", "yellow", "both", "green"]),
    ],
)
def test_the_sites_layer_and_chains_have_that_order(crossed, tmp_path, palette, layer, expected):
    if layer == "chains":
        crossed.export("geojson", tmp_path / "alerts.geojson", layer=layer, palette=palette)
    else:
        crossed.export("site", tmp_path, palette=palette)
    assert column(tmp_path / "alerts.geojson", "identifier") == expected


def fills(store, **options):
    """Of each placemark, as KML writes a colour: opacity, blue, green, red."""
    root = etree.fromstring(exported(store, "kml", **options))
    urls = root.xpath("//k:styleUrl/text()", namespaces=KML)
    return [
        root.findtext(f".//k:Style[@id='{u[1:]}']/k:PolyStyle/k:color", None, KML) for u in urls
    ]


def test_kml_has_the_palettes_colours(crossed):
    assert fills(crossed) == ["a64eb53d", "a6e88f3d", "a600e1ff", "a61000e0", "a6c41f8a"]
    released = ["669f6f3f", "66009bb8", "66007be0", "661823cf", "667a1d8f"]
    assert fills(crossed, palette="severity") == released
    # The chain "both" peaks at red in one info, and at Severe in the other.
    assert fills(crossed, layer="chains")[2] == "a61000e0"
    assert fills(crossed, layer="chains", palette="severity")[2] == "661823cf"


def test_the_palette_on_the_command_line_and_in_a_file(crossed, tmp_path):
    written = json.loads(cli("export", "geojson", "--palette", "severity", db=crossed).stdout)
    assert written["features"][-1]["properties"]["severity"] == "Extreme"
    for command in ("export", "kml"), ("serve", "--port", "0"):
        refusal = cli(*command, "--palette", "severty", db=crossed, code=2).stderr
        assert "--palette: 'severty' is unknown" in refusal and "severity" in refusal
    with pytest.raises(capstore.UsageError, match="--palette does not apply to csv"):
        crossed.export("csv", tmp_path / "a.csv", palette="level")
    (path := tmp_path / "capstore.toml").write_text(
        '[[layer]]\nformat = "geojson"\npath = "a.json"\ninterval = "1m"\npalette = "severity"\n'
    )
    assert capstore.run(path, url=crossed.url, once=True)
    assert json.loads((tmp_path / "a.json").read_text()) == written


@pytest.fixture(scope="module")
def stories(cluster):
    store = cluster.store()
    store.ingest(*RAISED_AND_CLEARED, alert("nowhere", info(area=area())))
    return store


@pytest.mark.parametrize("suffix", ["gml", "geojson", "kml", "gpkg", "shp.zip", "parquet"])
def test_the_layer_of_chains_opens_from_each_format(stories, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    options = {"gml": {"dialect": "gml3", "layer": "chains"}, "gpkg": {}}
    stories.export(suffix.split(".")[0], path, **options.get(suffix, {"layer": "chains"}))
    names = "identifier", "messages", "level"
    rows = zip(*(column(path, name, "chains") for name in names), strict=True)
    assert list(rows) == [("nowhere", 1, "orange"), ("issued", 3, "red")]
    if suffix != "parquet":
        shapes = gis.read(path, "chains")[2]
        assert shapes[0] is None and shapes[1].bounds == (10, 60, 11, 61)
        assert gis.ogrinfo(path).stderr == ""


def test_a_chain_that_ended_in_an_all_clear_keeps_its_colour(stories):
    assert fills(stories, layer="chains")[-1] == "a61000e0"


def test_chains_in_gml3_are_valid(stories, shared, tmp_path):
    for filters in capstore.Filters(), capstore.Filters(identifier="none"):
        stories.export("gml", path := tmp_path / "a.gml", filters, dialect="gml3", layer="chains")
        gis.own_schema(path).assertValid(gis.parsed(path))
