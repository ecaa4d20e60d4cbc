"""Windows's Python under Wine, as scripts/wine installs it, and a server that it can reach."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from capstore.db import binaries
from tests.support.checks import eventually
from tests.support.offline import sitecustomize as offline
from tests.support.places import ROOT


def on_z(path):
    """Wine's drive Z: is the root."""
    return "Z:" + str(path).replace("/", "\\")


@contextmanager
def postgres_on_loopback():
    """Gives the URL of a throwaway server, without a database's name."""
    programs, password = binaries.find().folder, secrets.token_hex(8)
    account = {} if os.geteuid() else {"user": "postgres"}
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL, **account)

        Path(folder, "password").write_text(password)
        if account:
            shutil.chown(folder, **account)
        run("initdb", "-N", "-Ucapstore", "-EUTF8", "-Ascram-sha-256", "--pwfile=password")
        run("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F")
        try:
            yield f"postgresql://capstore:{password}@127.0.0.1:{port}/"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


class Windows:
    """Every standard stream is a pipe, as Wine 8's Python can't start with anything else."""

    def __init__(self, scratch):
        cache = Path(os.environ["CAPSTORE_WINE"])
        self.program = cache / "python" / "python.exe"
        (record := scratch / "capstore-0.dist-info").mkdir()
        (record / "METADATA").write_text(f"Name: capstore\nVersion: {version('capstore')}\n")
        self.strays = scratch / "hosts"
        self.strays.touch()
        folders = ROOT, cache / "packages", scratch, Path(offline.__file__).parent
        self._environment = {
            **{
                k: v for k, v in os.environ.items() if k.startswith("WINE") or k in ("PATH", "HOME")
            },
            "LANG": "C.UTF-8",
            "PYTHONPATH": ";".join(map(on_z, folders)),
            "PYTHONPYCACHEPREFIX": on_z(cache / "bytecode"),
            "WINEPATH": on_z(cache / "python" / "Library" / "bin"),
            "CAPSTORE_HOME": on_z(scratch / "home"),
            "CAPSTORE_DEBUG": "1",
            offline.LOG_VARIABLE: on_z(self.strays),
        }

    @contextmanager
    def started(self, *arguments, cwd, db=None, **variables):
        """Python, running. `said` grows with its standard error, and `out` with its output."""
        variables |= {"CAPSTORE_DATABASE_URL": db} if db else {}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = ["wine", self.program, *map(str, arguments)]
        process = subprocess.Popen(command, cwd=cwd, env=self._environment | variables, **pipes)
        process.out, process.said = bytearray(), bytearray()

        def collect(pipe, into):
            with pipe:
                while chunk := pipe.read1():
                    into += chunk

        process.readers = [
            threading.Thread(target=collect, args=pair, daemon=True)
            for pair in ((process.stdout, process.out), (process.stderr, process.said))
        ]
        for reader in process.readers:
            reader.start()
        try:
            yield process
        finally:
            process.kill()
            process.wait()
            process.stdin.close()
            # pytest shows this if the check fails.
            print(process.said.decode(errors="replace"))

    def python(self, *arguments, code=0, input=b"", **options):
        with self.started(*arguments, **options) as process:
            process.stdin.write(input)
            process.stdin.close()
            assert process.wait(900) == code
            for reader in process.readers:
                reader.join(10)
        return bytes(process.out), process.said.decode()

    def capstore(self, *arguments, **options):
        return self.python("-m", "capstore", *arguments, **options)

    @contextmanager
    def holding(self, path, alone=False):
        """As a GIS does. `alone` keeps even readers out, as Explorer does while it copies."""
        opening = f"_winapi.CreateFile({on_z(path)!r}, 2**31, {0 if alone else 3}, 0, 3, 0, 0)"
        script = f"import _winapi; {opening}; print('held', flush=True); input()"
        with self.started("-S", "-c", script, cwd=ROOT) as process:
            eventually(lambda: b"held" in process.out)
            yield
