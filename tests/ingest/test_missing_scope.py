"""An alert with no scope that says whom it is for is not Public. The alerts are made up."""

import json

import pytest

import capstore
from tests.support.alerts import SENDER, SENT, alert
from tests.support.checks import cap_files, codes, column, exported, sql

STAFF, DUTY = {"restriction": "Duty staff only"}, {"addresses": "duty@example.org"}
MESSAGES = [
    alert("restricted", scope=None, **STAFF),
    alert("both", scope=None, version="1.1", **STAFF, **DUTY),
    alert("private", scope="", **DUTY),
    alert("open", scope=None),
    alert("old", scope=None, version="1.0", **DUTY),
]
SCOPES = {
    "restricted": "Restricted",
    "both": "Restricted",
    "private": "Private",
    "open": "Public",
    "old": "Public",
}


def scopes(store):
    return dict(sql(store, "SELECT identifier, scope FROM cap.alert_area"))


def check(store):
    assert scopes(store) == SCOPES
    features = json.loads(exported(store, "geojson"))["features"]
    assert {item["properties"]["identifier"] for item in features} == {"open", "old"}
    (written,) = cap_files(store, {"identifier": "private"}).values()
    assert b"<scope>Private</scope>" in written
    assert len(column(store, "SELECT 1 FROM cap.finding WHERE code = 'scope-inferred'")) == 3
    assert store.ingest(*MESSAGES, written).duplicate == 6


def test_it_is_settled_when_it_is_read(store):
    store.ingest(*MESSAGES)
    check(store)
    record = {
        "identifier": "j",
        "sender": SENDER,
        "sent": SENT,
        "status": "Actual",
        "msgType": "Alert",
    }
    assert "scope-inferred" in codes(json.dumps(record | DUTY).encode())


@pytest.mark.parametrize(
    ("statement", "scope"),
    [
        ("UPDATE cap.cap_alert SET restriction = 'Staff' WHERE identifier = 'open'", "Restricted"),
        ("INSERT INTO cap.cap_address VALUES (1, 1, 'duty')", "Private"),
        ("UPDATE cap.cap_alert SET note = 'Seen'", "Public"),
    ],
)
def test_it_is_settled_after_an_edit_in_sql(store, statement, scope):
    store.ingest(alert("open", scope=None))
    store.ingest(alert("private", scope="Private", **DUTY))
    sql(store, "UPDATE cap.cap_alert SET scope_code = NULL")
    sql(store, statement)
    assert scopes(store) == {"open": scope, "private": "Private"}
    members = "SELECT scope FROM cap_internal.chain_member ORDER BY cap_alert_id"
    assert column(store, members) == [scope, "Private"]


def test_it_is_settled_in_what_a_release_stored(cluster, release, tmp_path):
    for number, message in enumerate(MESSAGES):
        (tmp_path / f"{number}.xml").write_bytes(message)
    url = cluster.local.url(cluster.database("template0"))
    release.run("--db", url, "db", "upgrade")
    release.run("--db", url, "ingest", tmp_path)
    check(capstore.connect(url, upgrade=True))
