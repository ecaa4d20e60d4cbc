"""Kills and crashes at random moments. CRASH_TEST=full runs the whole MET Norway archive."""

import json
import os
import random
import subprocess
import time

import pytest

import capstore
from capstore.db.connection import Database
from capstore.derive import features
from tests.support.alerts import alert, area, info, ref
from tests.support.checks import CAPSTORE, cap_files, cli, column, eventually, one, sql
from tests.support.places import met_alerts

FULL = os.environ.get("CRASH_TEST") == "full"
# Ids differ from store to store, so a chain is named by its first message.
ROWS = """
SELECT concat(head.identifier, to_jsonb(v) - 'id' - 'cap_alert_id' - 'chain_id')
FROM cap.alert_area v LEFT JOIN cap.cap_alert head ON head.cap_alert_id = v.chain_id ORDER BY 1
"""
STORED = "SELECT count(*) FROM cap.cap_alert"
PARTIAL = """
SELECT count(*) FROM cap.cap_alert a, LATERAL (SELECT convert_from(content, 'UTF8') AS xml
    FROM cap.source_document d WHERE d.cap_alert_id = a.cap_alert_id UNION ALL SELECT '' LIMIT 1) d
WHERE ROW(xml <> '', cardinality(string_to_array(xml, '<area>')) - 1,
          cardinality(string_to_array(xml, '<parameter>')) - 1)
   <> ROW(true, (SELECT count(area_id) FROM cap.feature f WHERE f.cap_alert_id = a.cap_alert_id),
          (SELECT count(*) FROM cap.alert_info_parameter p WHERE p.cap_alert_id = a.cap_alert_id))
"""


def made_up(count):
    return [
        alert(
            f"n{n}",
            info(
                parameter=[("p", n)] * 3, area=area(circle=f"{n % 50},0 1", geocode=("g", n % 70))
            ),
            sent=f"2022-02-19T12:00:0{n % 5}+00:00",
            msgType="Update" if n % 5 else "Alert",
            references=ref(f"n{n - 1}", f"2022-02-19T12:00:0{(n - 1) % 5}+00:00")
            if n % 5
            else None,
        )
        for n in range(count)
    ]


@pytest.mark.slow
def test_no_alert_is_ever_partly_stored(own_cluster, store, tmp_path):
    alerts = met_alerts() if FULL else made_up(2500)
    dice = random.Random(3)
    source = tmp_path / "alerts.xml"
    source.write_bytes(b"".join(alerts))
    blows = ["kill"] * (20 if FULL else 3) + ["crash"] * (5 if FULL else 2)
    dice.shuffle(blows)
    victim = capstore.connect()
    writing = (
        "SELECT count(*) FROM pg_stat_activity WHERE backend_xid IS NOT NULL AND query LIKE 'COPY%'"
    )

    def lands(blow, longest_wait):
        # Without this, later runs would find everything stored and have nothing to lose.
        if one(victim, STORED) > len(alerts) * 0.4:
            sql(victim, "TRUNCATE cap.cap_alert CASCADE")
        with subprocess.Popen(
            [*CAPSTORE, "ingest", source], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as process:
            eventually(lambda: process.poll() is not None or one(victim, writing))
            time.sleep(dice.uniform(0, longest_wait))
            process.kill() if blow == "kill" else own_cluster.stop("immediate")
            assert b"Traceback" not in process.communicate()[1]
            assert process.returncode in (0, -9 if blow == "kill" else 3)
        assert one(capstore.connect(), PARTIAL) == 0
        return process.returncode != 0 and one(victim, STORED) < len(alerts)

    for blow in blows:
        # One that comes after the last commit shows nothing, so it is dealt again, sooner.
        waits = ((2 if FULL else 0.4) / 2**again for again in range(6))
        assert any(lands(blow, wait) for wait in waits), f"no {blow} landed"
    cli("ingest", source)
    store.ingest(source)
    assert column(victim, ROWS) == column(store, ROWS)
    assert cap_files(victim) == cap_files(store)
    assert victim.rejected() == []


@pytest.mark.slow
def test_four_concurrent_ingests_of_overlapping_input(cluster, store, tmp_path):
    alerts, processes = made_up(1500), []
    for seed in range(4):
        (tmp_path / str(seed)).write_bytes(b"".join(random.Random(seed).sample(alerts, 1500)))
    for seed in range(4):
        command = [*CAPSTORE, "--db", store.url, "ingest", tmp_path / str(seed), "--json"]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
    outputs = [process.communicate() for process in processes]
    assert [errors for _, errors in outputs] == [b""] * 4
    reports = [json.loads(output) for output, _ in outputs]
    assert [sum(report[key] for report in reports) for key in ("stored", "duplicate")] == [
        1500,
        4500,
    ]
    alone = cluster.store()
    alone.ingest(*alerts)
    assert column(store, ROWS) == column(alone, ROWS)


def test_a_suspended_command_does_not_hold_up_ingest_for_good(store, monkeypatch):
    monkeypatch.setattr(features, "_LONGEST_PAUSE", "1s")
    with (
        pytest.raises(capstore.DatabaseError, match="Nothing was half stored"),
        Database(store.url).connect() as connection,
        features.deriving(connection),
    ):
        monkeypatch.undo()
        connection.execute("INSERT INTO cap.scheme_alias VALUES ('HALF', 'DONE')")
        store.ingest(alert("live"))
    assert column(store, "SELECT identifier FROM cap.cap_alert") == ["live"]
    assert "HALF" not in column(store, "SELECT alias FROM cap.scheme_alias")
