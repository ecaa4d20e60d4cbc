import pytest
from psycopg import errors

from capstore.common import retry as module
from capstore.common.retry import Backoff, retry
from capstore.derive import features
from capstore.errors import DatabaseError
from capstore.ingest.tables import Tables
from tests.support.alerts import alert, info


@pytest.fixture
def slept(monkeypatch):
    pauses = []
    monkeypatch.setattr(module.time, "sleep", pauses.append)
    return pauses


def test_pauses_double_up_to_the_longest():
    pauses = [Backoff(30, 200).pause(failures) for failures in (0, 1, 2, 3, 4, 10**6)]
    assert pauses == [0, 30, 60, 120, 200, 200]


def test_only_the_named_errors_are_tried_again(slept):
    raised = [KeyError(), KeyError(), OSError(), KeyError()]

    def work():
        raise raised.pop(0)

    with pytest.raises(OSError):
        retry(work, KeyError, backoff=Backoff(1, 10))
    assert len(slept) == 2 and 0.5 <= slept[0] <= 1 <= slept[1] <= 2


@pytest.mark.parametrize("step", [(features, "place_again"), (Tables, "replace")])
def test_a_rebuild_outlasts_a_few_deadlocks_but_not_endless_ones(store, monkeypatch, slept, step):
    store.ingest(alert("a", info()))
    real, left = getattr(*step), [2]

    def deadlocking(*arguments):
        if left[0]:
            left[0] -= 1
            raise errors.DeadlockDetected("deadlock detected")
        return real(*arguments)

    monkeypatch.setattr(*step, deadlocking)
    assert (store.rebuild(reread=True).alerts, left) == (1, [0])
    left[0] = 100
    with pytest.raises(DatabaseError, match="deadlock"):
        store.rebuild(reread=True)
    assert left == [90]
