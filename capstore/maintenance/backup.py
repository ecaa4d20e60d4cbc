"""A folder of the last few dumps, made by pg_dump."""

import os
import re
import shutil
import subprocess
import tempfile
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict

from capstore.common.text import one_line
from capstore.db import binaries
from capstore.db.connection import Database
from capstore.errors import OutputError
from capstore.export.output import draft_of

_STAMP = "%Y%m%dT%H%M%SZ"


class DumpFolder:
    """Only files named as this database's dumps are ever touched."""

    def __init__(self, database: Database, path: Path) -> None:
        self._database, self._path = database, path
        with database.connect() as connection:
            self._prefix = re.sub(r"[^\w-]", "_", connection.info.dbname)
            self._major = connection.info.server_version // 10_000

    def dumps(self) -> dict[Path, datetime]:
        """Each with the time in its name, oldest first."""
        found = {}
        try:
            names = sorted(os.listdir(self._path))
        except OSError:
            # Making the next dump will say what is wrong.
            return {}
        for name in names:
            try:
                made = datetime.strptime(name, f"{self._prefix}-{_STAMP}.dump")
            except ValueError:
                continue
            found[self._path / name] = made.replace(tzinfo=UTC)
        return found

    def last_dump_at(self) -> datetime | None:
        """One dated in the future, by a clock that was wrong, must not put off the next."""
        now = datetime.now(UTC)
        times = [datetime.fromtimestamp(path.stat().st_mtime, UTC) for path in self.dumps()]
        return max((time for time in times if time <= now), default=None)

    def add(self, keep: int, stop: threading.Event) -> Path:
        """Older dumps go only once the new one is whole. Raises `OutputError`."""
        earlier = self.dumps()
        # Later than every other, so that it is never the one to go.
        made = max([datetime.now(UTC), *(time + timedelta(seconds=1) for time in earlier.values())])
        path = self._path / f"{self._prefix}-{made:{_STAMP}}.dump"
        try:
            if earlier:
                self._require_room(max(earlier).stat().st_size)
            with draft_of(path) as draft:
                # It holds Restricted and Private alerts too.
                draft.touch(0o600)
                self._dump(draft, stop)
            for old in list(self.dumps())[:-keep]:
                old.unlink(missing_ok=True)
        except OSError as error:
            raise OutputError(
                f"Can't keep dumps in {self._path}: {error.strerror or error}. "
                "Check the folder, its permissions and the free space."
            ) from None
        return path

    def _require_room(self, size: int) -> None:
        """A dump that filled the database's own disk would stop the warnings."""
        if (free := shutil.disk_usage(self._path).free) < size * 1.2:
            raise OutputError(
                f"There is no room for a dump in {self._path}: {free / 1e6:,.1f} MB is free, and "
                f"the last took {size / 1e6:,.1f} MB. Free some space, or choose another folder."
            )

    def _dump(self, target: Path, stop: threading.Event) -> None:
        # Anyone on the machine can read a process's arguments.
        password = conninfo_to_dict(self._database.url).get("password")
        environment = os.environ | ({"PGPASSWORD": str(password)} if password else {})
        environment.setdefault("PGCONNECT_TIMEOUT", "15")
        command = [self.program(), "--format=custom", "--no-password", "--lock-wait-timeout=5min"]
        command += [f"--file={target}", f"--dbname={self._database.public_url()}"]
        with (
            tempfile.TemporaryFile() as errors,
            subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stderr=errors, env=environment
            ) as process,
        ):
            while process.poll() is None:
                if stop.wait(0.1):
                    process.kill()
                    process.wait()
            if process.returncode:
                errors.seek(0)
                said = one_line(errors.read(300).decode(errors="replace")).rstrip(".")
                cause = said or f"pg_dump exited with {process.returncode}"
                raise OutputError(
                    f"No dump was made in {self._path}: {cause}. The earlier ones are kept. "
                    "Check the free space, and that the role may read the whole database."
                )

    def program(self) -> str:
        """The oldest that can read the server, since a newer one's dump may not restore there."""
        usable = [item for item in binaries.installations() if item.major >= self._major]
        folders = [str(item.folder) for item in reversed(usable)]
        search = os.pathsep.join([*folders, os.environ.get("PATH", os.defpath)])
        if program := shutil.which("pg_dump", path=search):
            return program
        raise OutputError(
            f"No dump was made, as pg_dump is not installed. Install the client programs of "
            f"PostgreSQL {self._major} (on Debian, postgresql-client-{self._major})."
        )
