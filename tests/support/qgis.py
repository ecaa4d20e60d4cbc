"""Real QGIS, in a process of its own."""

import json
import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from capstore.common.palette import ENDED_COLOUR, STYLES
from tests.support.places import need

# Debian builds QGIS for its own Python only.
PYTHON = "/usr/bin/python3"
_COLOURS = {name: style.colour for name, style in STYLES.items()} | {"grey": ENDED_COLOUR}


@contextmanager
def running():
    """Gives a function that calls those of qgis_driver.py by name."""
    probe = [PYTHON, "-I", "-c", "import qgis.core"]
    found = os.path.exists(PYTHON) and not subprocess.run(probe, capture_output=True).returncode
    need(found, "QGIS is not installed (Debian's python3-qgis)")
    with tempfile.TemporaryDirectory() as home:
        env = {"HOME": home, "XDG_RUNTIME_DIR": home, "QT_QPA_PLATFORM": "offscreen"}
        # The computer's zone is not the server's, so a mix-up of the two shows.
        env |= {"PATH": os.defpath, "LANG": "C.UTF-8", "TZ": "America/Denver", "PGTZ": "UTC"}
        command = [PYTHON, "-I", Path(__file__).with_name("qgis_driver.py")]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=env) as process:

            def call(name, *arguments):
                print(json.dumps([name, *arguments], default=str), file=process.stdin, flush=True)
                reply = json.loads(process.stdout.readline())
                assert "error" not in reply, reply["error"]
                return reply["result"]

            try:
                yield call
            finally:
                process.kill()


def tint(pixel):
    """The severity whose colour, at some opacity on white, is nearest. None for white."""
    ink = [255 - value for value in pixel]
    if not any(ink):
        return None

    def likeness(name):
        pure = [255 - value for value in bytes.fromhex(_COLOURS[name][1:])]
        return sum(a * b for a, b in zip(ink, pure, strict=True)) / sum(b * b for b in pure) ** 0.5

    return max(_COLOURS, key=likeness)
