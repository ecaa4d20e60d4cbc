"""CAP in, and the same CAP out of the tables."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import capstore
from capstore.cap import examine
from capstore.cap.to_xml import write_alert
from capstore.cap.versions import VERSIONS
from tests.support import strategies
from tests.support.alerts import SENDER, alert, area, info, ref
from tests.support.checks import cap_files, outline, sql, xsd_errors
from tests.support.places import SAMPLES


@pytest.mark.parametrize("version", VERSIONS)
def test_generated_alerts_come_back_equal(store, version):
    sources, numbers = [], itertools.count()

    @settings(max_examples=150)
    @given(strategies.alerts(version, st.just("ID")))
    def collect(data):
        sources.append(data.replace(b">ID<", b">n%d<" % next(numbers)))

    collect()
    assert store.ingest(*sources).stored == len(sources)
    back = {outline(data)[2][0]: outline(data) for data in cap_files(store).values()}
    for source in map(outline, sources):
        assert back[source[2][0]] == source


@settings(max_examples=150)
@given(st.sampled_from(VERSIONS).flatmap(strategies.alerts))
def test_every_conversion_is_valid(shared, data):
    assert xsd_errors(data) == []
    for version in VERSIONS:
        assert xsd_errors(write_alert(examine.message_in(data), version)) == []


def test_the_samples_come_back_equal(samples):
    sources = {outline(path.read_bytes()) for path in SAMPLES.iterdir()}
    assert set(map(outline, cap_files(samples).values())) == sources


def test_regeneration_follows_the_tables(store):
    source = alert(
        "a",
        info(headline="Old", expires="2022-02-20T12:00:00.5Z", area=area(circle="1,2  3")),
        info(event="Second"),
        version="1.1",
        addresses="x   y",
    )
    store.ingest(source)
    sql(store, "UPDATE cap.alert_info SET headline = 'New', expires = '2023-01-01Z'")
    sql(store, "UPDATE cap.circle SET radius = 4")
    sql(store, "UPDATE cap.cap_address SET address_value = 'z z' WHERE cap_address_id = 2")
    (data,) = cap_files(store).values()
    for part in b">New<", b">2023-01-01T00:00:00+00:00<", b">1,2 4<", b'>x "z z"<':
        assert part in data
    assert list(cap_files(store, original=True).values()) == [source]
    sql(store, "DELETE FROM cap.alert_info WHERE info_id = 1")
    assert [item.event for item in store.query()] == ["Second"]


def test_placeholder_expiry_times_survive(store):
    times = "9999-12-31T23:59:59-05:00", "0001-01-01T00:00:00+01:00"
    source = alert("a", *(info(expires=time) for time in times))
    store.ingest(source)
    assert [outline(data) for data in cap_files(store).values()] == [outline(source)]
    assert store.show("a")[0].summary.state == "active"


def test_converting_down_reports_each_loss(store, tmp_path):
    resource = "<resourceDesc>r</resourceDesc><mimeType>a/b</mimeType><derefUri>AA==</derefUri>"
    details = info(certainty="Observed", category="CBRNE", responseType="Avoid", resource=resource)
    store.ingest(alert("a", details, status="Draft", references=ref("b")))
    assert set(store.export("cap", tmp_path, cap_version="1.0").notes) == {
        "CAP 1.0 has no status Draft; Test was written",
        "CAP 1.0 has no category CBRNE; Other was written",
        "CAP 1.0 has no certainty Observed; Very Likely was written",
        "CAP 1.0 has no <responseType>; it was left out",
        "CAP 1.0 has no <derefUri>; it was left out",
        "CAP 1.0 has no time in a reference; it was left out",
    }
    assert f">b/{SENDER}<".encode() in next(tmp_path.iterdir()).read_bytes()


def test_converting_up_completes_references_and_pairs(store):
    later = {"sent": "2022-02-19T13:00:00Z", "msgType": "Update", "references": f"a/{SENDER}"}
    details = info(eventCode="SAME = TOR", certainty="Very Likely", category=None)
    store.ingest(alert("a", version="1.0"), alert("b", details, version="1.0", scope=None, **later))
    (data,) = cap_files(store, {"identifier": "b"}, cap_version="1.2").values()
    assert f">{SENDER},a,2022-02-19T12:00:00-00:00<".encode() in data
    assert b"<sent>2022-02-19T13:00:00-00:00</sent>" in data and b"+00:00" not in data
    assert b"<valueName>SAME</valueName>" in data and b"<value>TOR</value>" in data
    assert [result.findings for result in capstore.validate(data)] == [[]]
