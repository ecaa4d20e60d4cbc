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

# Raise one when a change to Python could place a stored alert differently. A digest of the code
# would place whole archives again for a renamed variable, so a test watches the code instead.
PLACES_VERSION = 1
# For a change that can move only the areas that go by their geocodes.
GEOCODES_VERSION = 2

_PACKAGE = Path(__file__).parents[2]
# Any data file in these is taken to hold rules that SQL derives by.
_RULE_FOLDERS = _PACKAGE / "db/definitions", _PACKAGE / "conventions"
# The Python that turns those files into rows.
_RULE_LOADERS = _PACKAGE / "conventions/built_in.py", _PACKAGE / "db/rules.py"
_NOT_DATA = (".py", ".pyc", ".sql", ".md")


class Derivation(NamedTuple):
    # Takes the script of the definitions.
    fingerprint: Callable[[str], str]
    # Puts every alert in the queue, to be derived again in this way.
    enqueue: Callable[[Connection], None]


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def rule_files() -> list[Path]:
    found = sorted(path for folder in _RULE_FOLDERS for path in folder.rglob("[!.]*.*"))
    data = (x for x in found if x.suffix not in _NOT_DATA and x.parent.name != "__pycache__")
    return [*filter(Path.is_file, data), *_RULE_LOADERS]


def content(path: Path) -> str:
    # Line ends differ between checkouts of one commit.
    return path.read_bytes().replace(b"\r\n", b"\n").decode(errors="backslashreplace")


def _period_rules(script: str) -> str:
    import tomllib

    # Parsed, so that a table's comments and layout don't count.
    files = (
        ascii(tomllib.loads(content(path))) if path.suffix == ".toml" else content(path)
        for path in rule_files()
    )
    return digest(*dependencies.needed_by("cap_internal.rederive", script), *files)


def place_rules() -> str:
    conventions = (
        f"{rule.name} {rule.default} {sorted(rule.drawing.geocodes)}"
        for rule in CONVENTIONS.values()
        if rule.drawing
    )
    return digest(str(PLACES_VERSION), *conventions)


def geocode_rules() -> str:
    conventions = (f"{rule.name} {rule.default}" for rule in CONVENTIONS.values() if rule.coding)
    return digest(str(GEOCODES_VERSION), *conventions)


DERIVATIONS = {
    # All that cap_internal.rederive writes: references, periods, hazards, levels and chains.
    "periods": Derivation(_period_rules, lambda connection: stale.mark_senders(connection, "*")),
    # Footprints and event locations, which Python makes.
    "places": Derivation(lambda _: place_rules(), stale.mark_all_places),
    "geocodes": Derivation(lambda _: geocode_rules(), stale.mark_geocoded),
}
