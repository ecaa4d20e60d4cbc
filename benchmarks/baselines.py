"""The baselines that are Python programs. Run as: python -m benchmarks.baselines NAME ARGS"""

import hashlib
import sys
from datetime import UTC
from pathlib import Path


def row_by_row(url: str, folder: str) -> None:
    """capstore's reader and schema, with one INSERT for each row and a commit for each alert."""
    from capstore.cap.examine import Examiner
    from capstore.db.connection import Database
    from capstore.ingest.copytext import values_of
    from capstore.ingest.origin import Origin
    from capstore.ingest.rows import COLUMNS, to_rows
    from capstore.ingest.tables import Tables
    from capstore.ingest.writer import BatchWriter
    from capstore.sources.files import read_source
    from capstore.sources.items import Document

    class Inserter(Tables):
        def _load(self, table: str, lines: bytes) -> None:
            places = "%s" + ", %s" * (COLUMNS[table].count(",") + 1)
            insert = f"INSERT INTO cap.{table} (cap_alert_id, {COLUMNS[table]}) VALUES ({places})"
            for line in lines.split(b"\n")[:-1]:
                self._connection.execute(insert, values_of(b"\t" + line))

    with Database(url).connect() as connection:
        examiner, writer = Examiner(), BatchWriter(connection, Origin())
        writer._tables = Inserter(connection)
        # Repeated statements are prepared, as in any careful row-by-row loader.
        connection.prepare_threshold = 5
        for item in read_source(folder):
            if isinstance(item, Document):
                digest = hashlib.sha256(item.content).digest()
                writer.write([to_rows(examiner.examine(item.content), item, digest, UTC)], [])


def cap_tools(folder: str) -> None:
    from cap_tools.models import Alert
    from xsdata.formats.dataclass.parsers import XmlParser

    parser = XmlParser()
    for path in sorted(Path(folder).rglob("*.xml")):
        parser.from_bytes(path.read_bytes(), Alert)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
