"""Verifying enveloped signatures with signxml. Imported only when an alert is signed."""

import base64
import copy
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal, NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from lxml import etree
from lxml.etree import _Element as Node
from signxml.algorithms import CanonicalizationMethod, DigestAlgorithm, SignatureMethod
from signxml.exceptions import InvalidDigest
from signxml.verifier import SignatureConfiguration, XMLVerifier

from capstore.cap import values, versions
from capstore.cap.notes import local_name
from capstore.cap.xml_tree import XMLDSIG

_DS = {"ds": XMLDSIG}
_SIGNATURE = f"{{{XMLDSIG}}}Signature"
_METHODS = frozenset(method for method in SignatureMethod if "HMAC" not in method.name)
_KNOWN = {
    "CanonicalizationMethod": {method.value for method in CanonicalizationMethod},
    "SignatureMethod": {method.value for method in _METHODS},
    "DigestMethod": {method.value for method in DigestAlgorithm},
}
# NAADS has a <value> among its signatures' properties.
_CAP_NAMES = {"alert"} | {
    element.name.lower() for block in versions.BLOCKS for element in versions.elements(block, "1.2")
} - {"value"}
_PARTS = ("SignedInfo", "SignatureValue", "KeyInfo")
_DECLARATION = re.compile(rb' xmlns(?::[^\s=]+)?="[^"]*"')
# Each of these multiplies the work. Real alerts have up to two signatures of three certificates.
_MOST_SIGNATURES = 4
_MOST_CERTIFICATES = 8
_MOST_DECLARATIONS = 6
_MOST_REFERENCES = 4


class Verification(NamedTuple):
    verdict: Literal["broken", "intact", "unchecked"]
    detail: str
    signers: tuple[bytes, ...] = ()
    intermediates: tuple[bytes, ...] = ()


class _Verifier(XMLVerifier):
    """Overrides a private method, which is why signxml's major version is pinned."""

    # Processing instructions before the alert, where the signer included them.
    prolog = b""

    def _c14n(self, nodes: Any, algorithm: Any, inclusive_ns_prefixes: Any = None) -> bytes:
        # On an element inside a tree, lxml writes xmlns="" where the signer had none.
        alone = [
            _parse(etree.tostring(node, with_tail=False))
            for node in (nodes if isinstance(nodes, list) else [nodes])
        ]
        text: bytes = super()._c14n(alone, algorithm, inclusive_ns_prefixes)  # type: ignore[no-untyped-call,unused-ignore]
        return self.prolog + text if local_name(alone[0]).lower() == "alert" else text


def verify(root: Node) -> Verification:
    signatures = root.findall(_SIGNATURE)
    if fault := _structure_fault(root, signatures):
        return Verification("broken", fault)
    if len(signatures) > _MOST_SIGNATURES:
        return Verification(
            "unchecked", f"it has more than the limit of {_MOST_SIGNATURES} signatures"
        )
    results = [_verify_one(root, position) for position in range(len(signatures))]
    for verdict in "broken", "unchecked":
        for result in results:
            if result.verdict == verdict:
                return result
    return Verification(
        "intact",
        "; ".join(dict.fromkeys(part for result in results for part in result.detail.split("; "))),
        tuple(dict.fromkeys(der for result in results for der in result.signers)),
        tuple(dict.fromkeys(der for result in results for der in result.intermediates)),
    )


def _structure_fault(root: Node, signatures: list[Node]) -> str | None:
    """No digest covers the inside of a signature or a DOCTYPE, so neither may carry content."""
    if root.getroottree().docinfo.internalDTD is not None:
        return "it has a DOCTYPE, which no signature covers"
    if len(signatures) != sum(1 for _ in root.iter(_SIGNATURE)):
        return "a signature is not a child of <alert>"
    for signature in signatures:
        names = [local_name(child) for child in signature.iterchildren(etree.Element)]
        if any(
            name != "Object" and (name not in _PARTS or names.count(name) > 1) for name in names
        ):
            return "a signature has an element that is out of place"
        for node in signature.iter(etree.Element):
            if local_name(node).lower() in _CAP_NAMES:
                return f"an unsigned <{local_name(node)}> is inside a signature"
    written = ["".join(x.findtext("ds:SignatureValue", "", _DS).split()) for x in signatures]
    return "a signature is repeated" if len(set(written)) < len(written) else None


