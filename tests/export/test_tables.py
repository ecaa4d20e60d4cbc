"""CSV, xlsx and GeoParquet, as their readers see them."""

import csv
import io
import json
from datetime import UTC, datetime
from xml.sax.saxutils import escape

import geopandas
import openpyxl
import pytest
from pyarrow import parquet

from capstore.export import xlsx
from tests.support.alerts import NASTY, alert, area, cancel, info, placed, ref
from tests.support.checks import exported

FORMATS = ["csv", "xlsx"]


def table(store, format, filters=None, **options):
    data = exported(store, format, filters, **options)
    if format == "csv":
        assert data.startswith(b"\xef\xbb\xbfidentifier,") and data.endswith(b"\r\n")
        return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))
    found = []
    for sheet in openpyxl.load_workbook(io.BytesIO(data)):
        assert {cell.data_type for row in sheet.rows for cell in row} <= {"s", "n", "d"}
        header, *rows = sheet.values
        found += [dict(zip(header, row, strict=True)) for row in rows]
    return found


@pytest.mark.parametrize("format", FORMATS)
def test_a_report_lists_the_worst_first_on_the_zones_clocks(store, format):
    summer = info(severity="Extreme", headline="Blåst ⚠", expires="2022-07-01T10:00:00+00:00")
    store.ingest(
        alert("mild", info(severity="Minor")), alert("00123", summer), cancel("c", ref("z"))
    )
    worst, mild, notice = table(store, format, {"timezone": "Europe/Oslo"})
    assert [row["identifier"] for row in (worst, mild, notice)] == ["00123", "mild", "c"]
    assert [str(worst[name]) for name in ("sent", "ends_at", "timezone", "headline")] == [
        *("2022-02-19 13:00:00", "2022-07-01 12:00:00", "Europe/Oslo", "Blåst ⚠")
    ]
    if format == "xlsx":
        assert (worst["sent"], worst["severity_rank"]) == (datetime(2022, 2, 19, 13), 4)
    assert not notice["expires"] and table(store, format, {"identifier": "none"}) == []


@pytest.mark.parametrize("format", FORMATS)
def test_a_cell_is_never_a_formula_or_markup(store, format):
    texts = ["=1+1", "@SUM(A1)", "{=A1}", "<r><t>x</t></r></is><f>1</f><r></r>", NASTY, "a\nb,c"]
    store.ingest(alert("a", *(info(headline=escape(text)) for text in texts)))
    if format == "csv":
        texts[:2] = "'=1+1", "'@SUM(A1)"
    assert [row["headline"] for row in table(store, format)] == texts


@pytest.mark.parametrize("format", FORMATS)
def test_what_a_cell_cannot_hold_is_reported(store, tmp_path, format):
    odd = {"onset": "0001-01-01T00:00:00+05:00", "expires": "9999-12-31T23:59:59-05:00"}
    store.ingest(alert("007", info(description="🌊" * 20_000, **odd)))
    (row,) = table(store, format, {"timezone": "+14:00"})
    assert row["description"] == "🌊" * 16_382 + "…"
    assert (str(row["onset"])[:7], str(row["expires"])[:7]) == ("0001-01", "9999-12")
    notes = list(store.export(format, tmp_path / "out").notes)
    assert "A cell holds 32,767 characters; description was cut" in notes
    assert ("Excel will take identifier for a number; xlsx keeps it as text" in notes) == (
        format == "csv"
    )


def test_a_full_sheet_is_followed_by_another(samples, monkeypatch):
    whole = table(samples, "xlsx")
    monkeypatch.setattr(xlsx, "ROWS_PER_SHEET", 5)
    assert table(samples, "xlsx") == whole
    book = openpyxl.load_workbook(io.BytesIO(exported(samples, "xlsx")))
    assert book.sheetnames == ["Alerts", "Alerts 2", "Alerts 3"]


def test_geoparquet_has_one_schema_and_a_box_for_each_shape(store, tmp_path):
    path = tmp_path / "a.parquet"
    store.export("parquet", path)
    empty = parquet.read_schema(path)
    assert len(geopandas.read_parquet(path)) == 0
    store.ingest(alert("00123", info(severity="Extreme")), placed("nowhere", geocode=("X", "1")))
    store.export("parquet", path)
    assert parquet.read_schema(path).equals(empty, check_metadata=True)
    geo = json.loads(empty.metadata[b"geo"])
    assert geo["version"] == "1.1.0"
    assert geo["columns"]["geometry"]["geometry_types"] == ["MultiPolygon"]
    nowhere, square = parquet.read_table(path).to_pylist()
    assert nowhere["geometry"] is nowhere["bbox"] is None
    assert square["bbox"] == {"xmin": 10, "ymin": 60, "xmax": 11, "ymax": 61}
    assert square["sent"] == datetime(2022, 2, 19, 12, tzinfo=UTC)
    assert list(geopandas.read_parquet(path, bbox=(10, 60, 10.1, 60.1)).identifier) == ["00123"]


def test_geoparquet_holds_surfaces_and_points_together(store, tmp_path):
    store.ingest(alert("a", info(area=[area(circle="1,1 0"), area(circle="1,1 5")])))
    store.export("parquet", tmp_path / "a.parquet", layer="all")
    frame = geopandas.read_parquet(tmp_path / "a.parquet")
    assert list(frame.geom_type) == ["MultiPoint", "MultiPolygon"]
