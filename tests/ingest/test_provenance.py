"""Where alerts come from, who may speak for whom, and undoing an ingest. All are made up."""

import json
from datetime import UTC, datetime, timedelta, timezone
from types import SimpleNamespace

import pytest

import capstore
from tests.support.alerts import FOREVER, SENDER, SENT, alert, cancel, feed, hour, info, ref
from tests.support.checks import cap_files, cli, derived, found, on_terminal, sql, state
from tests.support.server import atom, serving, with_etag
from tests.support.signing import MIDDLE, OFFICE, ROOT, signed

AS_JSON = json.dumps(
    {
        "identifier": "a",
        "sender": SENDER,
        "sent": SENT,
        "status": "Actual",
        "msgType": "Alert",
        "scope": "Public",
        "info": [{"event": "From JSON"}],
    }
).encode()


def test_show_and_the_source_filter(store, tmp_path):
    for folder, name in ("in", "a"), ("inner", "b"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "two.xml").write_bytes(alert(name) + alert(f"{name}2"))
    store.ingest(tmp_path / "in")
    store.ingest(tmp_path / "inner", name="office")
    assert (
        found(store, source="office")
        == found(store, source=f"{tmp_path}/inner/two.xml")
        == ["b", "b2"]
    )
    assert (
        found(store, source=f"{tmp_path}/in")
        == found(store, source=f"{tmp_path}/in/")
        == ["a", "a2"]
    )
    origin = store.show("b")[0].provenance
    assert (origin.source_name, origin.source) == ("office", f"{tmp_path}/inner/two.xml#1")
    assert datetime.now(UTC) - origin.received_at < timedelta(minutes=5)
    shown = cli("show", "b", db=store).stdout
    assert "Source name   office" in shown and "Signature     none" in shown


def test_a_source_speaks_only_for_its_senders(store):
    store.ingest(alert("a", sender="them@example.com"), alert("b"))
    limited = {"name": "ours", "senders": "*@EXAMPLE.org"}
    theirs = ref("a", sender="them@example.com")
    report = store.ingest(
        cancel("forged", theirs, sender="them@example.com"),
        cancel("reaching", f"{theirs} {ref('b')}"),
        **limited,
    )
    assert [item.code for item in report.problems] == ["sender-not-allowed"]
    for at, entries in (12, ["a"]), (13, []), (14, []):
        store.ingest(feed(hour(at), *entries), complete=True, **limited)
    assert store.retry_rejected().rejected == 1
    store.rebuild(reread=True)
    assert (state(store, "a", 20), state(store, "b", 20)) == ("active", "cancelled")


def verdicts(store):
    return {
        name: found(store, signature=name)
        for name in ("none", "broken", "intact", "trusted", "unchecked")
        if found(store, signature=name)
    }


def test_trust_holds_for_the_right_sender_only(store, tmp_path):
    ours, theirs = (
        signed(OFFICE, MIDDLE, data=alert(name, sender=f"x@{name}.org"))
        for name in ("ours", "theirs")
    )
    store.ingest(
        ours, theirs, signed(data=alert("altered")).replace(b"Storm", b"Storn"), alert("plain")
    )
    before = {"none": ["plain"], "broken": ["altered"], "intact": ["ours", "theirs"]}
    assert verdicts(store) == before
    (tmp_path / "root.der").write_bytes(ROOT.der)
    said = cli("trust", "add", tmp_path / "root.der", "--sender", "*@ours.org", db=store).stdout
    assert said == "Trusting CN=Root for *@ours.org, as 1.\n"
    store.ingest(signed(OFFICE, MIDDLE, data=alert("later", sender="y@ours.org")))
    assert verdicts(store) == before | {"intact": ["theirs"], "trusted": ["later", "ours"]}
    assert "Signature     trusted: certificate for" in cli("show", "ours", db=store).stdout
    assert "1: CN=Root, for *@ours.org" in cli("trust", db=store).stdout

    new = [
        signed(OFFICE, MIDDLE, data=alert("new", sender=f"x@{name}.org"))
        for name in ("ours", "theirs")
    ]
    report = store.ingest(*new, alert("bare"), require_signature="trusted")
    assert (report.stored, [item.code for item in report.problems]) == (
        1,
        ["signature-required"] * 2,
    )
    assert store.ingest(new[1], alert("bare"), require_signature=True).stored == 1
    cli("trust", "remove", "1", db=store)
    assert "trusted" not in verdicts(store)
    assert "has the id 1" in cli("trust", "remove", "1", db=store, code=2).stderr


