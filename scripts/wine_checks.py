"""capstore on Windows's Python. scripts/wine runs these; the test suite doesn't."""

import io
import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import time
import tomllib
import zipfile
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

import httpx
import psycopg
import pytest
from lxml import etree

import capstore
from capstore.export.options import FORMATS
from tests.support.alerts import FOREVER, alert, info
from tests.support.checks import cli, eventually, found
from tests.support.places import ROOT, SAMPLES
from tests.support.running import live
from tests.support.server import reply, serving
from tests.support.wine import Windows, on_z, postgres_on_loopback

# A first run compiles every module, and Wine is slow on a busy machine.
pytestmark = pytest.mark.timeout(1500)

TEXT = "Flom på Øya 洪水 🌊"
# Made up: text that no code page holds, a device's name, and a time before 1970.
AWKWARD = {
    "ø.xml": alert("CON.1:a", info(headline=TEXT, description="a\nb", expires=FOREVER)),
    "old.xml": alert(
        "old", info(expires="1964-03-29T00:00:00+00:00"), sent="1964-03-28T03:36:00+00:00"
    ),
}
# A feed or a site tells the time at which it was made, unless it is of a given time.
AT = "--at", "2022-02-19T13:00Z"
BOUNDARIES = SAMPLES.parent / "boundaries.geojson"
# Each command that writes files, and the name of its output.
WRITERS = {
    name: (["export", name, *AT * (name in ("site", "rss", "atom"))], f"a.{kind.suffix or name}")
    for name, kind in FORMATS.items()
    if not kind.needs
} | {
    "gml3": (["export", "gml", "--dialect", "gml3"], "a.gml"),
    "regions": (["stats", "--by", "region", "--regions", "SAMPLE", *AT], "a.geojson"),
    # Of warnings that have ended, as the others are counted up to the present minute.
    "report": (["report", "--until", "1970-01-01", "--timezone", "America/Anchorage"], "a.html"),
}


@pytest.fixture(scope="session")
def windows(tmp_path_factory):
    yield (made := Windows(tmp_path_factory.mktemp("windows")))
    assert not made.strays.read_text()


@pytest.fixture(scope="session")
def new_database(windows):
    """Each is a copy of one that Windows upgraded."""
    with postgres_on_loopback() as server:

        def make(name, template="upgraded"):
            with psycopg.connect(server + "postgres", autocommit=True) as connection:
                connection.execute(f'CREATE DATABASE "{name}" TEMPLATE {template}')
            return server + name

        windows.capstore("db", "upgrade", db=make("upgraded", "template1"), cwd=ROOT)
        yield make


@pytest.fixture
def db(new_database, request):
    return new_database(request.node.name[:60])


@pytest.fixture(scope="session")
def samples(windows, new_database, tmp_path_factory):
    folder, url = tmp_path_factory.mktemp("input"), new_database("samples")
    for name, content in AWKWARD.items():
        (folder / name).write_bytes(content)
    options = "--scheme", "SAMPLE", "--code-field", "code"
    windows.capstore("geocodes", "load", on_z(BOUNDARIES), *options, db=url, cwd=folder)
    # cmd and PowerShell pass a wildcard on as it is.
    out, _ = windows.capstore("ingest", on_z(SAMPLES), "*.xml", db=url, cwd=folder)
    assert out.startswith(b"11 stored")
    return url


@pytest.fixture(scope="session")
def large(windows, new_database, tmp_path_factory):
    """Several batches, so that workers are started."""
    folder, url = tmp_path_factory.mktemp("large"), new_database("large")
    alerts = (alert(f"n{n}", info(description="x" * 40_000)) for n in range(450))
    (folder / "all.xml").write_bytes(b"".join(alerts))
    out, _ = windows.capstore("ingest", "all.xml", "--jobs", 2, db=url, cwd=folder)
    assert out.startswith(b"450 stored")
    return url


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def address_of(process):
    def said():
        assert process.poll() is None
        return re.search(rb"http://127\S+", process.said)

    return eventually(said, 120)[0].decode()


