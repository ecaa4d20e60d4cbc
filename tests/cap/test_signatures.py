"""Signatures by a made-up certificate authority, and the real ones in ../shared."""

import base64
import copy
import json
import pickle
import subprocess
import sys

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.serialization import Encoding
from lxml import etree

import capstore
from capstore.cap import signatures
from capstore.cap.trust import is_trusted, read_anchors
from capstore.sources.files import read_source
from tests.support.alerts import alert, element, info
from tests.support.checks import cli
from tests.support.places import CORPUS
from tests.support.signing import MIDDLE, OFFICE, ROOT, Party, party, signed

SIGNED = signed(OFFICE, MIDDLE)
SIGNATURE = SIGNED[SIGNED.index(b"<ds:Signature") : -len(b"</alert>")]


def verdict(data):
    (document,) = read_source(data)
    return signatures.check(document.content).verdict


def test_an_intact_signature_names_its_signer():
    result = pickle.loads(pickle.dumps(signatures.check(SIGNED)))
    assert (result.verdict, result.signers) == ("intact", (OFFICE.der,))
    assert result.intermediates == (MIDDLE.der,)
    assert result.detail == "certificate for 2020-01-01 to 2030-01-01"
    assert signatures.check(signed(bare=True)).signers == (OFFICE.public(),)
    assert "expired when sent" in signatures.check(signed(party("CN=Old", until=2021))).detail


@pytest.mark.parametrize(
    "data",
    [
        b"<feed xmlns='urn:f' xmlns:ds='urn:d' xmlns:n='urn:n'><entry>%b</entry></feed>" % SIGNED,
        SIGNED.replace(b"<alert", b'<alert xmlns:cap="urn:c"'),
        b"<m><![CDATA[%b]]></m>" % SIGNED,
        json.dumps([SIGNED.decode()]).encode(),
        b"<?xml-stylesheet href='a.xsl'?>" + SIGNED,
        b"XOUS53 KWBC 191200\r\r\n" + SIGNED,
        SIGNED.decode().encode("utf-16"),
        SIGNED.replace(b"\n", b"\r\n"),
    ],
    ids=range(8),
)
def test_no_wrapper_breaks_a_signature(data):
    assert verdict(data) == "intact"


def in_signature(xml):
    return SIGNED.replace(b"</ds:Signature>", xml.encode() + b"</ds:Signature>")


def only_the_info_signed():
    data = alert().replace(b"<info>", b'<info Id="i">')
    return signed(data=data, reference_uri="#i")


