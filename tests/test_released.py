"""What was written against a release still works."""

import json
import re
from types import SimpleNamespace

import pytest

import capstore
from capstore.schedule.config import load
from tests.support.alerts import cancel, info, ref
from tests.support.checks import sql
from tests.support.manual import Reader, blocks, sample_store
from tests.support.places import ROOT, SAMPLES
from tests.support.released import TODAY
from tests.support.running import live, soon
from tests.support.server import Hook, serving, tls_for_loopback

SURFACE = """
import dataclasses, inspect, json, typer.main, capstore, capstore.cli, capstore.models
found = {}
def command(item, name):
    found[name] = [p.param_type_name for p in item.params if p.param_type_name == "argument"]
    for param in item.params:
        found.update({f"{name} {word}": [] for word in param.opts if word.startswith("-")})
    for word, child in getattr(item, "commands", {}).items():
        command(child, f"{name} {word}")
def signature(function, name):
    parameters = inspect.signature(function).parameters.values()
    found[name] = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY]
    found.update({f"{name}({p.name})": [] for p in parameters})
app = getattr(capstore.cli, "load_commands", lambda: capstore.cli.app)()
command(typer.main.get_command(app), "capstore")
for name in dir(capstore):
    found[name], thing = [], getattr(capstore, name)
    if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
        signature(thing, name)
    for word, member in vars(thing).items() if inspect.isclass(thing) else ():
        if not word.startswith("_") and (inspect.isfunction(member) or type(member) is property):
            signature(getattr(member, "fget", member), f"{name}.{word}")
for name in capstore.models.__all__:
    words = [name, *(f"{name}.{x}" for x in dir(getattr(capstore.models, name)) if x[0] != "_")]
    found.update({f"models.{word}": [] for word in words})
print(json.dumps(found))
"""
# The columns of each view, and the arguments and results of each function, with their types.
SQL_SURFACE = """
SELECT relname::text, array_agg(attname || ' ' || format_type(atttypid, atttypmod) ORDER BY attnum)
FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
WHERE relnamespace = 'cap'::regnamespace AND relkind IN ('v', 'c') AND attnum > 0
GROUP BY relname
UNION ALL
SELECT proname || part, string_to_array(regexp_replace(words, '^TABLE\\((.*)\\)$', '\\1'), ', ')
FROM pg_proc p, LATERAL (VALUES
    (' takes', pg_get_function_arguments(p.oid)), (' gives', pg_get_function_result(p.oid))
) AS parts (part, words)
WHERE pronamespace = 'cap'::regnamespace
"""
# The release checks a table against its list of keys in `_table`.
TOML_KEYS = """
import json, sys
from capstore.schedule import config
check, found = config._table, []
def spy(table, known):
    found.extend(known := list(known))
    return check(table, known)
config._table = spy
config.load(sys.argv[1])
print(json.dumps(found))
"""
INGEST_AND_RUN = """
import sys, capstore
capstore.connect(sys.argv[1]).ingest(sys.argv[2])
assert capstore.run(sys.argv[3], url=sys.argv[1], once=True)
"""
ROUTES = """
/ /conformance /collections /collections/areas /collections/areas/schema.xsd /index.html /health
/collections/areas/items?state=all /collections/areas/items?state=all&f=gml /metrics /?f=html
/collections/points/items?state=all /collections/event-points/items?state=all /atom.xml /rss.xml
/collections/event-lines/items?state=all /collections/event-areas/items?state=all
/collections/absent /collections/areas/items?bbox=1
"""
since_0_2 = pytest.mark.parametrize("release", ["0.2.0"], indirect=True)


def starts(new, old):
    """Each of the new lists, cut to the length of the old one."""
    return {name: new[name][: len(order)] for name, order in old.items() if name in new}


def shape(value, path=""):
    """The path and type of each value in some JSON. A null has a path only."""
    if isinstance(value, dict):
        return {path}.union(*(shape(item, f"{path}.{key}") for key, item in value.items()))
    if isinstance(value, list):
        return {f"{path}[]"}.union(*(shape(item, f"{path}[]") for item in value))
    return {path} if value is None else {path, f"{path}: {type(value).__name__}"}


@pytest.fixture(scope="module")
def stores(cluster, release):
    """The samples in a store of the release, and in an upgraded copy."""
    name = cluster.database("template0")
    old = SimpleNamespace(url=cluster.local.url(name))
    release.run("--db", old.url, "db", "upgrade")
    release.run("--db", old.url, "ingest", SAMPLES, ROOT / "LICENSE", codes=(1,))
    return old, capstore.connect(cluster.local.url(cluster.database(name)), upgrade=True)


def test_its_commands_options_and_python_names_remain(release):
    old, new = (json.loads(each.python("-c", SURFACE).stdout) for each in (release, TODAY))
    assert {"capstore export gml --dialect", "Store.ingest(strict)"} < old.keys()
    assert ("capstore stats" in old) == (release.version != "0.1.0")
    assert starts(new, old) == old


def test_its_views_and_functions_keep_their_columns(stores, store):
    old, upgraded, fresh = (dict(sql(each, SQL_SURFACE)) for each in (*stores, store))
    assert {"alert_area", "alerts_at takes", "alert_chain gives"} < old.keys()
    assert starts(upgraded, old) == old
    assert upgraded == fresh


