"""Parquet by month: one table for its readers, of which only what changed is rewritten."""

import json
import os
import random
import re
from datetime import UTC, datetime, timedelta

import duckdb
import pyarrow.parquet as pq
import pytest

import capstore
from capstore import Filters
from capstore.export import output, parquet
from capstore.query import messages, months
from capstore.query.selection import Selection
from capstore.schedule import config
from tests.support.alerts import FOREVER, alert, area, cancel, info, ref
from tests.support.checks import cli, sql
from tests.support.places import SAMPLES

JAN, FEB, MAR, APR = (f"2022-0{month}-15T12:00:00+00:00" for month in (1, 2, 3, 4))
BOTH = pytest.mark.parametrize("layer", ["areas", "chains"])


def lasting(name, sent, **values):
    return alert(name, info(expires=FOREVER, **values), sent=sent)


@pytest.fixture
def three(store):
    store.ingest(lasting("jan", JAN), lasting("feb", FEB), lasting("mar", MAR))
    return store


@pytest.fixture
def rendered(monkeypatch):
    """The months that were rendered, whether or not they were then kept."""
    found, write_file = [], parquet._write_file

    def noting(job, metadata):
        if metadata:
            found.append(job.output.stem)
        write_file(job, metadata)

    monkeypatch.setattr(parquet, "_write_file", noting)
    return found


def export(store, folder, layer="areas", simplify=None, **filters):
    """Gives the months that changed, after checking the folder against one whole file."""
    options = {"layer": layer, "simplify": simplify}
    report = store.export("parquet", folder, Filters(**filters), partition="month", **options)
    whole = store.export("parquet", folder.parent / "whole", Filters(**filters), **options)
    expected = pq.read_table(folder.parent / "whole")
    rows = []
    for path in folder.glob("month=*/capstore.parquet"):
        table = pq.ParquetFile(path).read()
        assert table.schema == expected.schema and table.num_rows
        assert table.schema.metadata[b"geo"] == expected.schema.metadata[b"geo"]
        rows += table.to_pylist()
    assert sorted(map(repr, rows)) == sorted(map(repr, expected.to_pylist()))
    assert (report.alerts, report.features) == (whole.alerts, whole.features)
    return {month: what for month, what in report.partitions.items() if what != "unchanged"}


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def duck(query, folder):
    table = f"read_parquet('{folder}/**/*.parquet', hive_partitioning = true)"
    with duckdb.connect() as connection:
        return connection.execute(query.format(table)).fetchall()


def assert_counts_as_stats_does(store, folder, zone):
    filters = Filters(timezone=zone, scope="Public")
    store.export("parquet", folder / "areas", filters, partition="month")
    store.export("parquet", folder / "chains", filters, partition="month", layer="chains")
    counts = "count(DISTINCT (sender, identifier, epoch(sent))), count(DISTINCT chain_id)"
    by_month = duck(f"SELECT month, {counts} FROM {{}} GROUP BY 1 ORDER BY 1", folder / "areas")
    tallies = [tally for tally in store.stats(filters, by="month") if tally.alerts]
    assert by_month == [(tally.group["month"], tally.alerts, tally.chains) for tally in tallies]
    (total,) = store.stats(filters)
    chains = duck("SELECT sum(messages), count(*) FROM {}", folder / "chains")
    assert chains == [(total.alerts, total.chains)]
    return [row[0] for row in by_month]


@pytest.mark.parametrize(("zone", "edge"), [("UTC", "2022-04"), ("Europe/Oslo", "2022-05")])
def test_duckdb_counts_as_stats_does(three, tmp_path, zone, edge):
    three.ingest(
        lasting("edge", "2022-04-30T23:30:00+00:00"),
        cancel("late", ref("jan", JAN), sent=MAR),
        alert("secret", scope="Private", sent="2021-01-01T00:00:00+00:00"),
    )
    found = assert_counts_as_stats_does(three, tmp_path, zone)
    assert found == ["2022-01", "2022-02", "2022-03", edge]