CHANGES = {
    "a character": SIGNED.replace(b"Storm", b"Storn"),
    "an added info": SIGNED.replace(b"</alert>", info().encode() + b"</alert>"),
    "an empty namespace": SIGNED.replace(b"<info>", b'<info xmlns="">'),
    "another version": SIGNED.replace(b"cap:1.2", b"cap:1.1"),
    "a moved signature": SIGNED.replace(SIGNATURE, b"").replace(b"</info>", SIGNATURE + b"</info>"),
    "a second signature": SIGNED.replace(SIGNATURE, SIGNATURE * 2),
    "an alert in the signature": in_signature(f"<ds:Object>{element('b')}</ds:Object>"),
    "a scope in the signature": in_signature("<scope>Public</scope>"),
    "the signature on another alert": alert("b").replace(b"</alert>", SIGNATURE + b"</alert>"),
    "a DOCTYPE": b'<!DOCTYPE alert [<!ATTLIST info xmlns CDATA "urn:x">]>' + SIGNED,
    "a bare ampersand": SIGNED.replace(b"Storm", b"&"),
    "another's certificate": signed(Party(ROOT.key, OFFICE.certificate)),
    "only a part signed": only_the_info_signed(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_breaks_it(change):
    result = signatures.check(CHANGES[change])
    assert (result.verdict, result.signers) == ("broken", ())


def test_every_signature_must_verify():
    root = etree.fromstring(SIGNED)
    for data, expected in (alert(), "intact"), (alert("other"), "broken"):
        both = copy.deepcopy(root)
        both.append(etree.fromstring(signed(ROOT, data=data))[-1])
        assert signatures.check(etree.tostring(both)).verdict == expected


def test_with_no_key_it_is_unchecked():
    start, end = SIGNED.index(b"<ds:KeyInfo"), SIGNED.index(b"</ds:Signature>")
    assert verdict(SIGNED[:start] + SIGNED[end:]) == "unchecked"


def test_an_unsigned_alert_loads_nothing_and_without_the_extra_a_signed_one_is_unchecked():
    script = (
        "import sys, capstore\n"
        f"(plain,) = capstore.validate({alert(note='xmldsig#')!r})\n"
        "print(plain.signature, 'cryptography' in sys.modules)\n"
        "sys.modules['signxml'] = None\n"
        f"print(next(capstore.validate({SIGNED!r})).signature.verdict)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.split() == ["None", "False", "unchecked"], result.stderr


def test_a_broken_signature_is_reported_and_costs_no_alert(store, tmp_path):
    (tmp_path / "a.xml").write_bytes(CHANGES["a character"])
    assert "a.xml: signature broken: the alert was changed" in cli("validate", tmp_path).stdout
    (row,) = json.loads(cli("validate", tmp_path, "--json").stdout)
    assert (row["valid"], row["signature"]) == (True, "broken")
    assert store.ingest(tmp_path, strict=True).stored == 1


def trusted(data, *anchors):
    result = signatures.check(data)
    return is_trusted(result.signers, anchors, result.intermediates)


def test_trust_by_certificate_key_or_chain():
    for anchor in OFFICE.der, OFFICE.public(), MIDDLE.der, MIDDLE.public(), ROOT.der:
        assert trusted(SIGNED, anchor)
    assert trusted(signed(bare=True), OFFICE.der)
    assert not trusted(SIGNED) and not trusted(CHANGES["a character"], OFFICE.der)
    assert not trusted(signed(OFFICE), ROOT.der)


def test_no_trust_without_a_verified_chain_of_authorities():
    false_root = party("CN=Root", ca=True)
    assert not trusted(SIGNED, false_root.der)
    assert not trusted(signed(party("CN=Office", false_root), false_root, ROOT, OFFICE), ROOT.der)
    assert not trusted(signed(party("CN=Clerk", OFFICE), OFFICE, MIDDLE), ROOT.der, OFFICE.der)
    short = party("CN=Short", ca=True, depth=0)
    below = party("CN=Below", short, ca=True)
    assert trusted(signed(party("CN=Office", short)), short.der)
    assert not trusted(signed(party("CN=Office", below), below), short.der)


def test_a_trust_file_in_any_usual_form():
    pem = ROOT.certificate.public_bytes(Encoding.PEM)
    (anchor,) = read_anchors(pem, "f")
    assert (anchor.der, anchor.subject) == (ROOT.der, "CN=Root")
    assert anchor.fingerprint == ROOT.certificate.fingerprint(hashes.SHA256()).hex()
    windows = pem.decode().replace("\n", "\r\n").encode("utf-16")
    for data in ROOT.der, windows, b"Root:\n" + pem * 2, base64.b64encode(ROOT.der):
        assert read_anchors(data, "f") == [anchor]
    both = read_anchors(pem + OFFICE.public(Encoding.PEM), "f")
    assert [(x.der, x.subject) for x in both] == [(ROOT.der, "CN=Root"), (OFFICE.public(), None)]
    private = ROOT.key.private_bytes(
        Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    for data in b"", b"hello", pem + pem[:200], ROOT.der[:-1], pem + private:
        with pytest.raises(capstore.InputError, match="^trust.pem "):
            read_anchors(data, "trust.pem")


REAL = (
    *("ipaws-*.xml", "T_WOCN*.cap", "earthquake-[12].xml", "413.xml", "PAAQCAP.xml"),
    *("PelmorexNAADS_WindWarning.xml", "canada_signed.cap", "canada_signed.atom", "valid.xml"),
    *("valid~10dfb8.xml", "valid~6db513.xml", "earthquake_signed.cap", "earthquake-iso8859-1.cap"),
)


def test_real_signatures_are_intact_until_a_character_changes(shared):
    paths = [path for name in REAL for path in CORPUS.glob(f"world/**/{name}")]
    documents = [x for path in paths for x in read_source(path) if b"xmldsig" in x.content]
    assert len(documents) == 19
    for document in documents:
        assert signatures.check(document.content).verdict == "intact", document.source
        changed = document.content.replace(b"identifier>", b"identifier>x", 1)
        assert signatures.check(changed).verdict == "broken", document.source