@pytest.mark.slow
@since_0_2
def test_its_json_keys_and_table_columns_remain(release, stores):
    def outputs(*command):
        pairs = zip((release, TODAY), stores, strict=True)
        return [each.run("--db", db.url, *command, codes=(0, 1)).stdout for each, db in pairs]

    for command in (
        *(["query"], ["show", "sample-flood-2"], ["stats"], ["status"], ["conventions"]),
        *(["rejected"], ["validate", SAMPLES], ["ingest", SAMPLES, ROOT / "LICENSE"]),
    ):
        old, new = (shape(json.loads(text)) for text in outputs(*command, "--json"))
        assert len(old) > 3 and old - new == set(), command
    for command in ["export", "csv"], ["query", "--format", "csv"]:
        old, new = (text.splitlines()[0].split(",") for text in outputs(*command))
        assert len(old) > 9 and new[: len(old)] == old


@pytest.mark.slow
@since_0_2
def test_its_routes_remain(release, stores):
    with release.served(stores[0].url) as old, TODAY.served(stores[1].url) as new:
        feature = old.get("/collections/areas/items?state=all").json()["features"][0]
        stem = re.search(r"/cap/([\w.-]+)\.xml", old.get("/atom.xml?state=all").text)[1]
        named = f"/collections/areas/items/{feature['id']}", f"/cap/{stem}.xml"
        for path in *ROUTES.split(), *named, f"/alerts/{stem}.html":
            was, now = old.get(path), new.get(path)
            kind = was.headers["Content-Type"]
            assert (now.status_code, now.headers["Content-Type"]) == (was.status_code, kind), path
            if "json" in kind:
                assert shape(was.json()) - shape(now.json()) == set(), path

        def parameters(client):
            return {
                (path, item.get("name") or item["$ref"].rpartition("/")[2])
                for path, methods in client.get("/api").json()["paths"].items()
                for item in [{"name": "GET"}, *methods["get"].get("parameters", [])]
            }

        def metrics(client):
            return set(re.findall("# TYPE .*", client.get("/metrics").text))

        assert len(parameters(old)) > 30 and parameters(old) - parameters(new) == set()
        assert len(metrics(old)) > 3 and metrics(old) - metrics(new) == set()


@since_0_2
@pytest.mark.filterwarnings("ignore:.*imghdr:DeprecationWarning")
def test_its_toml_keys_remain(release, tmp_path, monkeypatch):
    """The file is only read, so none of its addresses is asked for."""
    monkeypatch.setenv("MADE_UP", "json://127.0.0.1/")
    monkeypatch.setenv("MADE_UP_SECRET", "whsec_" + "bWFkZSB1cCwg" * 4)
    text = (ROOT / "tests" / "released_keys.toml").read_text()
    (path := tmp_path / "run.toml").write_text(text)
    (tmp_path / "depots.csv").write_text("name,lat,lon\nDepot,60.5,10.5\n")
    (tmp_path / "drop").mkdir()
    tls_for_loopback(tmp_path)
    known = json.loads(release.python("-c", TOML_KEYS, path).stdout)
    written = {key.replace("-", "_") for key in re.findall(r"([\w-]+) = ", text)}
    wanted = {key for key in known if "[" not in key}
    assert len(wanted) > 40 and wanted - written == set()
    load(path)


@pytest.mark.slow
@since_0_2
def test_its_watch_messages_keep_their_keys_and_values(release, cluster, tmp_path):
    sent, later, config = soon(-300), soon(-200), tmp_path / "run.toml"
    worse = info(severity="Extreme", expires=soon(3600))
    steps = [
        live("a", sent=sent),
        live("b", worse, sent=later, msgType="Update", references=ref("a", sent)),
        cancel("c", ref("b", later), soon(-100)),
    ]
    (tmp_path / "depots.csv").write_text("name,lat,lon\nDepot,60.5,10.5\n")

    def messages(each):
        url = cluster.local.url(cluster.database("template0"))
        each.run("--db", url, "db", "upgrade")
        with serving({"/hook": (hook := Hook())}) as server:
            config.write_text(
                f'[[watch]]\nname = "w"\nplaces = "depots.csv"\nwebhook = "{server.url}/hook"'
            )
            for data in steps:
                (tmp_path / "alert.xml").write_bytes(data)
                each.python("-c", INGEST_AND_RUN, url, tmp_path / "alert.xml", config)
        assert hook.told() == ["started a", "updated b", "ended b"]
        return hook

    for old, new in zip(messages(release), messages(TODAY), strict=True):
        assert shape(old) - shape(new) == set()
        assert {key: new["alert"][key] for key in old["alert"]} == old["alert"]
        assert all(new[key] == old[key] for key in old.keys() - {"id", "alert"})


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_its_examples_run(release, tmp_path_factory):
    pages = [release.folder / "README.md", *sorted((release.folder / "docs").glob("*.md"))]
    with sample_store(tmp_path_factory.mktemp("docs")) as home:
        for page in (runnable := list(filter(blocks, pages))):
            Reader(home, tmp_path_factory.mktemp("page")).follow(page)
    assert len(runnable) > 10
