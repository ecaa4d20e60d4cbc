"""The real alerts in ../shared, going in and coming out as CAP."""

import json
import random
import subprocess
from collections import Counter, defaultdict

import pytest

from tests.support.checks import CAPSTORE, at_point, cap_files, cli, found, one, outline, xsd_errors
from tests.support.places import CORPUS, MET_ARCHIVE, WORLD, met_alerts, table

MET_ROWS = {
    "cap_alert": 5059,
    "alert_info": 10118,
    "area": 10118,
    "polygon": 10118,
    "alert_info_parameter": 86150,
    "area_geo_code": 41770,
    "resource": 2534,
    "cap_alert WHERE msg_type_code = 'Alert'": 2790,
    "cap_alert WHERE msg_type_code = 'Update'": 2183,
    "cap_alert WHERE msg_type_code = 'Cancel'": 86,
}
# The world files with an alert in them that can't be stored, and why.
UNUSABLE = {
    "bushfire_invalid.edxlde": "<identifier> is missing",
    "empty-identifier.xml": "<identifier> is missing",
    "alaska.cap": "<identifier> is missing",
    "mock.cap.xml": "neither CAP's namespace nor its elements",
    "mockMulti.cap.xml": "neither CAP's namespace nor its elements",
    "WrongData.xml": "<sent> 'date'",
    "optional-properties-1.xml": "<sent> 'bigboi'",
    "large-alert.xml": "not well-formed",
    "1.xml": "truncated",
}
# The manifest counts no alert where a plain XML parser finds none.
RECOVERED = {"bf.xml": 1, "sc.xml": 1, "tg.xml": 1, ".zip": 3}
RECOVERED |= {"alerts_active_zone.json": 1, "alerts_active_zone_second.json": 2}


def test_met_norway_row_counts_survive_a_second_ingest(met):
    assert {name: one(met, f"SELECT count(*) FROM cap.{name}") for name in MET_ROWS} == MET_ROWS
    newest = "SELECT max(xmin::text::bigint) FROM cap.feature"
    before = one(met, newest)
    assert str(met.ingest(MET_ARCHIVE)) == "0 stored, 5,059 duplicate, 0 conflict, 0 rejected"
    assert {name: one(met, f"SELECT count(*) FROM cap.{name}") for name in MET_ROWS} == MET_ROWS
    assert one(met, newest) == before


@pytest.mark.slow
def test_met_norway_regenerates_equal_and_valid(met):
    files = cap_files(met).values()
    assert Counter(map(outline, files)) == Counter(map(outline, met_alerts()))
    assert [error for data in files for error in xsd_errors(data)] == []


def assert_in_force(store, green=("2021-08-11T17:16:46",)):
    """The table is by the letter of CAP, in which the alert of one probe is a warning."""
    rows = table("met-norway-in-force.tsv")
    assert len(rows) == 60
    for row in rows:
        expected = sorted(row["identifiers"].replace(",", " ").split())
        if row["at"].startswith(green):
            assert expected
            expected = []
        assert at_point(store, row["lon"], row["lat"], row["at"]) == expected
        assert found(store, point=f"{row['lat']},{row['lon']}", at=row["at"]) == expected


def test_in_force(met):
    assert_in_force(met)


@pytest.mark.slow
def test_in_force_when_ingested_newest_first(store, shared):
    store.ingest(*sorted(met_alerts(), key=lambda data: data.partition(b"<sent>")[2], reverse=True))
    assert_in_force(store)
    store.set_convention("no-warning", False)
    assert_in_force(store, green=())


@pytest.mark.slow
def test_in_force_when_shuffled_across_four_processes(store, shared, tmp_path):
    alerts = random.Random(1).sample(met_alerts(), 5059)
    for part in range(4):
        (tmp_path / str(part)).write_bytes(b"".join(alerts[part::4]))
    command = [*CAPSTORE, "--db", store.url, "ingest"]
    processes = [
        subprocess.Popen([*command, path], stdout=subprocess.DEVNULL) for path in tmp_path.iterdir()
    ]
    assert [process.wait() for process in processes] == [0] * 4
    assert_in_force(store)


@pytest.mark.slow
def test_every_world_file_is_accounted_for(store, shared):
    outcomes = defaultdict(list)

    def note(outcome):
        outcomes[outcome.source.partition("#")[0].partition("!")[0]].append(outcome)

    store.ingest(WORLD, on_outcome=note)
    rows = table("manifest.tsv")
    assert set(outcomes) == {str(CORPUS / row["file"]) for row in rows}
    for row in rows:
        path = CORPUS / row["file"]
        kinds = Counter(outcome.kind for outcome in outcomes[str(path)])
        expected = RECOVERED.get(path.name, RECOVERED.get(path.suffix, int(row["n_alerts"])))
        if path.name in UNUSABLE:
            (reason,) = (item.reason for item in outcomes[str(path)] if item.kind == "rejected")
            assert UNUSABLE[path.name] in reason
            expected *= row["kind"] != "alert"
        elif not expected:
            is_index = row["kind"] in ("atom", "rss") and row["well_formed"] == "yes"
            assert kinds == {"index" if is_index else "rejected": 1}, path
        else:
            assert not kinds["rejected"], path
        assert kinds["stored"] + kinds["duplicate"] + kinds["conflict"] == expected, path
    again = json.loads(cli("ingest", WORLD, "--json", db=store, code=1).stdout)
    assert again["stored"] == 0


@pytest.mark.slow
def test_each_world_alert_regenerates_valid_and_if_it_was_valid_equal(cluster, shared):
    waiting = {
        str(CORPUS / row["file"]): row["xsd_valid"] == "yes"
        for row in table("manifest.tsv")
        if row["kind"] == "alert" and row["file"].rpartition("/")[2] not in UNUSABLE
    }
    # Files that share an identity go round again, in another store.
    while waiting:
        store, outcomes = cluster.store(), []
        store.ingest(*waiting, on_outcome=outcomes.append)
        files = cap_files(store).values()
        assert [error for data in files for error in xsd_errors(data)] == []
        back = set(map(outline, files))
        stored = [item.source for item in outcomes if item.kind == "stored"]
        assert stored
        for source in stored:
            if waiting.pop(source):
                with open(source, "rb") as file:
                    assert outline(file.read()) in back, source


@pytest.mark.parametrize("corpus", ["met", "world"])
@pytest.mark.slow
def test_every_footprint_is_valid(request, corpus):
    store = request.getfixturevalue(corpus)
    globe = "ST_MakeEnvelope(-180, -90, 180, 90, 4326)"
    assert one(
        store,
        f"SELECT bool_and(ST_IsValid(geom) AND ST_CoveredBy(geom, {globe})) FROM cap.footprint",
    )
