"""Each issuer's quality, from the store and from `validate`."""

import csv
import json
import random
from datetime import UTC, datetime, timedelta

import pytest

import capstore
from capstore import Filters, UsageError
from capstore.cap.quality import percent_text
from capstore.cli.quality import print_quality
from tests.support.alerts import SENDER, alert, area, cancel, feed, hour, info, ref
from tests.support.checks import cli, sql
from tests.support.places import MET_ARCHIVE

OPEN_RING = area(polygon="60,10 60,11 61,11 61,10")
OTHER = "other@example.org"
MESSAGES = [
    alert("twice", info(area=OPEN_RING), info(area=OPEN_RING, language="nb")),
    alert("once", info(area=OPEN_RING, web="nowhere")),
    alert("sound"),
    alert("sound too"),
    alert("theirs", sender=OTHER),
]


def shares(store, **filters):
    return {
        (issuer.sender, item.code): (item.count, item.total, item.unit, item.example)
        for issuer in store.stats(Filters(**filters), by="finding")
        for item in issuer.findings
    }


def test_a_finding_counts_once_for_a_message_and_validate_agrees(store):
    store.ingest(*MESSAGES)
    assert shares(store) == {
        (SENDER, "ring-open"): (2, 4, "messages", "once"),
        (SENDER, "uri-not-absolute"): (1, 4, "messages", "once"),
        (SENDER, "identifier-characters"): (1, 4, "messages", "sound too"),
    }
    ours, theirs = stored = store.stats(by="finding")
    assert (theirs.sender, theirs.messages, theirs.findings) == (OTHER, 1, [])
    ring = ours.findings[0]
    assert (ring.percent, ring.remedy) == (50, "Repeat the first point at the end.")
    assert "polygon" in ring.detail and ring.remedy not in ring.detail
    for seed in range(3):
        shuffled = random.Random(seed).sample(MESSAGES, len(MESSAGES))
        assert capstore.tally_findings(capstore.validate(*shuffled)) == stored
    assert shares(store, identifier="twice") == {(SENDER, "ring-open"): (1, 1, "messages", "twice")}
    assert store.stats(Filters(sender="nobody"), by=["sender", "finding"]) == []
    with pytest.raises(UsageError, match="no other key"):
        store.stats(by="finding,year")


def test_what_only_a_store_can_see(store):
    nowhere = [area(areaDesc="Atlantis", geocode=("X", "1")), area(polygon="1,1 1,2 2,2 1,1")]
    stays, goes = alert("stays"), alert("goes")
    store.ingest(
        alert("lost", info(area=nowhere), info(area=nowhere, language="nb")),
        alert("no-area", info(area=None)),
        cancel("names-none", ref("never") + " " + ref("never-either")),
        cancel("names-one", ref("lost")),
    )
    lists = feed(hour(13), stays, goes), feed(hour(14), stays), feed(hour(15), stays)
    store.ingest(*lists, name="list", complete=True)
    assert shares(store) == {
        (SENDER, "reference-to-nothing"): (1, 6, "messages", "names-none"),
        (SENDER, "area-without-place"): (2, 5, "areas", "lost"),
        (SENDER, "ends-by-vanishing"): (1, 5, "chains", "goes"),
    }
    details = " ".join(item.detail for item in store.stats(by="finding")[0].findings)
    assert "'Atlantis'" in details and "2022-02-19 14:00 UTC" in details and ",never," in details


def test_the_delay_leaves_out_files_and_the_backlog_of_a_first_poll(store, tmp_path, capsys):
    (config := tmp_path / "run.toml").write_text(
        '[[source]]\nname = "feed"\nfolder = "."\ninterval = "1m"\n'
    )
    arrivals = {"old": (1, 600), "older": (2, 540), "a": (11, 1), "b": (12, 2), "c": (13, 30)}
    store.ingest(alert("file", sent=hour(12)), name="archive")
    store.ingest(*(alert(name, sent=hour(at)) for name, (at, _) in arrivals.items()), name="feed")
    assert store.stats(by="finding")[0].median_delay is None
    assert capstore.run(config, url=store.url, once=True)
    for name, (at, minutes) in (arrivals | {"file": (0, 0)}).items():
        sql(
            store,
            """UPDATE cap.source_document d SET received_at = %s FROM cap.cap_alert a
            WHERE a.cap_alert_id = d.cap_alert_id AND identifier = %s""",
            datetime(2022, 2, 19, at, tzinfo=UTC) + timedelta(minutes=minutes),
            name,
        )
    (issuer,) = store.stats(by="finding")
    minute = timedelta(minutes=1)
    assert (issuer.polled, issuer.median_delay, issuer.p90_delay) == (3, 2 * minute, 30 * minute)
    # The first poll is the source's, whatever the filters select.
    assert store.stats(Filters(identifier="c"), by="finding")[0].median_delay == 30 * minute
    print_quality([issuer], "table")
    assert "median 2 min, 9 in 10 within 30 min, of 3 messages" in capsys.readouterr().out
    print_quality([issuer], "csv")
    (row,) = csv.DictReader(capsys.readouterr().out.splitlines())
    assert (row["finding"], row["messages"], row["median_delay_seconds"]) == ("", "6", "120")


def test_an_example_never_quotes_a_password():
    secret = alert("a", version="1.0", password="hunter2", note="x").replace(
        b"<note>", b"<password>hunter2</password><note>"
    )
    (issuer,) = capstore.tally_findings(capstore.validate(secret))
    details = [item.detail for item in issuer.findings if "password" in item.detail]
    assert details and all(detail.startswith("/alert/") and " " not in detail for detail in details)


def test_validate_ends_with_the_tally(tmp_path):
    for number, data in enumerate([*MESSAGES, b"<alert xmlns='urn:oasis:names:tc:emergency:cap"]):
        (tmp_path / f"{number}.xml").write_bytes(data)
    lines = cli("validate", tmp_path, code=1).stdout.splitlines()
    assert "     50%  ring-open (error): 2 of 4 messages" in lines
    assert "Unreadable: 1 message" in lines
    assert lines[-1] == "2 valid, 4 invalid."
    assert len(json.loads(cli("validate", tmp_path, "--json", code=1).stdout)) == 6


def test_a_share_is_never_rounded_to_none_or_all():
    texts = [percent_text(value) for value in (0, 0.04, 4.98, 12.34, 99.97, 100)]
    assert texts == ["0%", "<0.1%", "5%", "12.3%", ">99.9%", "100%"]


def test_norway_has_the_same_tally_in_the_store_and_from_its_files(met):
    (stored,), (read,) = (
        met.stats(by="finding"),
        capstore.tally_findings(capstore.validate(MET_ARCHIVE)),
    )
    assert stored.messages == read.messages == 5059
    assert [
        item for item in stored.findings if item.code != "reference-to-nothing"
    ] == read.findings
    assert (read.findings[1].code, read.findings[1].count) == ("ring-self-crossing", 252)
