"""Whether a folder can be written to, found without writing to it."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from capstore.common.platform import can_write_in
from capstore.diagnosis.report import Note

_LEAST_FREE_BYTES = 500e6


def writable(folder: Path) -> Iterator[Note]:
    """One that is missing is made when it is needed, so its nearest parent decides."""
    nearest = next(filter(os.path.lexists, (folder, *folder.parents)), None)
    which = "Its folder" if nearest == folder else "Its folder is missing, and the one above"
    if nearest is None:
        yield "fault", "Its drive or share is missing. Check the path."
    elif not os.path.isdir(nearest):
        yield "fault", "A file or a broken link stands where its folder should be. Check the path."
    elif not can_write_in(nearest):
        yield "fault", f"{which} can't be written to by this user. Check its owner and its mount."
    elif (free := shutil.disk_usage(nearest).free) < _LEAST_FREE_BYTES:
        yield "warning", f"Its disk has only {free / 1e6:,.0f} MB free."
    else:
        yield "ok", f"{which} can be written to."
