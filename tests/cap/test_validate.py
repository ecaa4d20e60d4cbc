import base64
import copy
import hashlib
import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

import capstore
from capstore.cap.findings import STRUCTURE
from tests.support import strategies
from tests.support.alerts import SENT, alert, area, element, info, placed, ref
from tests.support.checks import cli, codes, xsd_errors
from tests.support.places import CORPUS, table


def resource(content=b"abc", size=3, digest=None, encoded=None):
    return (
        f"<resourceDesc>r</resourceDesc><mimeType>a/b</mimeType><size>{size}</size><uri>r.bin</uri>"
        f"<derefUri>{encoded or base64.b64encode(content).decode()}</derefUri>"
        f"<digest>{digest or hashlib.sha1(content).hexdigest()}</digest>"
    )


def capan(kind, value):
    return alert("a", info(parameter=(f"layer:CAPAN:eventLocation:{kind}", value)))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (alert("a b"), "identifier-characters"),
        (alert(sender="x,y"), "identifier-characters"),
        (alert(references="x,y"), "reference-malformed"),
        (alert(references=ref("a")), "reference-self"),
        (alert(msgType="Cancel"), "reference-missing"),
        (alert(msgType="Cancel", references=ref("b", sender="x")), "reference-other-sender"),
        (alert(scope="Private"), "scope-needs-element"),
        (alert(scope="Restricted"), "scope-needs-element"),
        (alert(restriction="r"), "restriction-unused"),
        (placed("a", polygon="1,1 1,2 2,2"), "ring-open"),
        (placed("a", polygon="1,1 2,2 3,3 1,1"), "ring-degenerate"),
        (placed("a", polygon="0,0 1,1 1,0 0,1 0,0"), "ring-self-crossing"),
        (placed("a", polygon="100,10 101,10 101,11 100,10"), "coordinate-range"),
        (placed("a", circle="1,1 -5"), "coordinate-syntax"),
        (placed("a", ceiling="5"), "ceiling"),
        (placed("a", altitude="9", ceiling="5"), "ceiling"),
        (alert("a", info(web="page.html")), "uri-not-absolute"),
        (alert("a", info(resource=resource())), None),
        (alert("a", info(resource=resource(encoded="!!"))), "deref-base64"),
        (alert("a", info(resource=resource(size=4))), "deref-size"),
        (alert("a", info(resource=resource(digest="00"))), "deref-digest"),
        (alert("a", info(expires="2020-01-01T00:00:00+00:00")), "time-order"),
        (alert("a", info(event="")), "empty-required"),
        (capan("point", "1,2 3,4"), "capan-value"),
        (capan("blob", "1,2"), "capan-value"),
        (capan("circle", "1,2 3"), None),
        (capan("line", "1,2 3,- \n 4"), None),
    ],
)
def test_data_dictionary(data, expected):
    assert codes(data) == ([expected] if expected else [])


AU = "urn:oasis:names:tc:emergency:cap:1.2:profile:CAP-AU:1.0"
PROFILES = {
    "ipaws": ("IPAWSv1.0", {"eventCode": ("SAME", "TOR")}),
    "cap-cp": (
        "profile:CAP-CP:0.4",
        {
            "language": "fr-CA",
            "eventCode": ("profile:CAP-CP:Event:0.4", "wind"),
            "area": area(geocode=("profile:CAP-CP:Location:0.3", "35")),
        },
    ),
    "cap-au": (AU, {"eventCode": (f"{AU}:AUeventLIST:1.0", "storm")}),
}


@pytest.mark.parametrize("profile", PROFILES)
def test_profiles(profile):
    code, values = PROFILES[profile]

    def faults(*infos, **changes):
        data = alert(
            "a", *(info(**values | item) for item in infos or [{}]), **{"code": code} | changes
        )
        return [name for name in codes(data, profile=profile) if name.startswith("profile-")]

    assert faults() == []
    assert faults(code="other") == ["profile-code"]
    assert faults(msgType="Update") == ["profile-references"]
    assert faults({"area": None}) == ["profile-area"]
    assert faults({"eventCode": None}) == ["profile-event-code"]
    assert faults({}, {"eventCode": [values["eventCode"], ("x", "y")]}) == ["profile-infos-differ"]
    assert faults({"expires": None}) == ["profile-expires"] * (profile == "ipaws")
    assert faults({"language": None}) == ["profile-language"] * (profile == "cap-cp")
    assert faults({"area": area()}) == ["profile-geocode"] * (profile == "cap-cp")