def _verify_one(root: Node, position: int) -> Verification:
    signature = root.findall(_SIGNATURE)[position]
    if len(signature.findall("ds:SignedInfo/ds:Reference", _DS)) > _MOST_REFERENCES:
        return Verification(
            "unchecked", f"it has more than the limit of {_MOST_REFERENCES} references"
        )
    algorithms = []
    for name, known in _KNOWN.items():
        found = signature.findall(f"ds:SignedInfo//ds:{name}", _DS)
        algorithms += [node.get("Algorithm", "") for node in found]
        if not found or "" in algorithms:
            return Verification("broken", f"the signature names no {name}")
        if not known.issuperset(algorithms[-len(found) :]):
            return Verification("unchecked", f"the signature's {name} is not supported")
    try:
        texts = signature.findall("ds:KeyInfo/ds:X509Data/ds:X509Certificate", _DS)
        ders = [base64.b64decode(node.text or "") for node in texts[:_MOST_CERTIFICATES]]
        certificates = [x509.load_der_x509_certificate(der) for der in ders]
    except (ValueError, x509.InvalidVersion):
        return Verification("broken", "the signature's certificate can't be read")
    keys = ("ds:KeyInfo/ds:KeyValue", "ds:KeyInfo/{*}DEREncodedKeyValue")
    if not certificates and all(signature.find(path, _DS) is None for path in keys):
        return Verification("unchecked", "the signature holds no certificate or key")
    failure = "the signature does not match its key"
    # The signer's certificate may stand anywhere among those of its chain.
    candidates: list[x509.Certificate | None] = [*certificates] or [None]
    for alert, prolog, liberty in _readings(root, position):
        for certificate in candidates:
            try:
                key = _signing_key(alert, prolog, certificate)
            except UnsupportedAlgorithm:
                return Verification("unchecked", "the signature's kind of key is not supported")
            except InvalidDigest:
                failure, candidates = "the alert was changed after it was signed", [certificate]
                break
            except Exception:
                # signxml raises errors of many types for a malformed signature.
                continue
            if key is None:
                return Verification("broken", "the signature does not cover the whole alert")
            notes = [_dates(certificate, root) if certificate else "a bare key", liberty]
            if any(name.endswith("sha1") for name in algorithms):
                notes.append("SHA-1")
            signer = certificate.public_bytes(Encoding.DER) if certificate else key
            others = tuple(der for der in ders if der != signer)
            return Verification("intact", "; ".join(filter(None, notes)), (signer,), others)
    return Verification("broken", failure)


def _readings(root: Node, position: int) -> Iterator[tuple[Node, bytes, str]]:
    """The alert as its signer may have seen it, with one signature. All say the same as CAP."""
    before = list(root.itersiblings(etree.PI, preceding=True))[::-1]
    prolog = b"".join(etree.tostring(node, with_tail=False) + b"\n" for node in before)
    for blanks_removed in False, True:
        for xml in _without_inherited_namespaces(etree.tostring(root, with_tail=False)):
            alert = _parse(xml, blanks_removed)
            # Where two sign, each digests the alert with no signature in it.
            for at, other in enumerate(alert.findall(_SIGNATURE)):
                if at != position:
                    _remove(other)
            for start in dict.fromkeys((b"", prolog)):
                yield alert, start, "blank text removed" if blanks_removed else ""


def _without_inherited_namespaces(xml: bytes) -> Iterator[bytes]:
    """An alert that was cut from a feed has the feed's declarations straight after its name."""
    yield xml
    content = _content(_parse(xml))
    at = xml.find(b" ")
    for _ in range(_MOST_DECLARATIONS):
        if (declaration := _DECLARATION.match(xml, at)) is None:
            return
        shorter = xml[:at] + xml[declaration.end() :]
        try:
            unused = _content(_parse(shorter)) == content
        except etree.XMLSyntaxError:
            unused = False
        if unused:
            yield (xml := shorter)
        else:
            at = declaration.end()


def _signing_key(alert: Node, prolog: bytes, certificate: x509.Certificate | None) -> bytes | None:
    """The key as DER, or None if what it signed is not the whole alert. Raises if it fails."""
    if certificate is None:
        # Given only a certificate's name, signxml would not look at the key beside it.
        for named in alert.findall("ds:Signature/ds:KeyInfo/ds:X509Data", _DS):
            _remove(named)
    config = SignatureConfiguration(
        require_x509=certificate is not None,
        location="./",
        expect_references=True,
        signature_methods=_METHODS,
        digest_algorithms=frozenset(DigestAlgorithm),
        # Dates are reported, not enforced: issuers do sign with expired certificates.
        verification_time=certificate.not_valid_before_utc if certificate else None,
    )
    verifier = _Verifier()
    verifier.prolog = prolog
    found = verifier.verify(
        alert, x509_cert=certificate, validate_schema=False, expect_config=config
    )
    for result in found if isinstance(found, list) else [found]:
        if result.signed_xml is not None and _content(result.signed_xml) == _content(alert):
            key = serialization.load_pem_public_key(result.signature_key)
            return key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return None


def _content(alert: Node) -> bytes:
    """All that an alert says, without its signatures, comments and unused declarations."""
    bare = copy.deepcopy(alert)
    for signature in bare.findall(_SIGNATURE):
        _remove(signature)
    alone = _parse(etree.tostring(bare, with_tail=False))
    return etree.tostring(alone, method="c14n", exclusive=True, with_comments=False)


def _remove(node: Node) -> None:
    """Take an element out, but not the text after it."""
    parent, previous = node.getparent(), node.getprevious()
    assert parent is not None
    if previous is None:
        parent.text = (parent.text or "") + (node.tail or "")
    else:
        previous.tail = (previous.tail or "") + (node.tail or "")
    parent.remove(node)


def _parse(xml: bytes, blanks_removed: bool = False) -> Node:
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, huge_tree=True, remove_blank_text=blanks_removed
    )
    return etree.fromstring(xml, parser)


def _dates(certificate: x509.Certificate, root: Node) -> str:
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    read = values.read_time(root.findtext("{*}sent", "").strip(), "1.2")
    sent: datetime = read.time.instant if read else first
    state = ", expired when sent" if sent > last else ", not yet valid when sent" * (sent < first)
    return f"certificate for {first:%Y-%m-%d} to {last:%Y-%m-%d}{state}"
