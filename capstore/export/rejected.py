"""Writing out rejected and conflicting documents as they came."""

import os
from collections.abc import Sequence
from pathlib import Path

from capstore.db.connection import Connection
from capstore.export.output import explained, replace_small, safe_name
from capstore.ingest import unstored


def write(connection: Connection, folder: str | os.PathLike[str], ids: Sequence[int]) -> int:
    written = 0
    with explained(folder):
        os.makedirs(folder, exist_ok=True)
        for item, content, *_ in unstored.contents(connection, ids):
            replace_small(str(folder), f"{item.id}-{safe_name(Path(item.source).name)}", content)
            written += 1
    return written
