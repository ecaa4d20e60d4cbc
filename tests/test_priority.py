"""The server's threads pause for the runner's, but not for ever."""

from types import SimpleNamespace

import pytest

from capstore.common import priority


@pytest.mark.parametrize(("patience", "is_urgent", "paused"), [(1, 1, 1), (0, 1, 0), (1, 0, 0)])
def test_only_a_patient_thread_gives_way_and_only_so_long(monkeypatch, patience, is_urgent, paused):
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=lambda: float("inf"))
    monkeypatch.setattr(priority, "time", clock)
    monkeypatch.setattr(priority, "_urgent", is_urgent)
    monkeypatch.setattr(priority, "_patience", priority._Patience())
    priority.be_patient(patience)
    for _ in range(3):
        priority.give_way()
    assert sum(pauses) == pytest.approx(paused, abs=0.02)
