"""Whom a selection is for. It has no default, so that nothing is published by oversight."""

from enum import Enum, auto


class Audience(Enum):
    # Whoever runs the store, and may see every scope.
    OWNER = auto()
    # Readers of an export: Public alerts, unless the filters name other scopes.
    READERS = auto()
    # Anyone at all: Public alerts, whatever the filters say.
    PUBLIC = auto()
