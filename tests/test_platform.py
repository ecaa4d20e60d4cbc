"""What Linux can check of the port to Windows. scripts/wine checks the rest."""

import ast
import os
import re
import socket
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import pytest
from lxml import etree

import capstore
from capstore.cap.file_names import alert_stem
from capstore.common import platform
from capstore.diagnosis.privacy import Scrubber
from capstore.errors import DatabaseError, OutputError, UsageError
from capstore.net.url_templates import filled
from capstore.presets import task
from capstore.schedule.config import load
from capstore.server.running import _listening
from tests.support.alerts import alert
from tests.support.places import ROOT

# `mypy --platform win32` knows every attribute. It can't see a missing module, or these habits.
ONE_SYSTEM_ONLY = re.compile(
    r"(fcntl|pwd|grp|resource|termios|tty|pty|posix|syslog|readline|curses|uvloop"
    r"|msvcrt|winreg|_winapi|select)(\..*)?"
    r"|os\.(gete?[ug]id|fork|killpg|kill|l?chown|nice|mkfifo|setsid|uname|sched_\w+|O_DIRECTORY)"
    r"|signal\.(SIG(?!INT|TERM)[A-Z]\w+|alarm|setitimer|pause)|socket\.AF_UNIX|time\.tzset"
)


def unportable(source):
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            if node.value.id in ("os", "signal", "socket", "time"):
                names = [f"{node.value.id}.{node.attr}"]
        elif isinstance(node, ast.Call) and lacks_encoding(node):
            yield f"line {node.lineno}: text with no encoding"
        yield from (f"line {node.lineno}: {x}" for x in names if ONE_SYSTEM_ONLY.fullmatch(x))


def lacks_encoding(call):
    if any(word.arg == "encoding" for word in call.keywords):
        return False
    if isinstance(call.func, ast.Name) and call.func.id == "open":
        return not any("b" in ast.unparse(mode) for mode in call.args[1:2])
    return len(call.args) < {"read_text": 1, "write_text": 2}.get(getattr(call.func, "attr", ""), 0)