def test_with_no_database_it_says_how_to_get_one(windows, tmp_path):
    _, said = windows.capstore("status", code=3, cwd=tmp_path)
    assert "$env:CAPSTORE_DATABASE_URL" in said and "Stack Builder" in said


def test_ingest_with_jobs(windows, large, tmp_path):
    assert capstore.connect(large).status().alerts == 450
    # A worker that failed would go unseen above, as its parent then does the work.
    script = """if True:
        import os, capstore.common.process_pool as pool
        with pool.ProcessPool(eval, 1) as workers:
            pid = workers.submit("__import__('shapely') and __import__('os').getpid()").result()
        assert pid != os.getpid()"""
    windows.python("-c", script, cwd=tmp_path)


def test_ingest_stores_from_a_pipe_that_stays_open(windows, db, tmp_path):
    script = """if True:
        import subprocess, sys
        command = [sys.executable, "-m", "capstore", "ingest", "-"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as child:
            while line := sys.stdin.buffer.readline():
                child.stdin.write(line)
        sys.exit(child.returncode)"""
    store = capstore.connect(db)
    content = alert("piped", info(headline=TEXT)).replace(b"\n", b"\r\n")
    with windows.started("-c", script, db=db, cwd=tmp_path) as process:
        process.stdin.write(content)
        process.stdin.flush()
        eventually(lambda: found(store), 120)
        process.stdin.close()
        assert process.wait(60) == 0
    with psycopg.connect(db) as connection:
        ((stored,),) = connection.execute("SELECT content FROM cap.source_document")
    assert stored.strip() == content.strip()


