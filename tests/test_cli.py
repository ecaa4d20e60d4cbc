import json
import re
import shlex
import signal
import subprocess
import sys

import pytest
import typer.main
from rich.cells import cell_len

from capstore.cli import _MODULES, load_commands
from tests.support.alerts import SENT, alert, area, info
from tests.support.checks import CAPSTORE, cli, eventually, found, on_terminal


@pytest.mark.parametrize(
    ("arguments", "code", "says"),
    [
        ("ingest absent.xml", 2, "absent.xml: there is no such file"),
        ("ingest . --timezone Oslo", 2, "such as Europe/Oslo"),
        ("validate . --profile ipaw", 2, "Did you mean ipaws"),
        ("query --at 19/02/2022", 2, "year first"),
        ("query --format jsn", 2, "Did you mean json"),
        ("query --intersects absent.json", 2, "no such file"),
        ("query --sort snt", 2, "Did you mean sent"),
        ("query --columns evnt", 2, "Did you mean event"),
        ("stats --by day,year", 2, "only one of"),
        ("validate . --jobs 0", 2, "from 1 to"),
        ("show absent", 1, "No alert has the identifier"),
        ("export cap -o -", 2, "is a folder"),
        ("export cap -o out --cap-version 2", 2, "--cap-version"),
        ("export gml -o .", 1, "it is a folder"),
        ("export gml -o a.xsd", 2, "End it in .gml"),
        ("export gml --dialect gml2", 2, "Did you mean gml3"),
        ("export rss --base-url example.org", 2, "https://example.org"),
        ("export site -o out --tiles osm", 2, "{z}"),
        ("geocodes load absent.zip --scheme S --code-field c", 2, "no such file"),
        ("rejected retry 99", 2, "No kept document has the id 99"),
        ("run absent.toml", 2, "absent.toml: it can't be read"),
        ("lifetime 7", 2, "7d"),
        ("prune --before 2999-01-01", 2, "future"),
        ("db stop", 2, "for the local store"),
    ],
)
def test_a_typical_mistake_gets_one_clear_line(samples, tmp_path, arguments, code, says):
    result = cli(*arguments.split(), db=samples, code=code, cwd=tmp_path)
    (line,) = result.stderr.splitlines()
    assert says in line and result.stdout == ""


def test_a_single_file_export_goes_to_standard_output(samples):
    result = cli("export", "geojson", "--active", db=samples)
    assert result.stdout.startswith('{"type":"FeatureCollection"') and result.stdout.endswith(
        "]}\n"
    )
    assert "Wrote 5 alerts" in result.stderr


def test_help_loads_no_large_library():
    command = [sys.executable, "-X", "importtime", "-m", "capstore", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"psycopg", "lxml", "shapely", "sqlalchemy", "httpx", "rich"}


def every_command(command):
    yield command
    for child in getattr(command, "commands", {}).values():
        yield from every_command(child)


def test_the_examples_in_the_help_use_real_options():
    root = typer.main.get_command(load_commands())
    lines = [line for item in every_command(root) for line in (item.epilog or "").splitlines()]
    examples = [shlex.split(line)[1:] for line in lines if line.startswith("  capstore")]
    assert len(examples) > 20
    for words in examples:
        command, known = root, set()
        for word in words:
            known |= {name for param in command.params for name in param.opts}
            assert not re.match("--|-.$", word) or word in known, words
            command = getattr(command, "commands", {}).get(word, command)


def test_every_command_has_an_example_and_is_found_alone():
    root = typer.main.get_command(load_commands())
    assert [item.name for item in every_command(root) if "Example" not in (item.epilog or "")] == []
    assert sorted(root.commands) == sorted(" ".join(_MODULES.values()).split())


def test_a_small_query_loads_no_geometry_or_xml_library(samples):
    command = [sys.executable, "-X", "importtime", "-m", "capstore", "--db", samples.url]
    command += ["query", "--active", "--point", "59.91,10.75"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "sample-flood-2" in result.stdout
    assert not loaded & {"lxml", "numpy", "shapely", "sqlalchemy", "httpx"}


def test_shell_completion():
    words = {"_CAPSTORE_COMPLETE": "complete_bash", "COMP_WORDS": "capstore query --sev"}
    assert cli(env=words | {"COMP_CWORD": "2"}).stdout.split() == ["--severity"]


@pytest.mark.parametrize("width", [50, 80, 140])
def test_a_table_fits_its_terminal(store, width):
    long = info(event="台風" * 30, area=area(areaDesc="Far away " * 20), onset=SENT)
    store.ingest(alert("urn:" + "x" * 100 + ".ending", long))
    lines = on_terminal("query", db=store, columns=width)[1].splitlines()
    assert max(map(cell_len, lines)) <= width and ("Onset" in lines[0]) == (width > 100)
    if width >= 80:
        assert "2022-02-19 12:00" in lines[1] and lines[1].endswith("x.ending")
        assert "Severe" in cli("show", lines[1].split()[-1], db=store).stdout


def test_piped_output_keeps_its_columns_and_others_can_be_named(samples):
    header = cli("query", db=samples).stdout.splitlines()[0]
    assert header.split() == ["Severity", "State", "Event", "Area", "Ends", "(UTC)", "Identifier"]
    options = "--sort", "-identifier", "--columns", "identifier,ends", "--json"
    rows = json.loads(cli("query", *options, db=samples).stdout)
    assert list(rows[0]) == ["identifier", "ends_at"]
    assert [row["identifier"] for row in rows] == found(samples)[::-1]


def test_show_wraps_words_whole_and_asks_for_more_of_an_identifier(store):
    store.ingest(alert("flood-1", info(description="waterlogged " * 30)), alert("flood-2"))
    lines = on_terminal("show", "D-1", db=store, columns=60)[1].splitlines()
    assert max(map(len, lines)) <= 60 and " ".join(lines).count("waterlogged") == 30
    assert "flood-1\n  flood-2" in cli("show", "flood", db=store, code=1).stderr
    said = cli("query", "--sender", "madeup@example.org", db=store).stderr
    assert "Did you mean made-up@example.org?" in said


def test_ctrl_c_says_what_was_stored(store):
    command = [*CAPSTORE, "--db", store.url, "ingest", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(alert("a") + alert("b"))
        process.stdin.flush()
        eventually(lambda: len(found(store)) == 2)
        process.send_signal(signal.SIGINT)
        assert b"Stopped with 2 stored" in process.stderr.read()
    assert process.returncode == 130
