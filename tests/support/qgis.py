"""Real QGIS, in a process of its own."""

import json
import math
import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from capstore.common.palette import BY_LEVEL
from tests.support.places import need

# Debian builds QGIS for its own Python only.
PYTHON = "/usr/bin/python3"
_COLOURS = {name: style.colour for name, style in BY_LEVEL.styles.items()} | {"pale": "#e3e6ea"}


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
    """The level whose colour, whole or at the layer's opacity, is this. None for white."""
    if tuple(pixel) == (255, 255, 255):
        return None
    for name, colour in _COLOURS.items():
        for opacity in 1, BY_LEVEL.opacity:
            expected = [255 - opacity * (255 - value) for value in bytes.fromhex(colour[1:])]
            if math.dist(pixel, expected) < 6:
                return name
    return pixel