def members(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rows(data):
    """Builds of SQLite differ in what they leave in a file's free space."""
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.deserialize(data)
        return list(connection.iterdump())


def same(one, other):
    """A shape that is worked out as it is written, such as a circle, may differ in its last digits.

    Those come from the system's own sine and cosine.
    """
    if one.startswith(b"PK"):
        ours, theirs = map(members, (one, other))
        return list(ours) == list(theirs) and all(same(ours[x], theirs[x]) for x in ours)
    if one.startswith(b"SQLite"):
        return rows(one) == rows(other)
    ours, theirs = (re.split(rb"(\d+\.\d{10,})", data) for data in (one, other))
    numbers = pytest.approx(list(map(float, theirs[1::2])), abs=1e-12, rel=0)
    return ours[::2] == theirs[::2] and list(map(float, ours[1::2])) == numbers


@pytest.fixture(scope="session")
def written(windows, samples, tmp_path_factory, request):
    """By Linux and by Windows. One process runs all the commands, as each takes long to start."""
    script = """if True:
        import json, sys
        from capstore.cli import main
        for sys.argv[1:] in json.loads(sys.argv[1]):
            try:
                main()
            except SystemExit as end:
                print("exit", end.code)"""
    chosen = [
        x.callspec.params["name"] for x in request.session.items if "written" in x.fixturenames
    ]
    commands = [[*WRITERS[x][0], "-o", f"{x}/på vei/{WRITERS[x][1]}"] for x in chosen]
    here, there = map(tmp_path_factory.mktemp, ("linux", "windows"))
    environment = os.environ | {"CAPSTORE_DATABASE_URL": samples, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", script, json.dumps(commands)]
    subprocess.run(command, cwd=here, env=environment, check=True)
    # Again, so that they replace what is there.
    commands += [words for words in commands if words[1] in ("gml", "cap", "site")]
    out, said = windows.python("-c", script, json.dumps(commands), db=samples, cwd=there)
    assert out.count(b"exit 0") == len(commands), said
    return here, there


@pytest.mark.parametrize("name", WRITERS)
def test_an_export_has_the_bytes_that_it_has_on_linux(written, name):
    expected, made = (files(folder / name) for folder in written)
    assert expected and sorted(made) == sorted(expected)
    assert [path for path in expected if not same(made[path], expected[path])] == []


@pytest.mark.parametrize("words", ["export geojson", "query --format csv", "show CON.1:a"])
def test_standard_output_has_the_bytes_that_it_has_on_linux(windows, samples, tmp_path, words):
    out, _ = windows.capstore(*words.split(), db=samples, cwd=tmp_path)
    with open(tmp_path / "linux", "wb") as file:
        command = [sys.executable, "-m", "capstore", "--db", samples, *words.split()]
        subprocess.run(command, stdout=file, check=True)
    assert len(out) > 40 and out == (tmp_path / "linux").read_bytes()


def test_an_option_is_no_wildcard_and_the_code_page_is_not_utf8(windows, samples, tmp_path):
    (tmp_path / "a file").touch()
    script = "import locale, capstore.cli; print(locale.getencoding()); capstore.cli.main()"
    out, said = windows.python("-c", script, "query", "--sender", "*", db=samples, cwd=tmp_path)
    assert out.startswith(b"cp1252") and "the sender '*'" in said


def test_a_reader_that_leaves_early_is_no_error(windows, large, tmp_path):
    script = """if True:
        import subprocess, sys
        command = [sys.executable, "-m", "capstore", "export", "geojson"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            assert child.stdout.read(1)"""
    assert windows.python("-c", script, db=large, cwd=tmp_path)[1] == ""


def test_a_killed_export_leaves_the_old_file_whole(windows, samples, large, tmp_path):
    cli("export", "gml", "-o", "a.gml", db=samples, cwd=tmp_path)
    before, arguments = files(tmp_path), ("export", "gml", "--dialect", "gml3", "-o", "a.gml")
    with windows.started("-m", "capstore", *arguments, db=large, cwd=tmp_path) as process:
        while not any(path.stat().st_size for path in tmp_path.glob(".a.gml.*/draft.part")):
            assert process.poll() is None
            time.sleep(0.002)
    assert {name: data for name, data in files(tmp_path).items() if "/" not in name} == before
    windows.capstore(*arguments, db=large, cwd=tmp_path)
    after = files(tmp_path)
    assert sorted(after) == sorted(before) and len(etree.fromstring(after["a.gml"])) >= 450


@pytest.mark.parametrize("held", ["a.gml", "a.gfs"])
def test_a_layer_held_open_is_named_and_left_whole(windows, samples, tmp_path, held):
    cli("export", "gml", "-o", "a.gml", db=samples, cwd=tmp_path)
    before, arguments = files(tmp_path), ("export", "gml", "--dialect", "gml3", "-o", "a.gml")
    with windows.holding(tmp_path / held):
        _, said = windows.capstore(*arguments, code=1, db=samples, cwd=tmp_path)
    assert f"{held}: another program has it open" in said and files(tmp_path) == before


def test_a_file_that_is_soon_let_go_is_replaced(windows, tmp_path):
    script = """if True:
        import threading
        from capstore.export import output
        small = lambda: output.replace_small(".", "a", b"new")
        for write in small, lambda: output.write_zip("a", []):
            threading.Timer(0.5, open("a", "w").close).start()
            write()
            assert open("a", "rb").read()"""
    windows.python("-c", script, cwd=tmp_path)
    assert list(files(tmp_path)) == ["a"]


def test_two_writers_leave_each_other_alone_and_take_turns_at_a_site(windows, tmp_path):
    script = """if True:
        import threading, time
        from pathlib import Path
        from capstore.export import output
        from capstore.export.site.folder import site_folder
        with output.draft_of(Path("a")) as draft:
            draft.write_bytes(b"first")
            output.write_zip("a", [])
        def visit():
            with site_folder(Path("site")):
                print("in", end=" ")
                time.sleep(0.3)
                print("out", end=" ")
        for _ in range(2):
            threading.Thread(target=visit).start()"""
    assert windows.python("-c", script, cwd=tmp_path)[0] == b"in out in out "
    assert files(tmp_path) == {"a": b"first", "site/.capstore-site": b""}


def test_a_name_that_windows_would_mangle_is_refused(windows, samples, tmp_path):
    _, said = windows.capstore("export", "gml", "-o", "12:00.gml", code=1, db=samples, cwd=tmp_path)
    assert "allows no ':'" in said and not files(tmp_path)


RUN = r"""
[[source]]
folder = 'incoming'
interval = "1s"

[[layer]]
name = "now"
format = "gml"
path = 'layers\now.gml'
current = true
interval = "10m"

[[watch]]
name = "all"
webhook = "{hook}"

[[watch]]
name = "program"
command = ['tools/note']

[serve]
port = 0

[monitor]
"""


def test_run_with_a_layer_a_watch_and_a_server(windows, db, tmp_path):
    (incoming := tmp_path / "county" / "incoming").mkdir(parents=True)
    (tools := incoming.with_name("tools")).mkdir()
    copy = "import sys; open('told', 'ab').write(sys.stdin.buffer.read())"
    (tools / "note.cmd").write_text(f'@"{on_z(windows.program)}" -S -c "{copy}"\r\n')
    layer, told = incoming.parent / "layers" / "now.gml", incoming.with_name("told")
    store = capstore.connect(db)

    def troubles():
        return " ".join(item.text for item in store.status().troubles)

    with serving({"/": reply()}) as hook, ExitStack() as stack:
        incoming.with_name("run.toml").write_text(RUN.format(hook=hook.url + "/"))
        # Old, and so not taken for a file that is still growing.
        (copied := incoming / "copied.xml").write_bytes(live("copied"))
        os.utime(copied, (1e9, 1e9))
        with windows.holding(copied, alone=True):
            arguments = "-m", "capstore", "run", r"county\run.toml"
            process = stack.enter_context(windows.started(*arguments, db=db, cwd=tmp_path))
            address = address_of(process)
            (incoming / "1.xml").write_bytes(live("first", info(headline=TEXT, expires=FOREVER)))
            eventually(lambda: layer.exists() and TEXT.encode() in layer.read_bytes(), 120)
            eventually(lambda: hook.hits("/") and told.exists() and told.read_bytes())
            assert TEXT in json.dumps(json.loads(told.read_bytes()), ensure_ascii=False)
            assert len(found(store)) == 1
        eventually(lambda: b"copied" in layer.read_bytes())
        with windows.holding(layer):
            before = layer.read_bytes()
            (incoming / "2.xml").write_bytes(live("second"))
            eventually(lambda: "now.gml: another program has it open" in troubles())
            assert layer.read_bytes() == before and hook.hits("/") == 3
        eventually(lambda: b"second" in layer.read_bytes() and "now.gml" not in troubles())
        assert "second" in httpx.get(address + "atom.xml", trust_env=False).text
        # Wine turns this into Ctrl+C.
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
        eventually(lambda: b"layer now: works again" in process.said and b"stopped" in process.said)


def test_run_stops_at_ctrl_break_and_logs_to_a_file_without_a_console(windows, db, tmp_path):
    (tmp_path / "run.toml").write_text('[[source]]\nfolder = "."\ninterval = "1s"')
    (tmp_path / "1.xml").write_bytes(live("first"))
    script = """if True:
        import signal, sys, threading, time
        from pathlib import Path
        from capstore.cli import main
        def press():
            while not (log := Path("capstore.log")).exists() or b"stored" not in log.read_bytes():
                time.sleep(0.1)
            signal.raise_signal(signal.SIGBREAK)
        threading.Thread(target=press, daemon=True).start()
        sys.stdout = sys.stderr = None
        main()"""
    windows.python("-c", script, "run", "run.toml", db=db, cwd=tmp_path)
    assert (tmp_path / "capstore.log").read_text().endswith("stopped\n")


def test_a_command_that_hangs_is_killed_with_its_children(windows, tmp_path):
    child = "import time; file = open('busy', 'w'); time.sleep(200)"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-S', '-c', {child!r}])"
    script = f"""if True:
        import sys
        from pathlib import Path
        from capstore.export.output import replace
        from capstore.watch.receivers.command import Command, DeliveryError
        try:
            Command([sys.executable, "-S", "-c", {parent!r}], Path(), 8).send("1", "x" * 500_000)
        except DeliveryError as error:
            print(error, Path("busy").exists())
        replace(None, "busy")"""
    out, _ = windows.python("-c", script, cwd=tmp_path)
    assert out.strip() == b"the command took more than 8 s True"


def test_serve(windows, samples, tmp_path):
    arguments = "-m", "capstore", "serve", "--port", 0
    with windows.started(*arguments, db=samples, cwd=tmp_path) as process:
        address = address_of(process)
        with httpx.Client(base_url=address, trust_env=False, timeout=120) as client:
            assert "leaflet.js" in client.get("", headers={"Accept": "text/html"}).text
            assert "CON_1_a_" in client.get("map/alerts").raise_for_status().text
            wfs = "wfs?service=WFS&version=2.0.0&request="
            for request in "GetCapabilities", "DescribeFeatureType":
                assert "current_areas" in client.get(wfs + request).raise_for_status().text
            features = wfs + "GetFeature&typeNames=cap:current_areas&srsName=EPSG:3857"
            for path in "atom.xml", "collections/areas/items", features:
                assert TEXT in client.get(path).raise_for_status().text
            assert "javascript" in client.get("assets/site.js").headers["Content-Type"]
        # More than select() takes there.
        with ExitStack() as crowd:
            where = "127.0.0.1", urlsplit(address).port
            last = [crowd.enter_context(socket.create_connection(where)) for _ in range(600)][-1]
            last.settimeout(60)
            assert last.recv(1) == b""

        def answers():
            with suppress(httpx.TransportError):
                return httpx.get(address + "collections", trust_env=False).is_success

        eventually(answers)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0


def test_init_writes_a_task_and_the_zone_of_the_machine(windows, tmp_path):
    (folder := tmp_path / "R&D på Øya").mkdir()
    out, _ = windows.capstore("init", "--service", cwd=folder)
    assert out.startswith(b"schtasks /Create /TN capstore /XML capstore.task.xml")
    task = etree.parse(folder / "capstore.task.xml")
    assert task.findtext(".//{*}Arguments") == f'-m capstore run "{on_z(folder)}\\capstore.toml"'
    assert "timezone" in tomllib.loads((folder / "capstore.toml").read_text())
    script = """if True:
        import winreg
        from capstore.presets.machine import time_zone
        name = r"SYSTEM\\CurrentControlSet\\Control\\TimeZoneInformation"
        with winreg.CreateKey(winreg.HKEY_LOCAL_MACHINE, name) as key:
            winreg.SetValueEx(key, "TimeZoneKeyName", 0, winreg.REG_SZ, "Tokyo Standard Time")
        print(time_zone())"""
    assert windows.python("-c", script, cwd=folder)[0].strip() == b"Asia/Tokyo"


def test_doctor_finds_what_windows_gets_wrong_and_names_no_path(windows, db, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        paths = r"'Q:\Kari Nordmann\a.gml'", r'"layers\now.gml"', "'b.gml'"
        layers = (f'[[layer]]\nformat = "gml"\ninterval = "1m"\npath = {x}\n' for x in paths)
        (tmp_path / "run.toml").write_text(f"{''.join(layers)}[serve]\nport = {port}")
        out, _ = windows.capstore("doctor", "run.toml", code=1, db=db, cwd=tmp_path)
    report = " ".join(out.decode().split())
    print(report)
    for words in "drive or share is missing", "single ones", "can be written to", "is in use":
        assert words in report
    assert "PostGIS 3" in report and "Nordmann" not in report and tmp_path.name not in report
