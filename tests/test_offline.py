"""The guard that keeps tests off the network. The events are made up, so nothing is ever sent."""

import subprocess
import sys

import pytest

from tests.support.places import ROOT

LOOKUP = "sys.audit('socket.getaddrinfo', 'maps.example', 443, 0, 0, 0)"
CONNECT = "sys.audit('socket.connect', None, ('192.0.2.1', 443))"


@pytest.mark.parametrize(("event", "host"), [(LOOKUP, "maps.example"), (CONNECT, "192.0.2.1")])
def test_another_host_is_refused_and_noted_also_in_a_command(strays, event, host):
    with pytest.raises(OSError):
        exec(event)
    assert subprocess.run(
        [sys.executable, "-c", f"import sys; {event}"], capture_output=True
    ).stderr
    assert strays.read_text().split() == [host, host]
    strays.write_text("")


@pytest.mark.slow
def test_a_test_fails_though_it_swallows_the_refusal(tmp_path):
    body = f"import sys\ndef test_it():\n try: {LOOKUP}\n except OSError: pass\n"
    (tmp_path / "test_stray.py").write_text(body)
    command = [sys.executable, "-m", "pytest", "-p", "tests.conftest", tmp_path / "test_stray.py"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 1
    assert "tried to reach maps.example" in result.stdout