def test_only_the_platform_module_uses_what_one_system_lacks():
    found = [
        f"{path.relative_to(ROOT)}, {fault}"
        for folder in ("capstore", "migrations")
        for path in (ROOT / folder).rglob("*.py")
        if path != Path(platform.__file__)
        for fault in unportable(path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize(
    "line",
    [
        "def f():\n import fcntl",
        "from pwd import getpwuid",
        "from os import geteuid",
        "os.kill(1, 0)",
        "signal.SIGHUP",
        "open(path, 'w')",
        "path.read_text()",
    ],
)
def test_that_check_can_fail(line):
    assert len(list(unportable(line))) == 1


@pytest.fixture
def windows(monkeypatch):
    """Only the rules for names and words follow this, and not the system calls."""
    monkeypatch.setattr(platform, "IS_WINDOWS", True)


def test_with_no_url_windows_is_told_how_to_get_one(windows):
    with pytest.raises(DatabaseError, match=r"(?s)Stack Builder.*\$env:CAPSTORE_DATABASE_URL"):
        capstore.connect()


@pytest.mark.parametrize("name", ["12:00.gml", "a?.gml", "nul.gml", "COM1", "a./b.gml", "a.gml "])
def test_a_name_that_windows_would_mangle_is_refused(store, windows, tmp_path, name):
    for format in "gml", "cap":
        with pytest.raises(OutputError, match="Windows (allows no|doesn't allow)"):
            store.export(format, f"{tmp_path}/{name}")
    assert not os.listdir(tmp_path)


def test_usual_names_are_allowed(windows):
    for name in r"C:\GIS\a.gml", r"\\nas\gis\a.gml", r"..\console.gml", r"\\?\C:\a", ".":
        assert platform.check_name(name) is None


def test_no_alert_is_named_as_a_device_and_other_names_stay():
    names = [alert_stem("s", text, 0)[:-17] for text in ("CON.1.2", "aux.x", "CON", "CONE.1")]
    assert names == ["CON_1.2", "aux_x", "CON", "CONE.1"]


def test_wildcards_are_expanded_where_no_shell_does_it(windows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "b [1].xml", "a [1].xml", "c.xml":
        Path(name).touch()
    kept = ["*.cap", "https://example.org/?a=*", "-"]
    expanded = platform.with_wildcards_expanded(["* [1].xml", *kept])
    assert expanded == ["a [1].xml", "b [1].xml", *kept]


@pytest.mark.parametrize(
    "path", [r'"C:\new\a.gml"', r'"C:\new\tide.gml"', r'"C:\Users\a"', r'"\\nas\gis"', '"C:\\"']
)
@pytest.mark.parametrize("end", ["", "\r\n"])
def test_a_windows_path_in_double_quotes_is_explained(tmp_path, path, end):
    (file := tmp_path / "run.toml").write_text(f'[[layer]]\nformat = "gml"\npath = {path}{end}')
    with pytest.raises(UsageError, match="put a path in single ones"):
        load(file)


def test_a_drop_folder_tries_an_unreadable_file_again(store, tmp_path, monkeypatch):
    """On Windows nothing about a file changes when a virus scanner lets go of it."""

    def refuse(path):
        raise PermissionError(13, "It is being used by another process")

    (tmp_path / "in").mkdir()
    (file := tmp_path / "in" / "a.xml").write_bytes(alert())
    os.utime(file, (1e9, 1e9))
    (config := tmp_path / "run.toml").write_text('[[source]]\nfolder = "in"\ninterval = "1s"')
    monkeypatch.setattr("capstore.polling.folder.IS_WINDOWS", True)
    with monkeypatch.context() as patch:
        patch.setattr("capstore.sources.files.open_to_read", refuse)
        assert not capstore.run(config, url=store.url, once=True)
    assert capstore.run(config, url=store.url, once=True) and store.status().alerts == 1


def test_a_server_beside_the_runner_turns_away_a_client_too_many(monkeypatch):
    def is_third(descriptor, clients):
        return len(list(clients)) > 2

    def accept():
        stack.enter_context(socket.create_connection(listener.getsockname()))
        return stack.enter_context(listener.accept()[0])

    monkeypatch.setattr(platform, "is_one_client_too_many", is_third)
    with _listening("127.0.0.1", 0, True) as listener, ExitStack() as stack:
        first, _ = accept(), accept()
        with pytest.raises(ConnectionAbortedError):
            accept()
        first.close()
        assert accept().fileno() >= 0


def test_times_in_a_url_need_nothing_that_windows_lacks():
    now = datetime(2022, 2, 9, 0, 5, tzinfo=UTC)
    assert filled("{now:%-d.%-m.%Y %-H %s %%s %j}", now) == "9.2.2022 0 1644365100 %s 040"


def test_the_doctor_hides_windows_paths(tmp_path):
    scrub = Scrubber(tmp_path / "run.toml", {}, None)
    for path in r"C:\Users\Kari Nordmann\a.csv", r"\\nas\gis\a.csv", "d:/gis/a.csv":
        assert scrub(f"{path}: it is empty.") == "[path]: it is empty."


def test_a_command_is_found_beside_its_file_without_its_suffix(windows, tmp_path):
    (tmp_path / "note.cmd").touch(0o755)
    assert platform.find_program("./note", tmp_path) == str(tmp_path / "note.cmd")
    assert platform.find_program("./other", tmp_path) is None


def test_init_writes_a_task_in_place_of_a_unit(windows, tmp_path):
    report = capstore.init(output=tmp_path / "capstore.toml", service=True)
    assert [Path(name).name for name in report.files] == ["capstore.toml", "capstore.task.xml"]


def test_the_scheduled_task_holds_any_path_and_has_no_time_limit(tmp_path):
    config = tmp_path / "R&D på Øya" / "county.toml"
    root = etree.fromstring(task.task(config).encode("ascii"))
    assert root.findtext(".//{*}Arguments") == f'-m capstore run "{config}"'
    assert root.findtext(".//{*}ExecutionTimeLimit") == "PT0S"
    assert task.install_commands(config)[-1] == "schtasks /Run /TN capstore-county"
