"""Replacing a file that others are reading."""

import os
import stat

import pytest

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
