"""A made-up certificate authority, and alerts signed under it."""

from datetime import UTC, datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from lxml import etree
from signxml import XMLSigner

from tests.support.alerts import alert


class Party(NamedTuple):
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @property
    def der(self):
        return self.certificate.public_bytes(Encoding.DER)

    def public(self, encoding=Encoding.DER):
        return self.key.public_key().public_bytes(encoding, PublicFormat.SubjectPublicKeyInfo)


def party(name, issuer=None, *, ca=False, depth=None, until=2030):
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(name)
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        datetime(2020, 1, 1, tzinfo=UTC),
        datetime(until, 1, 1, tzinfo=UTC),
    ).add_extension(x509.BasicConstraints(ca, depth), True)
    return Party(key, builder.sign(issuer.key if issuer else key, hashes.SHA256()))


ROOT = party("CN=Root", ca=True)
MIDDLE = party("CN=Middle", ROOT, ca=True)
OFFICE = party("CN=Office", MIDDLE)


def signed(who=OFFICE, *chain, data=None, bare=False, **options):
    certificates = None if bare else [item.certificate for item in (*chain, who)]
    root = XMLSigner(signature_algorithm="ecdsa-sha256").sign(
        etree.fromstring(data or alert()), key=who.key, cert=certificates, **options
    )
    return etree.tostring(root)