def test_duckdb_counts_the_norway_archive_as_stats_does(met, tmp_path):
    assert len(assert_counts_as_stats_does(met, tmp_path, "Europe/Oslo")) > 12


@BOTH
def test_a_late_cancel_rewrites_only_the_months_that_it_touches(three, tmp_path, rendered, layer):
    folder = tmp_path / "t"
    assert list(export(three, folder, layer)) == ["2022-01", "2022-02", "2022-03"]
    times = {path: path.stat().st_mtime_ns for path in folder.glob("month=*/*")}
    rendered.clear()
    assert export(three, folder, layer) == {} and not rendered
    three.ingest(cancel("late", ref("jan", JAN), sent=APR))
    touched = ["2022-01", "2022-04"] if layer == "areas" else ["2022-01"]
    assert list(export(three, folder, layer)) == rendered == touched
    changed = [path.parent.name for path, time in times.items() if path.stat().st_mtime_ns != time]
    assert changed == ["month=2022-01"]


def test_a_chain_moves_to_the_month_of_an_earlier_message(store, tmp_path):
    store.ingest(alert("b", sent=MAR, msgType="Update", references=ref("a", JAN)))
    assert export(store, tmp_path / "t", "chains") == {"2022-03": "written"}
    store.ingest(lasting("a", JAN))
    assert export(store, tmp_path / "t", "chains") == {"2022-01": "written", "2022-03": "removed"}
    assert sorted(os.listdir(tmp_path / "t")) == [".capstore-months.json", "month=2022-01"]


def test_every_table_that_a_feature_is_read_from_is_in_the_checksum():
    names = r"cap\.(\w+)"
    read = set(re.findall(names, " ".join(messages._SQL.values())))
    summed = set(re.findall(names, " ".join(months.CONTENTS)))
    assert read - summed == {"polygon", "circle"}


def test_no_edit_in_sql_is_missed(three, tmp_path):
    values = {
        "eventCode": ("A", "1"),
        "parameter": [("p", "1"), ("q", "2")],
        "responseType": "Monitor",
        "resource": "<resourceDesc>Map</resourceDesc><mimeType>a/b</mimeType>",
        "area": area(circle="1,2 30", geocode=("G", "1")),
    }
    head = {"code": "c", "incidents": "i", "addresses": "x", "references": ref("gone")}
    three.ingest(alert("full", info(**values), sent=APR, **head))
    export(three, tmp_path / "t")
    for edit in (
        "cap_alert SET note = 'n'",
        "cap_alert_code SET code = 'd'",
        "cap_address SET address_value = 'y'",
        "incident SET incident_identifier = 'j'",
        "reference SET reference_text = 'x,y,2020-01-01T00:00:00+00:00'",
        "alert_info SET instruction = 'Run'",
        "alert_info_category SET category_code = 'Geo'",
        "alert_info_response_type SET response_type_code = 'Shelter'",
        # The same values, in other rows.
        "alert_info_parameter SET value = (3 - value::int)::text",
        "resource SET uri = 'urn:x'",
        "area SET altitude = 5",
        "area SET altitude = -5",
        "event_code SET code_value = '2' WHERE code_type = 'A'",
        "geo_code SET code_value = '2' WHERE code_type = 'G'",
        "footprint SET geom = ST_Translate(geom, 1, 0) WHERE ST_YMax(geom) < 9",
    ):
        own = " WHERE cap_alert_id = (SELECT max(cap_alert_id) FROM cap.cap_alert)"
        sql(three, f"UPDATE cap.{edit}{'' if 'WHERE' in edit else own}")
        assert export(three, tmp_path / "t") == {"2022-04": "written"}, edit


@BOTH
def test_the_passing_of_time_is_a_change(three, tmp_path, monkeypatch, layer):
    three.ingest(alert("brief", info(expires="2098-01-01T00:00:00+00:00"), sent=APR))
    export(three, tmp_path / "t", layer)
    start = Selection.__init__

    def later(self, *arguments):
        start(self, *arguments)
        self.at = self._params["at"] = datetime(2098, 6, 1, tzinfo=UTC)

    monkeypatch.setattr(Selection, "__init__", later)
    assert export(three, tmp_path / "t", layer) == {"2022-04": "written"}


