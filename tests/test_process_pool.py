import os
import subprocess
import sys
import time

import pytest

from capstore.common.process_pool import ProcessPool
from tests.support.places import ROOT, SAMPLES


def pid_of_worker(item):
    print("Stray output", flush=True)
    if item == "fail":
        raise KeyError(os.getpid())
    if item == "die":
        os._exit(1)
    return os.getpid(), item


def test_workers_share_the_work_whatever_is_printed(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Hello', end='', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    # Each is larger than a pipe's buffer.
    items = [bytes([number]) * 300_000 for number in range(12)]
    with ProcessPool(pid_of_worker, 2) as pool:
        pids, echoes = zip(*(x.result() for x in list(map(pool.submit, items))), strict=True)
    assert list(echoes) == items and len(set(pids) - {os.getpid()}) == len(set(pids)) == 2


def test_an_error_is_raised_here_and_the_worker_goes_on():
    with ProcessPool(pid_of_worker, 1) as pool:
        with pytest.raises(KeyError, match=str(os.getpid())):
            pool.submit("fail").result()
        assert pool.submit(1).result()[0] != os.getpid()


def test_what_a_dead_worker_had_waiting_is_done_here():
    with ProcessPool(pid_of_worker, 1) as pool:
        pool.submit("die")
        assert [pool.submit(n).result() for n in (1, 2)] == [(os.getpid(), 1), (os.getpid(), 2)]


@pytest.mark.parametrize("name", ["qgis", "python-that-is-not-there"])
def test_with_no_python_to_start_the_work_is_done_here(monkeypatch, tmp_path, name):
    (tmp_path / "qgis").symlink_to(sys.executable)
    monkeypatch.setattr(sys, "executable", str(tmp_path / name))
    with ProcessPool(pid_of_worker, 2) as pool:
        assert pool.submit(1).result() == (os.getpid(), 1) and not pool._workers


def hold_open(path):
    with open(path, "w") as pipe:
        print("working", file=pipe, flush=True)
        time.sleep(600)


def test_a_busy_worker_leaves_with_a_killed_parent(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    program = "from tests.test_process_pool import *\n"
    program += f"ProcessPool(hold_open, 1).submit('{fifo}').result()"
    with subprocess.Popen([sys.executable, "-c", program], cwd=ROOT) as parent, open(fifo) as pipe:
        assert pipe.readline() == "working\n"
        parent.kill()
        assert pipe.read() == ""


def test_a_program_needs_no_main_guard(store, tmp_path):
    (tmp_path / "program.py").write_text(f"""
import capstore
from capstore.export.site import helper
from capstore.sources import batches

helper.WORTH_A_PROCESS, batches._ITEMS = 0, 1
print("started")
store = capstore.connect({store.url!r})
print(store.ingest({str(SAMPLES)!r}, jobs=2).stored)
store.export("site", "site")
""")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
    assert subprocess.check_output([sys.executable, "program.py"], **options) == "started\n9\n"
    assert len(list(tmp_path.glob("site/alerts/*.html"))) == 9