def test_old_alerts_get_a_verdict_by_rebuild(cluster, releases, tmp_path):
    url = cluster.local.url(cluster.database("template0"))
    wrapper = b"<feed xmlns:ds='urn:d' xmlns:cap='urn:c'><entry>%b</entry></feed>"
    (tmp_path / "a.xml").write_bytes(wrapper % signed(data=alert(note="cap:")))
    (tmp_path / "b.xml").write_bytes(alert("b"))
    releases("0.1.0").run("--db", url, "db", "upgrade")
    releases("0.1.0").run("--db", url, "ingest", tmp_path)
    store = capstore.connect(url, upgrade=True)
    assert verdicts(store) == {"none": ["b"], "unchecked": ["a"]}
    store.rebuild()
    assert verdicts(store) == {"none": ["b"], "intact": ["a"]}


@pytest.mark.parametrize("json_first", [True, False])
def test_xml_outranks_json(store, json_first):
    for data in [AS_JSON, alert()][:: 1 if json_first else -1]:
        report = store.ingest(data)
    assert (report.revised, report.duplicate) == (json_first, not json_first)
    assert store.ingest(AS_JSON, AS_JSON.replace(b"From", b"Other"), revise=True).duplicate == 2
    assert list(cap_files(store, original=True).values()) == [alert()]


def test_deleting_a_source_leaves_every_answer_as_it_was(store):
    lasting = info(expires=FOREVER)
    store.ingest(AS_JSON, *(alert(name, lasting) for name in "bcd"), name="good")
    store.ingest(alert("e", lasting, sent=hour(1)), cancel("x", ref("e", hour(2))), name="good")

    def answers():
        return derived(store), cap_files(store), store.show("a"), store.status()

    before = answers()
    wrong = [
        alert("a"),
        cancel("y", ref("b")),
        alert("c", msgType="Update", sent=hour(14)),
        b"junk",
    ]
    wrong += [alert("e", sent=hour(2)), alert("d", info(headline="A conflict"))]
    lists = [feed(hour(12), "d"), feed(hour(13)), feed(hour(14))]

    def ingest():
        store.ingest(*lists, name="wrong", complete=True)
        return str(store.ingest(*wrong, name="wrong"))

    first = ingest()
    assert found(store, active=True) == ["e"]
    planned = (
        "3 alerts, 1 revision of other sources' alerts, the lists of 1 source, 2 rejected documents"
    )
    assert (
        cli("delete", "--source", "wrong", "--dry-run", db=store).stdout
        == f"Would delete {planned}.\n"
    )
    code, shown = on_terminal("delete", "--source", "wrong", db=store, typed="n\n")
    assert code == 1 and f"Delete {planned}?" in shown and found(store, active=True) == ["e"]
    cli("delete", "--source", "wrong", db=store)
    assert answers() == before
    assert ingest() == first


@pytest.mark.parametrize("filters", [{}, {"timezone": "UTC", "language": "en"}, {"sender": []}])
def test_delete_needs_a_filter(store, filters):
    store.ingest(alert())
    with pytest.raises(capstore.UsageError, match="needs a filter"):
        store.delete(capstore.Filters(**filters))


def test_a_deleted_alert_can_be_fetched_again(store):
    with serving({"/feed": with_etag(atom("/1")), "/1": alert()}) as server:
        store.ingest(f"{server.url}/feed")
        assert store.delete(capstore.Filters(identifier="a")).alerts == 1
        assert store.ingest(f"{server.url}/feed").stored == 1


def test_a_zone_with_a_name_of_its_own(store):
    zone = timezone(timedelta(hours=2), "CEST")
    data = alert(sent="2022-02-19T12:00:00")
    store.ingest(data, timezone=zone)
    assert store.ingest(data + b" ", timezone=zone).duplicate == 1


def test_capitals_are_found_where_the_database_knows_only_ascii(cluster):
    cluster.admin("CREATE DATABASE plain_c TEMPLATE template0 LC_CTYPE 'C'")
    store = capstore.connect(cluster.local.url("plain_c"), upgrade=True)
    store.ingest(
        alert("a", info(event="Ökad risk", headline="Flom i Østfold fylke")),
        alert("b", info(headline="STORM PÅ SJØEN")),
    )
    cases = {"østfold": ["a"], '"ØSTFOLD fylke"': ["a"], "sjøen storm": ["b"], "-østfold": ["b"]}
    assert {text: found(store, text=text) for text in cases} == cases
    assert found(store, event="ökad") == ["a"]


def test_a_role_that_cant_create_in_public_is_told_what_it_lacks(cluster):
    name = cluster.database("template0")
    admin = SimpleNamespace(url=cluster.local.url(name))
    sql(admin, "CREATE EXTENSION postgis; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    sql(admin, f"CREATE ROLE limited LOGIN; GRANT CREATE ON DATABASE {name} TO limited")
    url = admin.url.replace("//capstore@", "//limited@")
    advice = cli("db", "upgrade", db=url, code=3).stderr.partition("run: ")[2]
    assert advice == "GRANT CREATE ON SCHEMA public TO limited;\n"
    sql(admin, advice)
    cli("db", "upgrade", db=url)
