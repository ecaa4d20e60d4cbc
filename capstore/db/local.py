"""The local store: a private PostgreSQL cluster that capstore creates and starts itself."""

import hashlib
import os
import shutil
import stat
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psycopg
from psycopg import pq

from capstore.common import platform
from capstore.common.text import one_line
from capstore.db import binaries, processes
from capstore.errors import DatabaseError

NAME = "capstore"
# A socket's whole path must fit in 104 bytes on macOS and 108 on Linux.
_LONGEST_SOCKET_FOLDER = 80
_START_SECONDS = 300
_SETTINGS = """
# capstore: reachable only through a socket in a private folder.
listen_addresses = ''
fsync = on
timezone = 'UTC'
shared_buffers = 256MB
work_mem = 16MB
# Fewer checkpoints in a bulk load, for more disk and a longer recovery after a crash.
max_wal_size = 4GB
checkpoint_timeout = 15min
random_page_cost = 1.1
jit = off
# A parallel worker must first load PostGIS, which takes longer than a lookup.
parallel_setup_cost = 10000
# A failed statement can quote an alert, and the log is never rotated.
log_min_error_statement = panic
log_checkpoints = off
"""
_NOT_ON_WINDOWS = """\
No database is named, and on Windows capstore can't make its own.
Ask whoever runs your PostgreSQL for the URL of a database with PostGIS.
Or install PostgreSQL, add PostGIS in its Stack Builder, and run: createdb -U postgres alerts
Then, in PowerShell:
  $env:CAPSTORE_DATABASE_URL = 'postgresql://USER:PASSWORD@HOST/alerts'
  capstore db upgrade
docs/install.md has each step."""


def default_home() -> Path:
    if home := os.environ.get("CAPSTORE_HOME"):
        return Path(home).expanduser()
    import platformdirs

    return platformdirs.user_data_path(NAME)


