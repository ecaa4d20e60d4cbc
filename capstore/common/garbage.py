"""How often a process of capstore's own looks for garbage."""

import gc


def collect_seldom() -> None:
    """Batches are many small objects with no cycles, which the collector would scan to no end."""
    gc.set_threshold(200_000)


def collect_often() -> None:
    """For a command that runs for months. The threshold for bulk work would let garbage pile up."""
    gc.set_threshold(2000)


def skip_last_collection() -> None:
    """Python would scan every object once more as it exits: a tenth of a small query's time."""
    gc.freeze()