@pytest.mark.parametrize("given", [("SAME", "TORN"), [("SAME", "TOR"), ("SAME", "SVR")]])
def test_ipaws_wants_one_three_letter_code(given):
    data = alert("a", info(eventCode=given), code="IPAWSv1.0")
    assert codes(data, profile="ipaws") == ["profile-event-code"]


def test_the_command_needs_no_database_and_looks_inside_feeds(tmp_path):
    good, bad = element("good"), element("bad", sent=SENT[:19])
    feed = f"<feed>\n<entry>{good}</entry>\n<entry>{bad}</entry></feed>"
    (tmp_path / "feed.xml").write_text(feed)
    home = {"CAPSTORE_HOME": str(tmp_path / "home")}
    verdicts = json.loads(cli("validate", tmp_path / "feed.xml", "--json", code=1, env=home).stdout)
    assert [(item["identifier"], item["valid"]) for item in verdicts] == [
        ("good", True),
        ("bad", False),
    ]
    assert verdicts[1]["findings"][0]["line"] == feed[: feed.index(f"{SENT[:19]}<")].count("\n") + 1
    assert not (tmp_path / "home").exists()


def assert_agrees(data, xsd_accepts):
    findings = [item for result in capstore.validate(data) for item in result.findings]
    if xsd_accepts:
        assert [item for item in findings if item.code in STRUCTURE] == []
    else:
        assert [item for item in findings if item.code in STRUCTURE]


def test_agrees_with_the_xsd_on_the_world_corpus(shared):
    rows = [row for row in table("manifest.tsv") if row["kind"] == "alert"]
    assert len(rows) == 168
    for row in rows:
        assert_agrees(CORPUS / row["file"], row["xsd_valid"] == "yes")


_VALUES = [
    *("", " ", "x", "Met", " Met", "met", "Draft", "Very Likely", "AllClear", "1.5", "-3", "1e3"),
    *("en_GB", "abcdefghi", "%zz", "a#b#c", "http://[x", "http://x:y/", ":", "a b", "//", "a[1]"),
    *("2022-02-19T12:00:00Z", "2022-02-19T12:00:00", "2022-02-19T12:00:00.5+01:00", "2022-02-19"),
    *("2022-02-30T12:00:00+01:00", "2022-02-19T12:00:60+01:00", "2022-02-19T12:00:00+14:01"),
]


@pytest.mark.slow
@settings(max_examples=200)
@given(st.sampled_from(["1.0", "1.1", "1.2"]).flatmap(strategies.alerts), st.integers())
def test_agrees_with_the_xsd_on_damaged_alerts(shared, data, seed):
    dice = random.Random(seed)
    for _ in range(40):
        damaged = damage(data, dice)
        assert_agrees(damaged, not xsd_errors(damaged))


def damage(data, dice):
    root = etree.fromstring(data)
    target, other = (dice.choice(list(root.iterdescendants())) for _ in range(2))
    namespace = etree.QName(root).namespace
    change = dice.choice(
        [
            lambda: target.getparent().remove(target),
            lambda: target.addnext(copy.deepcopy(target)),
            lambda: target.addnext(copy.deepcopy(other)),
            lambda: target.getparent().append(target),
            lambda: setattr(target, "tag", other.tag),
            lambda: setattr(target, "tag", etree.QName(target).localname),
            lambda: setattr(target, "tail", "stray"),
            lambda: target.set("colour", "red"),
            lambda: target.clear(),
            lambda: etree.SubElement(target, f"{{{namespace}}}extra"),
            lambda: etree.SubElement(root, "{http://www.w3.org/2000/09/xmldsig#}Signature"),
            *[lambda: setattr(target, "text", dice.choice(_VALUES))] * 6,
        ]
    )
    change()
    return etree.tostring(root)


@pytest.mark.parametrize(
    ("before", "code"),
    [
        (b"\x01\r\r\n123 \r\r\nXOUS53 KWBC 191200 CCA\r\r\nCAPXYZ\r\r\n", "bulletin-header"),
        (b"ZCZC 042\n", "bulletin-header"),
        (b"The document tree is shown below.\n", "outside-root"),
        (b"ERROR\n", "outside-root"),
        (b"XOUS53 KWBC 191200\nand some words\n", "outside-root"),
    ],
)
def test_text_before_the_xml_is_an_error_unless_it_is_a_bulletin_header(before, code):
    (result,) = capstore.validate(before + alert())
    assert [item.code for item in result.findings] == [code]
    assert (result.identifier, result.valid) == ("a", code == "bulletin-header")
