"""The SSRF guard: which IP addresses a link or a redirect may lead to."""

import ipaddress
import socket
from collections.abc import Iterable

IpAddress = ipaddress.IPv4Address | ipaddress.IPv6Address

# IPv6 prefixes whose last 32 bits are an IPv4 address: mapped, compatible and NAT64.
_CARRIERS = tuple(map(ipaddress.IPv6Network, ("::ffff:0:0/96", "::/96", "64:ff9b::/96")))


def resolve(host: str) -> list[str]:
    """Empty if the name is unknown here, as it may be behind a proxy."""
    try:
        return [str(entry[4][0]) for entry in socket.getaddrinfo(host, None)]
    except (OSError, UnicodeError):
        return []


def _plain(text: str) -> IpAddress:
    address = ipaddress.ip_address(text.partition("%")[0])
    if isinstance(address, ipaddress.IPv6Address) and int(address) > 1:
        if any(address in network for network in _CARRIERS):
            return ipaddress.IPv4Address(int(address) & 0xFFFFFFFF)
        return address.sixtofour or address
    return address


def is_public(text: str) -> bool:
    address = _plain(text)
    site_local = getattr(address, "is_site_local", False)
    return address.is_global and not address.is_multicast and not site_local


def refusal(
    scheme: str, targets: Iterable[str], *, from_public: bool, allow_private: bool = False
) -> str | None:
    """Why a link or redirect to these IP addresses must not be followed; None if it may be."""
    if scheme not in ("http", "https"):
        return "only http and https links are followed"
    for target in () if allow_private else targets:
        # Cloud machines hand out their credentials on a link-local address.
        if _plain(target).is_link_local or (from_public and not is_public(target)):
            return f"it leads to the private address {target}; allow-private would permit that"
    return None
