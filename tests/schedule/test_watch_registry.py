"""Watches that are renamed, moved, removed, or share a name. The alerts are made up."""

import json
import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import capstore
from tests.support.alerts import area, cancel, info, ref
from tests.support.checks import cli, eventually, sql
from tests.support.running import live, running, soon
from tests.support.server import Hook, serving

NORTH, SOUTH = "name,lat,lon\nNorth,70,20\n", "name,lat,lon\nSouth,60.5,10.5\n"


@pytest.fixture
def site(store, tmp_path):
    """An alert is in force in the south, and one in the north."""
    with serving({"/a": (a := Hook()), "/b": (b := Hook())}) as server:

        def watch(name, hook="a", keys='places = "places.csv"'):
            return f'[[watch]]\nname = "{name}"\nwebhook = "{server.url}/{hook}"\n{keys}\n'

        def write(text, folder="one", places=SOUTH):
            (tmp_path / folder).mkdir(exist_ok=True)
            (tmp_path / folder / "places.csv").write_text(places)
            (path := tmp_path / folder / "run.toml").write_text(text)
            return path

        def run(*arguments, **options):
            return capstore.run(write(*arguments, **options), url=store.url, once=True)

        def leave_an_ending_waiting(text, **options):
            assert run(text, **options)
            a.status = b.status = 503
            store.ingest(cancel("c", ref("south", sent), soon(-1)), live("new"))
            assert not run(text, **options)
            for hook in a, b:
                hook.status = 200
                hook.clear()

        sent = soon(-60)
        north = live("north", info(expires=soon(3600), area=area(circle="70,20 5")))
        store.ingest(live("south", sent=sent), live("stays"), north)
        yield SimpleNamespace(
            a=a,
            b=b,
            watch=watch,
            write=write,
            run=run,
            leave_an_ending_waiting=leave_an_ending_waiting,
        )


WAITED = ["ended south", "started new"]


@pytest.mark.parametrize("change", ["rename", "rename and edit", "move", "rename and move"])
def test_nothing_is_lost_or_repeated(store, site, tmp_path, change):
    site.leave_an_ending_waiting(site.watch("old"))
    name = "new" if "rename" in change else "old"
    if "move" in change:
        shutil.rmtree(tmp_path / "one")
    text = site.watch(name) + ("within = 1" if "edit" in change else "")
    assert site.run(text, "two" if "move" in change else "one")
    assert sorted(site.a.told()) == WAITED
    assert [x.watch for x in store.watches()] == [x.name for x in store.status().jobs] == [name]


@pytest.mark.parametrize("names", ["yx", "yz", "zx"])
def test_names_that_change_places(site, names):
    site.leave_an_ending_waiting(site.watch("x") + site.watch("y", "b", "point = [70, 20]"))
    assert site.run(site.watch(names[0]) + site.watch(names[1], "b", "point = [70, 20]"))
    assert (sorted(site.a.told()), site.b) == (WAITED, [])


def test_a_removed_watch_keeps_its_messages_and_says_so(store, site, caplog):
    site.leave_an_ending_waiting(site.watch("w"))
    # The same filters, but for other people, who have yet to be told.
    site.run(site.watch("other", "b"))
    assert sorted(site.b.told()) == ["started new", "started stays"]
    assert "watch w: its webhook was removed with 2 undelivered messages" in caplog.text
    assert "2 waiting; REMOVED" in cli("status", db=store).stdout
    sql(store, "UPDATE cap.watch SET removed_at = removed_at - interval '1 year'")
    site.run(site.watch("other", "b"))
    assert store.retry_watch("w") == 0
    assert site.run(site.watch("other", "b") + site.watch("w"))
    assert sorted(site.a.told()) == WAITED


def test_a_strange_watch_does_not_inherit_by_name(store, site, tmp_path):
    site.leave_an_ending_waiting(site.watch("w"))
    shutil.rmtree(tmp_path / "one")
    site.run(site.watch("w", "b", "point = [70, 20]"), "two")
    assert site.b.told() == ["started north"]
    site.run(site.watch("w", "b", "point = [70, 20]"), "two")
    assert [(x.watch, x.removed) for x in store.watches()] == [("w", False), ("w (former 1)", True)]
    assert store.drop_messages(removed=True) == 2


def test_two_files_cannot_fight_over_a_name(store, site, caplog):
    for _ in range(2):
        assert site.run(site.watch("w"))
        assert not site.run(site.watch("w") + site.watch("more", "b"), "two", NORTH)
    assert "one/run.toml has a different watch of this name" in caplog.text
    assert (sorted(site.a.told()), site.b.told()) == (
        ["started south", "started stays"],
        ["started north"],
    )
    # The first gives way, though the second happens to run before it.
    site.a.clear()
    site.write(site.watch("first"))
    assert not site.run(site.watch("w"), "two", NORTH)
    assert site.run(site.watch("first"))
    assert site.run(site.watch("w"), "two", NORTH)
    assert site.a.told() == ["started north"]


def test_a_standby_copy_and_a_switched_link_are_the_same_watch(store, site, tmp_path):
    for folder in "one", "two", "one":
        assert site.run(site.watch("w", keys=""), folder)
    assert len(site.a) == 3
    for folder in "three", "four":
        site.write(site.watch("linked", "b"), folder)
        (link := tmp_path / "current").unlink(missing_ok=True)
        link.symlink_to(folder)
        assert capstore.run(link / "run.toml", url=store.url, once=True)
    assert len(site.b) == 2


def test_a_change_waits_for_the_runner_that_has_the_watch(store, site):
    path = site.write(site.watch("old"))
    with ExitStack() as second:
        with running(store.url, path):
            eventually(lambda: len(site.a) == 2)
            log = second.enter_context(running(store.url, site.write(site.watch("new"))))
            eventually(lambda: "still has it as old" in log())
            store.ingest(live("during"))
            eventually(lambda: len(site.a) == 3 and not store.queued_messages())
        store.ingest(live("after"))
        eventually(lambda: "started after" in site.a.told())
    assert site.a.told()[2:] == ["started during", "started after"]
    assert [x["watch"] for x in json.loads(cli("watches", "--json", db=store).stdout)] == ["new"]
