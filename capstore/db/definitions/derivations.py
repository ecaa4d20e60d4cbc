"""What is derived from the stored alerts, and how to tell that its rules have changed.

A store records a fingerprint for each derivation. An upgrade repeats those whose fingerprint
differs, and no others.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from capstore.conventions.table import CONVENTIONS
from capstore.db import stale
from capstore.db.connection import Connection
from capstore.db.definitions import dependencies

# Raise this when a change to Python could place any stored alert differently. A digest of the
# code would place whole archives again for a renamed variable, so a test watches the code instead.
PLACES_VERSION = 1

# Any data file in these is taken to hold rules that SQL derives by.
_RULE_FOLDERS = Path(__file__).parent, Path(__file__).parents[2] / "conventions"
_NOT_DATA = (".py", ".pyc", ".sql", ".md")


class Derivation(NamedTuple):
    # Takes the script of the definitions.
    fingerprint: Callable[[str], str]
    # Puts every alert in the queue, to be derived again in this way.
    enqueue: Callable[[Connection], None]


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def rule_files() -> list[str]:
    paths = sorted(path for folder in _RULE_FOLDERS for path in folder.rglob("[!.]*.*"))
    return [
        # Line ends differ between checkouts of one commit.
        hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
        for path in paths
        if path.suffix not in _NOT_DATA and path.parent.name != "__pycache__" and path.is_file()
    ]


def place_rules() -> str:
    conventions = (
        f"{rule.name} {rule.default} {sorted(rule.drawing.geocodes) if rule.drawing else ''}"
        for rule in CONVENTIONS.values()
        if rule.moves_places
    )
    return digest(str(PLACES_VERSION), *conventions)


DERIVATIONS = {
    # All that cap_internal.rederive writes: references, periods, and whatever else it calls for.
    "periods": Derivation(
        lambda script: digest(
            *dependencies.needed_by("cap_internal.rederive", script), *rule_files()
        ),
        lambda connection: stale.mark_senders(connection, "*"),
    ),
    # Footprints and event locations, which Python makes.
    "places": Derivation(lambda _: place_rules(), stale.mark_all_places),
}
