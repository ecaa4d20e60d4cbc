"""Follows a page of the manual as a reader would. docs/architecture.md describes the blocks."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import capstore
from capstore.db import binaries
from capstore.db.connection import Database
from capstore.db.local import LocalStore
from tests.support.places import SAMPLES

BLOCK = re.compile(r"(?m)^(?:<!-- ([a-z ]+): (.*?) -->\n)?```(\w*)\n((?s:.*?))^```")
COMMAND = re.compile(r"(?m)^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)")
SHOWN_ADDRESS = "127.0.0.1:8000"
PATIENCE = 90


def blocks(page):
    """Those that do something, each as its comment's two parts, its language and its text."""
    return [
        (verb, name, kind, text)
        for verb, name, kind, text in BLOCK.findall(page.read_text(encoding="utf-8"))
        if verb != "not run" and (verb or kind in ("sh", "sql", "python", "console"))
    ]


def matches(shown, printed):
    """`...` stands for any text in a line. Alone on a line, it stands for any lines."""

    def lines(text):
        return [" ".join(line.split()) for line in text.splitlines() if line.strip()]

    pattern = "".join(
        r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in lines(shown)
    )
    return bool(re.fullmatch(pattern, "".join(f"{line}\n" for line in lines(printed))))


@contextmanager
def sample_store(folder):
    local = LocalStore(folder / "home")
    local.start()
    try:
        store = capstore.connect(local.url(), upgrade=True)
        _copy(local, "capstore", "empty")
        store.ingest(SAMPLES)
        boundaries = SAMPLES.parent / "boundaries.geojson"
        store.load_geocodes(boundaries, scheme="SAMPLE", code_field="code")
        _copy(local, "capstore", "samples")
        yield local
    finally:
        local.stop("immediate")


def reset(local, page):
    """So that what a page prints does not depend on the pages before it."""
    local.start()
    is_empty = "<!-- store: empty -->" in page.read_text(encoding="utf-8")
    _copy(local, "empty" if is_empty else "samples", "capstore")


def _copy(local, template, name):
    with Database(local.url("postgres")).connect() as connection:
        connection.execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
        connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")


class Reader:
    def __init__(self, home, folder):
        shutil.copytree(SAMPLES.parent, folder / "seed_data")
        path = [str(Path(sys.executable).parent), str(binaries.find().folder), os.environ["PATH"]]
        self.home, self.folder = home, folder
        self.env = os.environ | {"CAPSTORE_HOME": str(home.home), "PATH": os.pathsep.join(path)}
        self.env |= {
            "TZ": "UTC",
            "CAPSTORE_DEBUG": "",
            "CAPSTORE_CONTACT": "",
            "PYTHONUNBUFFERED": "1",
        }
        # What the page says, and what stands in for it: in commands, TOML files and output.
        self.stand_ins = {"/home/you": str(folder)}
        # For `<!-- meanwhile: NAME -->`. Each is called with the block's text.
        self.events = {}
        self._running, self._wrong = [], []

    def follow(self, page):
        try:
            for verb, name, kind, text in blocks(page):
                self._block(verb, name, kind, text)
        finally:
            for process in self._running:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
            # Wrong output does not stop the page, so that one run shows all of it.
            print("\n".join(self._wrong))
        assert not self._wrong, f"{page.name} shows other output. The real one is printed below."

    def _block(self, verb, name, kind, text):
        if verb in ("file", "add to"):
            (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            with open(path, "w" if verb == "file" else "a", encoding="utf-8") as file:
                file.write(text)
            return
        assert verb in ("", "meanwhile", "store"), f"The comment '{verb}' is unknown."
        if verb == "meanwhile":
            self.events[name](text)
        self.home.start()
        if kind == "console":
            assert text.startswith("$ ")
            for command, shown in COMMAND.findall(text):
                self._command(command, shown)
        elif kind in ("sh", "sql", "python"):
            self._script(kind, text)

    def _script(self, kind, code):
        program = {
            "sh": ["bash", "-eo", "pipefail", "-c"],
            "sql": ["psql", "-XqAt", "-F", " | ", "-v", "ON_ERROR_STOP=1", self.home.url(), "-c"],
            "python": [sys.executable, "-c"],
        }[kind]
        result = self._run([*program, self._real(code)], stderr=subprocess.PIPE)
        assert result.returncode == 0, f"{code}\n{result.stderr}"
        # A query's rows, and what Python prints, follow as comments.
        if shown := re.findall(r"(?m)^(?:--|# ?>) (.*)", code):
            self._compare(code, "\n".join(shown), result.stdout)

    def _command(self, command, shown):
        if command.startswith("export "):
            self.env.update(word.split("=", 1) for word in shlex.split(self._real(command))[1:])
        elif command.endswith("# keeps running"):
            self._start(command, shown)
        else:
            program = ["bash", "-eo", "pipefail", "-c", self._real(command)]
            result = self._run(program, stderr=subprocess.STDOUT)
            status = re.search(r"# exits with (\d+)$", command)
            assert result.returncode == (int(status[1]) if status else 0), (command, result.stdout)
            self._compare(f"$ {command}", shown, result.stdout)

    def _start(self, command, shown):
        """Its lines may come in any order, and among others."""
        real = re.sub(r"capstore serve\b", r"\g<0> --port 0", self._real(command))
        self._edit_files({"port = 8000": "port = 0"})
        with open(path := self.folder / f".running-{len(self._running)}.log", "w") as log:
            streams = {"stdout": log, "stderr": log, "start_new_session": True}
            process = subprocess.Popen(
                ["bash", "-c", real], cwd=self.folder, env=self.env, **streams
            )
        self._running.append(process)
        deadline = time.monotonic() + PATIENCE
        while process.poll() is None and time.monotonic() < deadline:
            printed = path.read_text(encoding="utf-8")
            if served := re.search(r"(?i)serving .*http://(127\.0\.0\.1:\d+)", printed):
                self.stand_ins[SHOWN_ADDRESS] = served[1]
            if all(matches(f"...\n{x}\n...", self.as_shown(printed)) for x in shown.splitlines()):
                return
            time.sleep(0.1)
        raise AssertionError(f"$ {command}\n{self.as_shown(path.read_text(encoding='utf-8'))}")

    def _run(self, program, **streams):
        streams |= {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "encoding": "utf-8"}
        return subprocess.run(program, cwd=self.folder, env=self.env, **streams)

    def _compare(self, code, shown, printed):
        if not matches(shown, printed := self.as_shown(printed)):
            self._wrong.append(f"{code}\n{printed}")

    def _real(self, text):
        self._edit_files(self.stand_ins)
        return _replaced(text, self.stand_ins)

    def _edit_files(self, changes):
        for path in self.folder.glob("*.toml"):
            if (new := _replaced(old := path.read_text(encoding="utf-8"), changes)) != old:
                path.write_text(new, encoding="utf-8")

    def as_shown(self, text):
        return _replaced(text, {real: shown for shown, real in self.stand_ins.items()})


def _replaced(text, changes):
    for old, new in changes.items():
        text = text.replace(old, new)
    return text
