"""`capstore run` as a process, and the messages of its watches."""

import re
import signal
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from tests.support.alerts import alert, info
from tests.support.checks import CAPSTORE


def start(url, config, log=subprocess.DEVNULL):
    return subprocess.Popen([*CAPSTORE, "--db", url, "run", config], stderr=log)


@contextmanager
def running(url, config):
    """Gives a function that reads the log."""
    with open(path := config.with_suffix(".log"), "a") as log:
        process = start(url, config, log)
        try:
            yield path.read_text
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0
        finally:
            process.kill()
            process.wait()
    assert not re.search("Traceback|: unexpected ", path.read_text())


def soon(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat(timespec="seconds")


def live(identifier, *infos, sent=None, **values):
    """Just sent, and in force for an hour."""
    return alert(identifier, *infos or [info(expires=soon(3600))], sent=sent or soon(-5), **values)
