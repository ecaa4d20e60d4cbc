"""The real alerts in ../shared, as their consumers read them."""

from collections import defaultdict

import duckdb
import feedparser
import geopandas
import pytest
import shapely

from tests.support import gis
from tests.support.checks import exported, schema, sql

VIEWS = {
    "areas": "alert_area",
    "points": "alert_point",
    "event-points": "event_point",
    "event-lines": "event_line",
    "event-areas": "event_area",
}


@pytest.fixture(params=["met", "world"])
def corpus(request):
    return request.getfixturevalue(request.param)


def view_rows(store, view):
    query = f"SELECT identifier, ST_AsBinary(geom) FROM cap.{view} WHERE scope = 'Public'"
    return [(name, shapely.from_wkb(wkb)) for name, wkb in sql(store, query)]


def fingerprint(name, shape):
    if shape is None or shape.is_empty:
        return name, ()
    return name, (
        round(shape.area, 7),
        round(shape.length, 7),
        *(round(edge, 9) for edge in shape.bounds),
    )


@pytest.mark.parametrize("dialect", ["capgml", "capgml-0.9", "gml3"])
@pytest.mark.slow
def test_each_dialect_is_valid(corpus, tmp_path, dialect):
    path = tmp_path / "layer.gml"
    corpus.export("gml", path, dialect=dialect)
    document = gis.parsed(path)
    gis.own_schema(path).assertValid(document)
    if dialect == "capgml":
        schema("capgml/capgml.xsd").assertValid(document)


@pytest.mark.slow
def test_gdal_finds_every_capgml_shape_in_its_place(corpus, tmp_path):
    corpus.export("gml", tmp_path / "layer.gml")
    meta, _, shapes, fields = gis.read(tmp_path / "layer.gml")
    assert meta["crs"] == "EPSG:4326"
    drawn, stored = defaultdict(set), defaultdict(set)
    for name, shape in zip(fields["identifier"], shapes, strict=True):
        drawn[name].add(shape)
    for name, shape in view_rows(corpus, "alert_area") + view_rows(corpus, "alert_point"):
        stored[name].add(shape)
    assert drawn.keys() == stored.keys()
    for name in drawn:
        ours, theirs = (shapely.union_all(list(side[name])) for side in (drawn, stored))
        assert ours.symmetric_difference(theirs).area < 1e-9
        points = [
            part for shape in stored[name] if shape and not shape.area for part in shape.geoms
        ]
        assert set(points) <= drawn[name]


@pytest.mark.parametrize("format", ["gml", "geojson", "gpkg", "kml"])
@pytest.mark.slow
def test_gdal_reads_what_the_views_hold(corpus, tmp_path, format):
    for layer, view in VIEWS.items():
        expected = view_rows(corpus, view)
        if not expected:
            continue
        path = tmp_path / f"{view}.{format}"
        options = {"gml": {"dialect": "gml3", "layer": layer}, "gpkg": {}}.get(
            format, {"layer": layer}
        )
        corpus.export(format, path, **options)
        meta, ids, shapes, fields = gis.read(path, layer.replace("-", "_"))
        names = fields.get("cap_identifier", fields.get("identifier"))
        assert sorted(map(fingerprint, names, shapes)) == sorted(
            fingerprint(*row) for row in expected
        )
        assert len(set(ids)) == len(ids) and meta["crs"] == "EPSG:4326"
        assert gis.ogrinfo(path).stderr == ""


def test_duckdb_and_geopandas_read_the_archive_as_geoparquet(met, tmp_path):
    path = tmp_path / "met.parquet"
    met.export("parquet", path)
    frame = geopandas.read_parquet(path)
    assert frame.crs.to_epsg() == 4326
    assert sorted(map(fingerprint, frame.identifier, frame.geometry)) == sorted(
        fingerprint(*row) for row in view_rows(met, "alert_area")
    )
    query = "SELECT count(*), count(*) FILTER (bbox.ymax > 70) FROM read_parquet(?)"
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        counts = connection.execute(query, [str(path)]).fetchall()
    north = "SELECT count(*), count(*) FILTER (WHERE ST_YMax(geom) > 70) FROM cap.alert_area"
    assert counts == sql(met, north) and counts[0][0] == 10_118


@pytest.mark.parametrize("format", ["rss", "atom"])
def test_feedparser_reads_the_feeds(world, format):
    feed = feedparser.parse(exported(world, format, {"scope": "all"}))
    assert not feed.bozo
    assert len({entry.id for entry in feed.entries}) == world.status().alerts