@pytest.mark.slow
@BOTH
def test_upkeep_and_settings_are_changes(three, tmp_path, layer):
    def changed(**more):
        return export(three, tmp_path / "t", layer, **more)

    code = json.loads((SAMPLES.parent / "boundaries.geojson").read_bytes())["features"][0]
    coded = area(geocode=("SAMPLE", code["properties"]["code"]))
    old = "2020-01-15T12:00:00+00:00"
    round_area = {"area": area(circle="1,2 30")}
    three.ingest(
        lasting("coded", APR, area=coded),
        alert(
            "old",
            *(
                info(expires="2020-01-16T00:00:00+00:00", language=tag, event=tag, **round_area)
                for tag in ("de", "fr")
            ),
            sent=old,
        ),
    )
    changed()
    three.load_geocodes(SAMPLES.parent / "boundaries.geojson", scheme="SAMPLE", code_field="code")
    assert changed() == {"2022-04": "written"}
    assert changed(language="fr") == changed() == {"2020-01": "written"}
    assert "2020-01" in changed(simplify=5000) and "2020-01" in changed()
    assert changed(since="2022-02-01") == {"2020-01": "removed", "2022-01": "removed"}
    assert changed(limit=1) == {"2022-02": "removed", "2022-03": "removed"}
    assert len(changed()) == 4
    three.prune("2021-01-01")
    assert changed() == {"2020-01": "removed"}
    three.ingest(lasting("jan", JAN), name="feed", complete=True, as_of=FEB)
    for day in "01", "02":
        three.ingest(lasting("mar", MAR), name="feed", complete=True, as_of=f"2022-05-{day}")
    assert changed() == {"2022-01": "written"}
    three.add_conventions({"name": "red", "when": {"event": "storm"}, "then": {"level": "red"}})
    assert len(changed()) == 4


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "layer"), [(1, "areas"), (2, "chains")])
def test_any_history_gives_the_table_that_one_export_does(store, tmp_path, seed, layer):
    chance, start = random.Random(seed), datetime(2022, 1, 20, tzinfo=UTC)
    sent = [(start + timedelta(days=9 * at)).isoformat() for at in range(10)]
    for at in chance.sample(range(10), 10):
        earlier = chance.sample(range(at), min(at, chance.randrange(3)))
        values = {
            "msgType": chance.choice(["Update", "Cancel"]) if earlier else "Alert",
            "references": " ".join(ref(f"m{x}", sent[x]) for x in earlier) or None,
            "scope": chance.choice(["Public"] * 4 + ["Private"]),
        }
        store.ingest(alert(f"m{at}", info(expires=FOREVER), sent=sent[at], **values))
        if chance.random() < 0.3:
            sql(store, f"DELETE FROM cap.cap_alert WHERE identifier = 'm{chance.randrange(10)}'")
        export(store, tmp_path / "t", layer)


def test_lost_files_and_a_lost_manifest_are_mended(three, tmp_path):
    folder = tmp_path / "t"
    export(three, folder)
    (folder / "month=2022-02" / "capstore.parquet").unlink()
    assert export(three, folder) == {"2022-02": "written"}
    manifest = folder / ".capstore-months.json"
    for text in "", "[]", "{}", manifest.read_text().replace('"alerts": 1', '"alerts": "x"'):
        manifest.write_text(text)
        assert export(three, folder) == {}
    manifest.unlink()
    assert export(three, folder, since="2022-02-01") == {"2022-01": "removed"}


