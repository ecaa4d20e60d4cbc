"""The disks that a runner writes to."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from capstore.query.troubles import Trouble

# Nearly full is less than a tenth free. On a large disk a tenth is plenty, hence the cap.
_LEAST_SHARE = 0.1
_ENOUGH_BYTES = 5e9


def full_disks(paths: Iterable[Path]) -> list[Trouble]:
    """A path need not exist yet."""
    found = []
    for mount in sorted({_mount_of(path) for path in paths}):
        try:
            total, _, free = shutil.disk_usage(mount)
        except OSError:
            # The job that writes there will say what is wrong.
            continue
        if free < min(total * _LEAST_SHARE, _ENOUGH_BYTES):
            text = (
                f"Only {free / 1e6:,.0f} MB of {total / 1e6:,.0f} MB is free. Once it is full, "
                "nothing can be written there. Free some space, or lower keep or prune-after."
            )
            found.append(Trouble("disk", f"disk {mount}", text))
    return found


def _mount_of(path: Path) -> Path:
    path = Path(os.path.realpath(path))
    return next(item for item in (path, *path.parents) if os.path.ismount(item))
