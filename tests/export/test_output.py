"""Replacing a file that others are reading."""

import errno
import os
import stat
from types import SimpleNamespace

import pytest

from capstore.common import retry
from capstore.errors import OutputError
from capstore.export import output


def write(path, data=b"new"):
    with output.writing(path) as file:
        file.write(data)


def test_a_published_file_keeps_its_permissions_and_its_link(tmp_path):
    (real := tmp_path / "real").write_bytes(b"old")
    real.chmod(0o604)
    (link := tmp_path / "link").symlink_to(real)
    write(link)
    assert (real.read_bytes(), stat.S_IMODE(real.stat().st_mode)) == (b"new", 0o604)
    assert link.is_symlink()


def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new" and pipe.is_fifo()


@pytest.mark.parametrize("has_begun", [True, False])
def test_a_second_export_leaves_the_draft_of_the_first(tmp_path, has_begun):
    with output.draft_of(path := tmp_path / "layer") as draft:
        if has_begun:
            draft.write_bytes(b"fir")
        write(path)
        draft.write_bytes(b"first")
    assert path.read_bytes() == b"first" and list(tmp_path.iterdir()) == [path]


def test_a_draft_that_is_not_yet_locked_stays_and_an_abandoned_one_goes(tmp_path):
    new, abandoned = (tmp_path / f".layer.capstore-0000000{number}" for number in (1, 2))
    new.mkdir()
    abandoned.mkdir()
    (abandoned / "draft.part").write_bytes(b"half")
    write(tmp_path / "layer")
    assert new.exists() and not abandoned.exists()


def test_a_reader_of_an_alerts_file_never_sees_it_change(tmp_path):
    output.replace_small(str(tmp_path), "a.xml", b"old")
    with open(tmp_path / "a.xml", "rb") as reader:
        output.replace_small(str(tmp_path), "a.xml", b"new")
        assert reader.read() == b"old"
    assert (tmp_path / "a.xml").read_bytes() == b"new"


def test_an_alerts_file_that_fails_leaves_no_draft(tmp_path):
    (tmp_path / "a.xml").mkdir()
    with pytest.raises(IsADirectoryError):
        output.replace_small(str(tmp_path), "a.xml", b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["a.xml"]


class Holder:
    """Refuses to replace a file, as Windows or its share does while a GIS has that open."""

    def __init__(self, monkeypatch):
        self.name, self.refusals, self.pauses = None, 0, []
        self._replace = os.replace
        monkeypatch.setattr(os, "replace", self.replace)
        monkeypatch.setattr(retry, "time", SimpleNamespace(sleep=self.pauses.append))

    def hold(self, name, refusals=1000):
        self.name, self.refusals = name, refusals

    def replace(self, source, target):
        if os.path.basename(target) == self.name and self.refusals:
            self.refusals -= 1
            raise OSError(errno.EBUSY, "Device or resource busy")
        self._replace(source, target)


@pytest.fixture
def holder(monkeypatch):
    return Holder(monkeypatch)


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_a_file_that_is_soon_let_go_is_replaced(tmp_path, holder):
    write(path := tmp_path / "layer", b"old")
    holder.hold("layer", 3)
    write(path)
    assert path.read_bytes() == b"new" and len(holder.pauses) == 3
    holder.hold("layer", 3)
    output.replace_small(str(tmp_path), "layer", b"newer")
    assert path.read_bytes() == b"newer" and list(tmp_path.iterdir()) == [path]


def test_a_layer_that_stays_open_is_named_and_its_whole_set_is_unchanged(store, tmp_path, holder):
    store.export("gml", tmp_path / "a.gml")
    (tmp_path / "a.xsd").unlink()
    before = contents(tmp_path)
    for name in "a.gml", "a.gfs", "a.qml":
        holder.hold(name)
        holder.pauses.clear()
        with pytest.raises(OutputError, match=f"{name}: another program has it open"):
            store.export("gml", tmp_path / "a.gml", dialect="gml3")
        assert contents(tmp_path) == before
        assert 2 < sum(holder.pauses) < 6


def test_a_geopackage_that_stays_open_keeps_its_log(store, tmp_path, holder):
    for name in "a.gpkg", "a.gpkg-wal":
        (tmp_path / name).write_bytes(b"old")
    before = contents(tmp_path)
    holder.hold("a.gpkg")
    with pytest.raises(OutputError, match="another program has it open"):
        store.export("gpkg", tmp_path / "a.gpkg")
    assert contents(tmp_path) == before