@pytest.mark.slow
@pytest.mark.parametrize("step", range(5))
def test_an_export_that_stops_half_way_misleads_no_reader(three, tmp_path, monkeypatch, step):
    folder = tmp_path / "t"
    export(three, folder)
    steps, replace = iter(range(99)), output.replace

    def stopping(draft, path):
        # At any moment, a glob finds whole files of the table and nothing else.
        assert duck("SELECT count(*) = count(DISTINCT identifier) FROM {}", folder) == [(True,)]
        replace(draft, path)
        if next(steps) == step:
            raise KeyboardInterrupt

    three.ingest(lasting("apr", APR), lasting("may", "2022-05-01T00:00:00+00:00"))
    sql(three, "UPDATE cap.alert_info SET headline = 'Changed'")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(output, "replace", stopping)
        three.export("parquet", folder, Filters(since="2022-02-01"), partition="month")
    # As a kill would leave them.
    (folder / ".capstore-drafts").mkdir()
    (folder / ".capstore-drafts" / "2022-09.part").write_bytes(b"PAR1")
    sql(three, "UPDATE cap.alert_info SET headline = NULL")
    export(three, folder, until="2022-04-01")
    assert len(files(folder)) == 4


def test_only_its_own_files_are_touched(three, tmp_path):
    folder = tmp_path / "t"
    export(three, folder)
    foreign = (tmp_path / "whole").read_bytes()
    theirs = {
        "notes.txt": b"Mine",
        "month=2022-01/mine.txt": b"Mine",
        "month=2022-01/copy.parquet": (folder / "month=2022-01/capstore.parquet").read_bytes(),
        "month=2022-02/capstore.parquet": foreign,
        "month=2022-03/capstore.parquet": b"Mine",
    }
    for name, content in theirs.items():
        (folder / name).write_bytes(content)
    before = files(folder)
    with pytest.raises(capstore.OutputError, match="was not written by capstore"):
        three.export("parquet", folder, partition="month")
    with pytest.raises(capstore.OutputError, match="holds the layer areas"):
        three.export("parquet", folder, Filters(sender="none"), partition="month", layer="chains")
    assert files(folder) == before
    report = three.export("parquet", folder, Filters(sender="none"), partition="month")
    assert report.partitions == {"2022-01": "removed"} and list(report.notes.values()) == [3]
    assert files(folder).keys() - theirs.keys() == {".capstore-months.json"}
    assert theirs.items() <= files(folder).items()


def test_a_month_with_nothing_in_the_layer_has_no_file(three, tmp_path, rendered):
    three.ingest(lasting("quake", APR, area=area(circle="1,2 0")))
    assert export(three, tmp_path / "t", "points") == {"2022-04": "written"}
    rendered.clear()
    assert export(three, tmp_path / "t", "points") == {} and not rendered


def test_mistakes_are_named(three, tmp_path):
    (tmp_path / "file").touch()
    with open(tmp_path / "file", "wb") as stream:
        for name, target, partition, message in (
            ("parquet", stream, "month", "writes a folder. Name one"),
            ("parquet", tmp_path / "file", "month", "is a file"),
            ("parquet", tmp_path / "t", "year", "--partition: .year. is unknown"),
            ("geojson", tmp_path / "t", "month", "does not apply to geojson"),
        ):
            with pytest.raises(capstore.UsageError, match=message):
                three.export(name, target, partition=partition)
    toml = '[[layer]]\nformat = "parquet"\npartition = "month"\npath = "file"\ninterval = "1h"\n'
    (tmp_path / "a.toml").write_text(toml)
    with pytest.raises(capstore.UsageError, match="path must name a folder"):
        config.load(tmp_path / "a.toml")


@pytest.mark.slow
def test_the_command_and_a_scheduled_layer_share_a_folder(three, tmp_path):
    said = cli("export", "parquet", "--partition", "month", "-o", tmp_path / "t", db=three).stderr
    assert "3 alerts, 3 features in 3 months (3 written)" in said
    sql(three, "DELETE FROM cap.cap_alert WHERE identifier = 'jan'")
    three.ingest(lasting("more", MAR))
    toml = '[[layer]]\nformat = "parquet"\npartition = "month"\npath = "t"\ninterval = "1h"\n'
    (tmp_path / "a.toml").write_text(toml)
    cli("run", tmp_path / "a.toml", "--once", db=three)
    ((summary,),) = sql(three, "SELECT last_result FROM cap.job WHERE kind = 'layer'")
    assert summary == "3 alerts, 3 features in 2 months (1 written, 1 removed)"
    assert export(three, tmp_path / "t") == {}