class LocalStore:
    def __init__(self, home: Path | None = None) -> None:
        if platform.IS_WINDOWS:
            raise DatabaseError(_NOT_ON_WINDOWS)
        self.home = Path(os.path.realpath(home or default_home()))
        # The server's own folder, which is all of `home` that its account needs to enter.
        self._server = self.home / "postgres"
        self.data = self._server / "data"
        self._pid_file = self.data / "postmaster.pid"

    def url(self, database: str = NAME) -> str:
        return f"postgresql://{NAME}@/{database}?host={quote(str(self._sockets()))}&port=5432"

    def is_running(self) -> bool:
        """Whether the server answers, even if only to say that it has no free connection."""
        try:
            self._check_private(self._sockets())
        except OSError:
            return False
        return pq.PGconn.ping(f"{self.url('postgres')}&connect_timeout=10".encode()) == pq.Ping.OK

    def _has_database(self) -> bool:
        try:
            self._check_private(self._sockets())
            psycopg.connect(self.url(), connect_timeout=10).close()
        except (psycopg.OperationalError, OSError):
            return False
        return True

    def start(self) -> None:
        """Create the cluster and its database if need be, and have it running."""
        if self._has_database():
            return
        with self._locked():
            if not self.data.exists():
                self._create()
            self._launch()
            try:
                connection = psycopg.connect(self.url("postgres"), autocommit=True)
            except psycopg.OperationalError:
                # It runs but is full. The caller's own connection will say so.
                return
            with connection:
                known = connection.execute("SELECT 1 FROM pg_database WHERE datname = %s", [NAME])
                if not known.fetchone():
                    connection.execute(f"CREATE DATABASE {NAME}")

    def stop(self, mode: str = "fast") -> bool:
        """Says whether it was running."""
        if not self.home.exists():
            return False
        with self._locked():
            self._restore_pid_file()
            ours = self._is_ours(self._pid_file)
            if _pid_in(self._pid_file) is None and self.is_running():
                raise DatabaseError(
                    f"The local store is running, but {self._pid_file} is missing or damaged. "
                    "PostgreSQL notices that within a minute, and stops by itself."
                )
            # Where processes can't be looked at, an answer on this store's socket has to do.
            if not (self.is_running() if ours is None else ours):
                return False
            self._require("stop", self._pg_ctl("stop", "-m", mode))
        return True

    @contextmanager
    def _locked(self) -> Iterator[None]:
        from filelock import FileLock

        try:
            self.home.mkdir(parents=True, exist_ok=True, mode=0o700)
            with FileLock(self.home / "lock"):
                yield
        except OSError as error:
            raise DatabaseError(
                f"The local store in {self.home} can't be used: {error.strerror}. "
                "Set CAPSTORE_HOME to a folder of your own."
            ) from error

    def _account(self) -> tuple[int, int]:
        """Who runs the server. PostgreSQL refuses to run as root."""
        if platform.user_id() != 0:
            return platform.user_id(), platform.group_id()
        if self._server.exists() and (status := self._server.stat()).st_uid != 0:
            return status.st_uid, status.st_gid
        try:
            return platform.account_named("postgres")
        except KeyError:
            return platform.account_named("nobody")

    def _reachable(self) -> bool:
        """Whether the server's account can walk down to its folder."""
        folders = (self.home, *self.home.parents)
        return platform.user_id() != 0 or all(
            path.stat().st_mode & stat.S_IXOTH for path in folders
        )

    def _sockets(self) -> Path:
        """Depends on the store alone, so that its URL stays the same."""
        owner = platform.user_id()
        # Root may be working on an ordinary user's store.
        if owner == 0 and self._server.exists() and self._account()[0] == self.home.stat().st_uid:
            owner = self._account()[0]
        inside = self._server / "socket"
        if owner != 0 and len(bytes(inside)) <= _LONGEST_SOCKET_FOLDER and _is_plain(inside):
            return inside
        name = f"{NAME}-{owner}-{hashlib.sha256(bytes(self.home)).hexdigest()[:16]}"
        return Path("/var/run" if owner == 0 else "/tmp", name)

    def _check_private(self, folder: Path) -> None:
        status = folder.lstat()
        owners = self._account()[0], platform.user_id()
        if not stat.S_ISDIR(status.st_mode) or status.st_uid not in owners:
            raise DatabaseError(f"{folder} belongs to someone else. Remove it and try again.")

    def _make_private(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, exist_ok=True)
        self._check_private(folder)
        folder.chmod(0o700)
        if platform.user_id() == 0:
            platform.change_owner(folder, *self._account())

    def _create(self) -> None:
        installation = binaries.find()
        self._make_private(self._server)
        # Made under another name, so that an interrupted run leaves nothing that looks whole.
        draft = self._server / "new"
        for locale in ("C.UTF-8", "en_US.UTF-8", "C"):
            shutil.rmtree(draft, ignore_errors=True)
            self._make_private(draft)
            options = f"-U {NAME} -A trust -E UTF8 --locale=C --lc-ctype={locale}".split()
            result = self._run(installation.folder / "initdb", "-D", "{}/new", *options)
            if result.returncode == 0 or "locale" not in result.stderr:
                break
        self._require("create", result)
        with open(draft / "postgresql.conf", "a", encoding="utf-8") as settings:
            settings.write(_SETTINGS)
        draft.rename(self.data)

    def _launch(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not self.is_running():
            self._make_private(self._sockets())
            self._remove_stale_locks()
            options = f"-p 5432 -k {self._sockets()}"
            result = self._pg_ctl("start", "-l", "{}/server.log", "-o", options)
            # A server that is still recovering or stopping holds the folder for a while.
            busy = result.returncode != 0 and any(
                words in self._log_end() for words in ("already exists", "still in use")
            )
            if time.monotonic() > deadline or (result.returncode != 0 and not busy):
                log = self._server / "server.log"
                raise DatabaseError(f"The local store did not start: {self._log_end()}\nSee {log}.")
            if busy:
                self._restore_socket()
                time.sleep(0.5)

    def _is_ours(self, lock: Path) -> bool | None:
        """Whether a lock file names this cluster's server. None if that can't be told."""
        if (pid := _pid_in(lock)) is None:
            return False
        return processes.is_server_of(pid, self.data, self._as_account())

    def _socket_lock(self) -> Path:
        return self._sockets() / ".s.PGSQL.5432.lock"

    def _restore_pid_file(self) -> None:
        """pg_ctl needs it to stop the server. The socket's lock file begins with the same lines."""
        if _pid_in(self._pid_file) is None and self._is_ours(self._socket_lock()):
            self._pid_file.write_bytes(self._socket_lock().read_bytes())
            if platform.user_id() == 0:
                platform.change_owner(self._pid_file, *self._account())

    def _remove_stale_locks(self) -> None:
        """After a reboot, or in a copy of a running store, a lock names some other process.

        After a power cut or a full disk, it may be empty or garbled. PostgreSQL would refuse to
        start. It still checks its shared memory for any process that is left of this cluster.
        """
        for lock in self._pid_file, self._socket_lock():
            if self._is_ours(lock) is False:
                lock.unlink(missing_ok=True)

    def _restore_socket(self) -> None:
        """A cleaner of temporary files may have removed a running server's socket."""
        lock = self._pid_file
        try:
            ready = b"ready" in lock.read_bytes().split()
        except FileNotFoundError:
            return
        if ready and not (self._sockets() / ".s.PGSQL.5432").exists() and self._is_ours(lock):
            self._pg_ctl("stop", "-m", "fast")

    def _log_end(self) -> str:
        try:
            lines = (self._server / "server.log").read_bytes()[-2000:].decode(errors="replace")
        except FileNotFoundError:
            return "it wrote no log"
        fatal = [line for line in lines.splitlines() if "FATAL" in line or "PANIC" in line]
        return one_line((fatal or [lines[-200:]])[-1])

    def _pg_ctl(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        try:
            major = int((self.data / "PG_VERSION").read_text(encoding="utf-8"))
        except (ValueError, FileNotFoundError):
            raise DatabaseError(
                f"{self.data / 'PG_VERSION'} is missing or damaged. Write in it the major version "
                f"of PostgreSQL that made the store, which {self._server / 'server.log'} shows."
            ) from None
        program = binaries.find(major).folder / "pg_ctl"
        return self._run(program, "-D", "{}/data", "-w", "-t", str(_START_SECONDS), *arguments)

    def _as_account(self) -> dict[str, Any]:
        """What `subprocess` needs to run a program as the server's account."""
        if platform.user_id() != 0:
            return {}
        user, group = self._account()
        return {"user": user, "group": group, "extra_groups": []}

    def _run(self, program: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
        """Run as the server's account, with {} standing for the server's folder."""
        options = self._as_account()
        folder, handle = str(self._server), os.open(self._server, os.O_RDONLY)
        try:
            if not self._reachable():
                if not os.path.isdir("/proc/self/fd"):
                    raise DatabaseError(
                        f"PostgreSQL's account can't enter {self.home}. Run as an ordinary user."
                    )
                # An open handle gets the server to its folder without opening up root's home.
                folder, options["pass_fds"] = f"/proc/self/fd/{handle}", [handle]
            return subprocess.run(
                [program, *(argument.replace("{}", folder) for argument in arguments)],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                cwd="/",
                env={"PATH": os.environ.get("PATH", os.defpath), "LC_ALL": "C"}
                | {name: value for name, value in os.environ.items() if name.startswith("PROJ_")},
                start_new_session=True,
                **options,
            )
        finally:
            os.close(handle)

    def _require(self, action: str, result: subprocess.CompletedProcess[str]) -> None:
        if result.returncode != 0:
            cause = one_line(result.stderr)[:300]
            raise DatabaseError(f"Could not {action} the local store in {self.home}: {cause}")


def _pid_in(lock: Path) -> int | None:
    """None if the file is missing, empty or garbled. Single-user mode negates the id."""
    try:
        pid = abs(int(lock.read_bytes().partition(b"\n")[0]))
    except (FileNotFoundError, ValueError):
        return None
    return pid if 0 < pid < 2**31 else None


def _is_plain(path: Path) -> bool:
    """A comma or quote in a socket's folder would mean something to libpq or the shell."""
    return quote(str(path)) == str(path)
