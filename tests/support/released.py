"""The releases of capstore, from the repository's own history."""

import io
import os
import re
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import httpx

from tests.support.places import ROOT, need

COMMITS = {"0.1.0": "64f3912", "0.2.0": "7d5b6bd"}


class Release(NamedTuple):
    version: str
    folder: Path

    def python(self, *arguments, codes=(0,)):
        """Run Python with this release as the capstore that it imports."""
        result = subprocess.run(**self._process(arguments), capture_output=True)
        assert result.returncode in codes and "Traceback" not in result.stderr, result.stderr
        return result

    def run(self, *arguments, codes=(0,)):
        return self.python("-m", "capstore", *arguments, codes=codes)

    @contextmanager
    def served(self, url):
        """Gives a client for this release's server, on a free port."""
        command = self._process(["-m", "capstore", "--db", url, "serve", "--port", "0"])
        with subprocess.Popen(**command, stderr=subprocess.PIPE) as process:
            try:
                addresses = (re.search(r"http://127\.0\.0\.1:\d+/", x) for x in process.stderr)
                home = next(filter(None, addresses))[0]
                with httpx.Client(base_url=home, timeout=120, trust_env=False) as client:
                    yield client
            finally:
                process.kill()

    def _process(self, arguments):
        # Measuring the coverage of old code would only cost time.
        env = {k: v for k, v in os.environ.items() if self is TODAY or "COVERAGE" not in k}
        return {
            "args": [sys.executable, *map(str, arguments)],
            "cwd": self.folder,
            "env": env | {"PYTHONPATH": str(self.folder)},
            "text": True,
        }


TODAY = Release("today", ROOT)


def check_out(version, folder):
    commit = COMMITS[version]
    result = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    need(result.returncode == 0, f"the history has no commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(result.stdout)) as archive:
        for member in archive:
            if member.isfile():
                (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.extractfile(member).read())
    return Release(version, folder)
