"""Certificates and keys that a user trusts, and whether a signer is one of them or under one."""

import base64
import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from capstore.cap.signatures import NEEDS_EXTRA, quietly
from capstore.common import charset
from capstore.common.text import one_line
from capstore.errors import InputError, UsageError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

_BEGIN = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----([^-]*)(-----END)?")
_LONGEST_CHAIN = 8


@dataclass(frozen=True, slots=True)
class Anchor:
    """A certificate, or a public key."""

    der: bytes
    # The SHA-256 of `der`, in hexadecimal.
    fingerprint: str
    # None for a key.
    subject: str | None


@quietly()
def read_anchors(data: bytes, name: str) -> list[Anchor]:
    """All in a PEM or DER file. `name` is for the message of an `InputError`."""
    _require_extra()
    text = data.decode(charset.wide_encoding(data) or "latin-1", "replace")
    if "PRIVATE KEY-----" in text:
        raise InputError(f"{name} holds a private key. Give only the certificate or public key.")
    try:
        blocks = _BEGIN.findall(text)
        if not all(end for _, _, end in blocks):
            raise ValueError
        ders = [base64.b64decode(body.encode("ascii", "ignore")) for _, body, _ in blocks]
        if not blocks:
            # DER starts with this byte. Otherwise it may be the bare base64 of a signature.
            ders = [data if data[:1] == b"0" else base64.b64decode(text.encode("ascii", "ignore"))]
        return list(dict.fromkeys(map(_anchor, ders)))
    except ValueError:
        raise InputError(
            f"{name} is damaged, or holds something other than certificates and public keys. "
            "Give them as PEM or DER."
        ) from None


@quietly()
def is_trusted(
    signers: Iterable[bytes], anchors: Iterable[bytes], intermediates: Iterable[bytes] = ()
) -> bool:
    """Whether a signer has an anchor's key, or a verified chain to an anchor. All are DER.

    Dates and revocation are not looked at, so the answer never changes with time.
    """
    signers, anchors = list(signers), list(anchors)
    if not signers or not anchors:
        return False
    _require_extra()
    keys = set(map(_key, anchors))
    # A signer can attach any certificate, so none may stand in for an anchor's own and its limits.
    attached = [der for der in intermediates if _may_link(der, keys.difference(anchors))]
    issuers = {der: found for der in (*anchors, *attached) if (found := _certificate(der))}
    reached = set(signers)
    # Each round climbs one link, so `below` authorities stand under those that it finds.
    for below in range(_LONGEST_CHAIN):
        if not keys.isdisjoint(map(_key, reached)):
            return True
        subjects = list(filter(None, map(_certificate, reached)))
        reached = {
            der
            for der, issuer in issuers.items()
            if any(_issued(issuer, subject, below) for subject in subjects)
        }
    return False


def _require_extra() -> None:
    try:
        import cryptography  # noqa: F401
    except ImportError:
        raise UsageError(f"Certificates can't be read, as {NEEDS_EXTRA}.") from None


def _anchor(der: bytes) -> Anchor:
    certificate = _certificate(der)
    key = _key(der)
    der = der if certificate else key
    subject = one_line(certificate.subject.rfc4514_string()) if certificate else None
    return Anchor(der, hashlib.sha256(der).hexdigest(), subject)


def _certificate(der: bytes) -> "Certificate | None":
    from cryptography import x509

    try:
        return x509.load_der_x509_certificate(der)
    except (ValueError, x509.InvalidVersion):
        return None


def _may_link(der: bytes, barred_keys: set[bytes]) -> bool:
    try:
        return _key(der) not in barred_keys
    except ValueError:
        return False


def _key(der: bytes) -> bytes:
    """The public key of a certificate or key, in one spelling. Raises ValueError."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization as forms

    certificate = _certificate(der)
    try:
        key = certificate.public_key() if certificate else forms.load_der_public_key(der)
    except UnsupportedAlgorithm:
        raise ValueError("the kind of key is not supported") from None
    return key.public_bytes(forms.Encoding.DER, forms.PublicFormat.SubjectPublicKeyInfo)


def _issued(issuer: "Certificate", subject: "Certificate", below: int) -> bool:
    """Whether `issuer` signed `subject`, and is an authority that was allowed to."""
    from cryptography import exceptions, x509

    try:
        subject.verify_directly_issued_by(issuer)
        extensions = {type(extension.value): extension.value for extension in issuer.extensions}
    except (
        *(ValueError, TypeError, exceptions.InvalidSignature, exceptions.UnsupportedAlgorithm),
        *(x509.DuplicateExtension, x509.UnsupportedGeneralNameType),
    ):
        return False
    rights, usage = extensions.get(x509.BasicConstraints), extensions.get(x509.KeyUsage)
    if not isinstance(rights, x509.BasicConstraints) or not rights.ca:
        return False
    if isinstance(usage, x509.KeyUsage) and not usage.key_cert_sign:
        return False
    return rights.path_length is None or below <= rights.path_length
