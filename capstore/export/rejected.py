"""Writing out rejected and conflicting documents as they came."""

import os
from collections.abc import Sequence
from pathlib import Path

from capstore.cap.file_names import safe_name
from capstore.db.connection import Connection
from capstore.export.output import explained, make_folder, replace_small
from capstore.query import rejected


def write(connection: Connection, folder: str | os.PathLike[str], ids: Sequence[int]) -> int:
    written = 0
    with explained(folder):
        make_folder(Path(folder))
        for item, content, *_ in rejected.contents(connection, ids):
            replace_small(str(folder), f"{item.id}-{safe_name(Path(item.source).name)}", content)
            written += 1
    return written
