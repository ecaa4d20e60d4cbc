import json
import os
import pty
import select
import subprocess

import pytest

from capstore.geo import shapes
from capstore.sources import batches
from tests.support.alerts import alert, info, placed
from tests.support.checks import CAPSTORE, cap_files, cli, column, eventually, found, one, sql


@pytest.mark.parametrize("batch", [1, 1000])
def test_the_first_stays_and_the_newcomer_is_kept_once(store, monkeypatch, batch):
    monkeypatch.setattr(batches, "_ITEMS", batch)
    first = alert("a", *[info(headline="First")] * 200)
    other = alert("a", info(headline="Other"), sent="2022-02-19T13:00:00+01:00")
    report = store.ingest(first, other, first, first.replace(b"\n", b"\n "), other)
    assert str(report) == "1 stored, 2 duplicate, 2 conflict, 0 rejected"
    assert column(store, "SELECT DISTINCT headline FROM cap.alert_info") == ["First"]
    assert sql(store, "SELECT outcome, content FROM cap.unstored_document") == [("conflict", other)]


def test_each_part_of_the_identity_counts(store):
    variants = alert(), alert("b"), alert(sender="x"), alert(sent="2022-02-19T12:00:01+00:00")
    assert store.ingest(*variants).stored == 4
    assert len(cap_files(store)) == 4


def test_values_too_long_for_an_index(store):
    long = os.urandom(20_000).hex()
    data = alert(
        long,
        info(eventCode=("n", long), description=long * 40),
        sender=long,
        incidents=long,
        references=long,
    )
    assert store.ingest(data).stored == 1
    assert found(store, identifier=long, incident=long, event_code=f"n={long}") == [long]


def test_a_refused_row_costs_one_message_and_can_be_retried(store):
    sql(store, "ALTER TABLE cap.alert_info ADD CONSTRAINT mine CHECK (event <> 'Bad')")
    report = store.ingest(
        *(alert(f"n{n}", info(event="Bad" if n == 7 else "Ok")) for n in range(20))
    )
    assert (report.stored, report.rejected) == (19, 1)
    assert 'constraint "mine"' in report.problems[0].reason
    assert one(store, "SELECT count(*) FROM cap.cap_alert") == 19
    sql(store, "ALTER TABLE cap.alert_info DROP CONSTRAINT mine")
    assert store.retry_rejected().stored == 1
    assert store.rejected() == []


def test_strict_rejections_can_be_listed_written_out_and_retried(store, tmp_path):
    faulty = alert("a", info(severity="severe"))
    (tmp_path / "a.xml").write_bytes(faulty)
    (tmp_path / "warned.xml").write_bytes(alert("b", restriction="r"))
    (tmp_path / "junk.xml").write_bytes(b"junk")
    for _ in range(2):
        result = cli("ingest", tmp_path, "--strict", db=store, code=1)
        assert "a.xml: rejected: --strict: /alert/info[1]/severity" in result.stderr
    assert found(store) == ["b"]
    listed = json.loads(cli("rejected", "--json", db=store).stdout)
    assert sorted(item["code"] for item in listed) == ["code-spelling", "not-cap"]
    cli("rejected", "export", "-o", tmp_path / "out", db=store)
    assert {path.read_bytes() for path in (tmp_path / "out").iterdir()} == {faulty, b"junk"}
    assert "code-spelling 1" in cli("rejected", "retry", db=store, code=1).stdout
    assert [item.code for item in store.rejected()] == ["not-cap"]


def test_standard_input(store):
    result = cli("ingest", "-", "--json", db=store, input=(alert() + alert("b")).decode())
    counts = json.loads(result.stdout)
    assert [counts[key] for key in ("stored", "duplicate", "conflict", "rejected")] == [2, 0, 0, 0]
    assert result.stderr == ""


def test_an_undecodable_file_name(store, tmp_path):
    for name, content in (b"\xff\x1b[2J.xml", alert()), (b"\xfe.xml", b"<"):
        (tmp_path / os.fsdecode(name)).write_bytes(content)
    assert "\x1b" not in cli("ingest", tmp_path, db=store, code=1).stderr
    assert found(store) == ["a"]


def test_a_terminal_gets_a_progress_bar(store):
    ours, theirs = pty.openpty()
    command = [*CAPSTORE, "--db", store.url, "ingest", "-"]
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": theirs}
    shown = bytearray()

    def has_bar():
        if select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65536))
        return b"Ingesting" in shown

    # Quick work shows no bar, so the input is held back until there is one.
    with subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **streams) as process:
        eventually(has_bar)
        assert process.communicate(alert(), timeout=60)[0].startswith(b"1 stored")
    os.close(ours)
    os.close(theirs)


def test_a_fault_in_the_reader_costs_one_message(store, monkeypatch):
    monkeypatch.setattr(shapes, "disc", lambda *_: 1 / 0)
    report = store.ingest(placed("a", circle="1,1 1"), alert("b"))
    assert [item.code for item in report.problems] == ["internal"] and found(store) == ["b"]
