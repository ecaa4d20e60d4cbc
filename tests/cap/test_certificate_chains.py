"""The limits that an authority's certificate sets on those below it."""

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from capstore.cap.trust import is_trusted
from tests.support.signing import MIDDLE, OFFICE, ROOT, Party, party


def reissued(holder, issuer, *extensions):
    """Another certificate for the same name and key."""
    old = holder.certificate
    dates = old.not_valid_before_utc, old.not_valid_after_utc
    builder = x509.CertificateBuilder(
        issuer.certificate.subject, old.subject, holder.key.public_key(), 7, *dates
    )
    for extension in extensions:
        builder = builder.add_extension(extension, True)
    return Party(holder.key, builder.sign(issuer.key, hashes.SHA256()))


@pytest.mark.parametrize("may_sign", [True, False])
def test_an_authority_must_be_allowed_to_sign_certificates(may_sign):
    usage = x509.KeyUsage(True, False, False, False, False, may_sign, True, False, False)
    middle = reissued(MIDDLE, ROOT, x509.BasicConstraints(True, None), usage)
    assert is_trusted([OFFICE.der], [ROOT.der], [middle.der]) == may_sign


@pytest.mark.parametrize(
    "limit", [x509.BasicConstraints(True, 0), x509.BasicConstraints(False, None)], ids=repr
)
def test_an_attached_copy_of_an_anchor_does_not_lift_its_limits(limit):
    anchor = reissued(ROOT, ROOT, limit)
    copy = reissued(ROOT, party("CN=Anyone"), x509.BasicConstraints(True, None))
    assert is_trusted([OFFICE.der], [copy.der], [MIDDLE.der])
    assert not is_trusted([OFFICE.der], [anchor.der], [MIDDLE.der, copy.der])


def test_a_bare_key_is_reached_through_its_attached_certificate():
    assert is_trusted([OFFICE.der], [ROOT.public()], [MIDDLE.der, ROOT.der])
