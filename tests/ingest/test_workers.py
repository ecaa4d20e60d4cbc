"""Reading in worker processes."""

import os
import signal

import capstore
from capstore.common.workers import in_order
from capstore.sources import batches
from capstore.sources.items import Document
from tests.support.alerts import alert, cancel, ref
from tests.support.checks import cap_files, column, derived


def test_the_same_results_in_the_same_order(cluster, store, monkeypatch):
    monkeypatch.setattr(batches, "_ITEMS", 7)
    data = [
        alert(f"a{n % 250}", note=str(n // 280), sent="2022-02-19T12:00:00") for n in range(300)
    ]
    data[100:100] = [alert("cut")[:200], cancel("c", ref("a1"))]
    stores = store, cluster.store()
    one, two = (x.ingest(*data, timezone="Europe/Oslo", jobs=n) for n, x in enumerate(stores, 1))
    assert str(one) == str(two) == "251 stored, 30 duplicate, 20 conflict, 1 rejected"
    for look in derived, cap_files:
        assert look(stores[0]) == look(stores[1])
    assert column(stores[1], "SELECT DISTINCT sent_offset FROM cap.cap_alert ORDER BY 1") == [
        "+00:00",
        "+01:00",
    ]
    verdicts = [list(capstore.validate(*data, profile="ipaws", jobs=n)) for n in (1, 2)]
    assert verdicts[0] == verdicts[1] and len(verdicts[0]) == 302


def test_batches_that_start_small_grow_to_the_usual_size():
    items = [Document(f"{number}.xml", b"<alert/>") for number in range(3000)]
    found = [batch.items for batch in batches.batches(items, first=200)]
    assert list(map(len, found)) == [200, 400, 800, 1000, 600]
    assert [item for batch in found for item in batch] == items


def fatal_to_workers(batch):
    number, parent = batch
    if number == 5 and os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGKILL)
    return number


def test_a_killed_worker_loses_nothing():
    work = [(number, os.getpid()) for number in range(20)]
    assert [x for _, x in in_order(fatal_to_workers, work, 2, lambda _: False)] == list(range(20))
