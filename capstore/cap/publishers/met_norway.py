"""MET Norway's terms of service, which it enforces by blocking clients."""

from urllib.parse import urlsplit

from capstore.cap.publishers.protocol import Publisher, Terms


def _covers(url: str) -> bool:
    """By path, as its terms ask large users to go through a caching proxy of their own."""
    return "/weatherapi/metalerts/" in urlsplit(url).path


PUBLISHER = Publisher(
    terms=Terms(
        _covers,
        heeds_expires=True,
        pause_after_429=60,
        meaning_of_203="MET Norway has deprecated this version of its API, and usually ends one "
        "within a month. Change the version in the URL, or upgrade capstore",
    )
)
