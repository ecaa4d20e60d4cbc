"""The released capstore, from the repository's own history."""

import io
import os
import subprocess
import sys
import tarfile

from tests.support.places import ROOT, need

COMMIT = "64f3912"


def check_out(folder):
    result = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
    need(result.returncode == 0, f"the history has no commit {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(result.stdout)) as archive:
        for member in archive:
            if member.isfile():
                (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.extractfile(member).read())
    return folder


def run(folder, *arguments, codes=(0,)):
    result = subprocess.run(
        [sys.executable, "-m", "capstore", *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    assert result.returncode in codes, result.stderr
    return result
