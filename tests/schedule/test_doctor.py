"""`doctor` on a sound set-up, and with one planted fault at a time. All input is made up."""

import json
import re
import socket
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from pathlib import Path

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import capstore
from capstore.diagnosis import clock
from capstore.diagnosis.privacy import Scrubber
from tests.support.alerts import area, info
from tests.support.checks import cli, column, load_boxes, sql
from tests.support.pooler import pooler
from tests.support.running import live, soon
from tests.support.server import atom, hang, reply, serving, streaming, tls_for_loopback

# apprise imports it.
pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")

TOKEN = "Zx9madeUpToken77"
SOUND = """
contact = "someone@example.org"

[[source]]
name = "feed"
url = "{url}/feed?key={token}"
interval = "1m"
complete = true
{source}

[[source]]
folder = "drop"
interval = "1m"

[[layer]]
name = "now"
format = "gml"
path = "layers/now.gml"
interval = "1m"

[[watch]]
name = "depots"
places = "depots.csv"
notify = "MADE_UP_NOTIFY"

[serve]
port = {port}

[monitor]
command = ["touch", "was-told"]
heartbeat = "{url}/ping/{token}"

[upkeep]
backup = "dumps"
"""


def feed(*links, at=None):
    return atom(*links, extra=f"<updated>{at or soon(-60)}</updated>")


def coded(*geocodes):
    return live("coded", info(expires=soon(600), area=area(geocode=list(geocodes))))


def dated(body, **ahead):
    def send(request):
        date = format_datetime(datetime.now(UTC) + timedelta(**ahead), usegmt=True)
        request.date_time_string = lambda: date
        reply(body)(request)

    return send


class Setup:
    def __init__(self, store, server, folder):
        self.store, self.server, self.folder = store, server, folder
        self.path = folder / "capstore.toml"
        server.routes |= {"/feed*": feed("/a"), "/a": live("a")}
        (folder / "drop").mkdir()
        (folder / "depots.csv").write_text("name,lat,lon\nAunt Edna,60.512,10.512\n")
        self.write()

    def write(self, source="", port=0, url=None):
        values = {"url": url or self.server.url, "token": TOKEN, "source": source, "port": port}
        self.path.write_text(SOUND.format(**values))

    def report(self, url=None, **options):
        report = capstore.doctor(self.path, url=url or self.store.url, **options)
        private = (
            TOKEN[:8],
            str(self.folder),
            "/tmp",
            "/var/",
            "127.0.0.1",
            "someone@",
            "Edna",
            ".512",
        )
        assert [word for word in private if word in str(report)] == [], str(report)
        return report

    def finds(self, subject, verdict, cause, url=None, **options):
        """That, and nothing else."""
        report = self.report(url, **options)
        found = [check for check in report.checks if check.verdict != "ok"]
        assert {check.subject for check in found} == {subject}, str(report)
        assert any(x.verdict == verdict and re.search(cause, x.text) for x in found), str(report)
        assert report.passed == (verdict != "fault")


@pytest.fixture(scope="module")
def store(cluster):
    """One for all, as the doctor writes nothing."""
    made = cluster.store()
    load_boxes(made, "SAME", {"020001": (10, 60, 11, 61)})
    return made


@pytest.fixture
def setup(store, tmp_path, monkeypatch):
    with serving({}) as server:
        monkeypatch.setenv("MADE_UP_NOTIFY", f"{server.url.replace('http', 'json')}/{TOKEN}")
        yield Setup(store, server, tmp_path)


@pytest.fixture
def closed_port():
    """Bound and not listening, so that it is nobody else's and refuses."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_a_sound_set_up_passes_and_nothing_is_stored_or_sent(setup):
    def written():
        tables = "SELECT oid::regclass FROM pg_class WHERE relkind = 'r' AND relnamespace"
        names = column(setup.store, f"{tables}::regnamespace::text IN ('cap', 'cap_internal')")
        rows = " UNION ALL ".join(f"SELECT t.xmin::text || t::text FROM {name} t" for name in names)
        return sorted(column(setup.store, rows)), sorted(setup.folder.rglob("*"))

    (setup.folder / "drop/b.xml").write_bytes(live("b"))
    before, report = written(), setup.report()
    assert {check.verdict for check in report.checks} == {"ok"}, str(report)
    assert str(report).count("Read 1 alert (CAP 1.2); 1 unexpired.") == 2
    assert {check.subject for check in report.checks} == {
        *("capstore", "file", "database", "source feed", "source number 2", "layer now"),
        *("watch depots", "serve", "monitor", "backup", "clock"),
    }
    assert [path for path, _ in setup.server.requests] == [f"/feed?key={TOKEN}", "/a"]
    assert written() == before and list(setup.store.query()) == []


LISTING = b'<title>Index of</title><a href="a.txt">a.txt</a>'
REPLIES = {
    "refused": ({"/feed*": reply(status=403)}, "", "HTTP 403.*contact or credentials"),
    "moved": ({"/feed*": reply(status=404)}, "", "HTTP 404"),
    "a web page": ({"/feed*": b"<html><body>Sign in</body></html>"}, "", "no alerts: .*HTML"),
    "an error": ({"/feed*": b'{"error": "bad key %b"}' % TOKEN.encode()}, "", "holds no alerts"),
    "cut off": ({"/feed*": lambda x: reply(feed("/a")[:-12])(x)}, "", "no complete list"),
    "from the future": ({"/feed*": feed(at="2099-01-01T00:00:00Z")}, "", "list.*future"),
    "a dead link": ({"/a": reply(status=404)}, "", "1 of 1 link failed: HTTP 404"),
    "a link to a page": ({"/a": b"<html></html>"}, "", "1 of 1 link failed.*HTML"),
    "no links": ({"/feed*": b"<rss><channel><item/></channel></rss>"}, "", "No alert or link"),
    "no sent": ({"/a": re.sub(b"<sent>.*", b"", live("a"))}, "", "rejected.*sent"),
    "another sender": ({}, 'senders = "*@met.no"', "senders does not allow 'made-up@example.org'"),
    "unsigned": ({}, "require-signature = true", "signature is none"),
    "strict": ({"/a": live("a", status="actual")}, "strict = true", "strict refuses code-spelling"),
    "no file fits": ({"/feed*": LISTING}, 'match = "*.cap"', "None of its 1 file fits match"),
}


@pytest.mark.parametrize("fault", REPLIES)
def test_a_sources_fault_is_named(setup, fault):
    routes, keys, cause = REPLIES[fault]
    setup.server.routes |= routes
    setup.write(keys)
    setup.finds("source feed", "fault", cause)


def test_what_was_not_understood_is_named_and_only_a_public_alert_is_quoted(setup):
    odd = info(expires=soon(600), severity="Dreadful")
    setup.server.routes["/a"] = live("a", odd)
    setup.finds("source feed", "warning", r"unknown-code, as at /alert/info.*severity.*Dreadful")
    setup.server.routes["/a"] = live("a", odd, scope="Private", addresses="x")
    assert "unknown-code" in (said := str(setup.report())) and "Dreadful" not in said


def test_geocodes_without_boundaries(setup):
    setup.server.routes["/a"] = coded(("SAME", "020001"), ("SAME", "020003"))
    setup.finds("source feed", "warning", "No boundary for 1 SAME code, such as 020003\\.")
    # A part of a county is placed by the county, and one scheme of two will do.
    setup.server.routes["/a"] = coded(("SAME", "120001"), ("UGC", "KSC001"))
    assert {check.verdict for check in setup.report().checks} == {"ok"}


def test_a_server_that_is_down(setup, closed_port):
    setup.write(url=f"http://user:{TOKEN}@127.0.0.1:{closed_port}")
    setup.finds("source feed", "fault", "Connection refused")


def test_an_unknown_certificate(setup, tmp_path):
    with serving({}, tls_for_loopback(tmp_path)[0]) as server:
        setup.write(url=server.url)
        setup.finds("source feed", "fault", "certificate was refused.*ca-file")


def test_dead_sources_are_waited_for_together_and_not_for_ever(setup):
    def trickle(request):
        request.wfile.write(b"HTTP/1.0 200 OK\r\nX-Never-Ending: ")
        while not request.server.closing.wait(0.05):
            request.wfile.write(b"x")

    setup.server.routes |= {"/dead*": hang, "/slow": trickle}
    paths = [*(f"/dead{number}" for number in range(20)), "/slow"]
    tables = (f'[[source]]\nurl = "{setup.server.url}{path}"\ninterval = 60\n' for path in paths)
    setup.path.write_text("".join(tables))
    checks = [x for x in setup.report(timeout=2).checks if x.subject.startswith("source")]
    assert [check.verdict for check in checks] == ["fault"] * 21
    assert all(re.search("no answer within 0.8 s|not ended after 2 s", x.text) for x in checks)


def test_streams(setup, tmp_path, closed_port):
    def about(address, timeout):
        keys = f'stream = "{address}"\nca-file = "{certificate}"\ntimeout = {timeout}'
        setup.path.write_text(f"[[source]]\n{keys}")
        return str(setup.report())

    context, certificate = tls_for_loopback(tmp_path)
    with streaming([[live("a"), None], [None]], context) as address:
        assert "Read 1 alert" in about(address, 20)
        assert "ok       Connected. Nothing came" in about(address, 0.1)
    assert re.search("FAULT.*Connection refused", about(f"tcp://127.0.0.1:{closed_port}", 20))


def test_a_wrong_clock(setup):
    setup.server.routes["/feed*"] = dated(feed(), hours=2)
    setup.finds("clock", "fault", "120 minutes ahead")
    assert [x[0] for x in clock.notes(0, [7200, 1])] == ["ok", "ok"]


def test_a_database_with_another_clock(setup, monkeypatch):
    slow = type("Clock", (), {"time": lambda: datetime.now(UTC).timestamp() - 600})
    monkeypatch.setattr("capstore.diagnosis.database.time", slow)
    setup.finds("clock", "fault", "database's clock is 10 minutes ahead")


def test_folders(setup):
    (setup.folder / "drop").rmdir()
    setup.finds("source number 2", "fault", "folder does not exist")
    (setup.folder / "drop").mkdir()
    for name, subject in ("layers", "layer now"), ("dumps", "backup"):
        (setup.folder / name).symlink_to("depots.csv/x")
        setup.finds(subject, "fault", "stands where its folder should be")
        (setup.folder / name).unlink()


def test_a_places_file(setup):
    with open(setup.folder / "depots.csv", "a") as file:
        file.write("Edna's cabin,160.512,10.512\n")
    setup.finds("watch depots", "fault", r"row 3.*latitude \*\*\* is past 90")
    (setup.folder / "depots.csv").unlink()
    setup.finds("watch depots", "fault", "no such file")


def test_every_mistake_in_the_file_is_named_and_the_rest_is_still_checked(setup, monkeypatch):
    monkeypatch.delenv("MADE_UP_NOTIFY")
    setup.path.write_text(setup.path.read_text().replace("touch", f"{setup.folder}/no-such"))
    setup.finds("file", "fault", r"\[\[watch\]\] 1: notify must name an environment variable")
    said = str(setup.report())
    assert "[monitor]: command: there is no program" in said and "Read 1 alert" in said
    setup.path.write_text("[[source]\n")
    setup.finds("file", "fault", "not valid TOML.*line 1")
    setup.path.unlink()
    setup.finds("file", "fault", "can't be read")


def test_a_port_in_use(setup):
    setup.write(port=setup.server.server_port)
    setup.finds("serve", "warning", "is in use")


def test_a_database_that_is_down(setup, closed_port):
    url = f"postgresql://Edna:{TOKEN}@127.0.0.1:{closed_port}/alerts"
    setup.finds("database", "fault", "Connection refused", url)
    setup.finds("database", "fault", "does not exist", setup.store.url.replace("test_", "Edna"))


def test_a_database_with_no_schema_is_left_so(setup, cluster):
    url = cluster.local.url(cluster.database("template1"))
    for _ in range(2):
        setup.finds("database", "fault", "no capstore schema.*db upgrade", url)


def test_a_read_only_database(setup):
    url = f"{setup.store.url}&options=-cdefault_transaction_read_only%3Don"
    setup.finds("database", "fault", "read-only", url)


@pytest.mark.parametrize("round_robin", [False, True])
def test_a_pooler_in_transaction_mode(setup, round_robin):
    with pooler(setup.store.url, "transaction", round_robin) as url:
        # A pool in use has several idle server connections.
        with psycopg.connect(url) as a, psycopg.connect(url) as b, psycopg.connect(url) as c:
            path = [x.execute("SHOW search_path").fetchone() for x in (a, b, c)]
        setup.finds("database", "fault", "pooler in transaction", url)
        with psycopg.connect(url) as a, psycopg.connect(url) as b, psycopg.connect(url) as c:
            assert [x.execute("SHOW search_path").fetchone() for x in (a, b, c)] == path


def test_a_pooler_in_session_mode_passes(setup):
    with pooler(setup.store.url, "session") as url:
        assert setup.report(url).passed


def test_postgis_off_a_readers_search_path(setup, cluster):
    name = cluster.database("template1")
    url, role = cluster.local.url(name), f"reader_{name}"
    with psycopg.connect(url) as connection:
        connection.execute("CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis")
    store = capstore.connect(url, upgrade=True)
    setup.finds("database", "warning", "off the search path of this role", url)
    cluster.admin(f"CREATE ROLE {role} LOGIN")
    store.grant_reader(role)
    setup.finds("database", "fault", "off the search path of 1 role.*public, gis;", url)
    cluster.admin(f'ALTER DATABASE {name} SET search_path = "$user", public, gis')
    setup.finds("database", "fault", "GRANT USAGE ON SCHEMA gis", url)
    sql(store, "GRANT USAGE ON SCHEMA gis TO PUBLIC")
    assert setup.report(url).passed
    with psycopg.connect(url, user=role) as connection:
        connection.execute("SELECT ST_Area(geom) FROM cap.alert_area")
    cluster.admin(f"ALTER ROLE {role} SET search_path = cap")
    setup.finds("database", "fault", "off the search path of 1 role", url)
    setup.finds("database", "fault", "may not store alerts", url.replace("capstore@", f"{role}@"))


def test_the_command_makes_no_local_store(setup, own_cluster):
    setup.server.routes["/a"] = coded(("SAME", "020001"))
    said = cli("doctor", setup.path).stdout
    assert "not made yet" in said and "No boundary for 1 SAME code" in said
    (setup.folder / "drop").rmdir()
    checks = json.loads(cli("doctor", setup.path, "--json", code=1).stdout)["checks"]
    assert [x["subject"] for x in checks if x["verdict"] == "fault"] == ["source number 2"]
    assert not own_cluster.home.exists()


@settings(max_examples=30)
@given(
    secret=st.text("abzABZ019_-", min_size=8, max_size=40).map("Q7".__add__),
    where=st.sampled_from(
        [
            {"url": "https://user:{}@example.org/"},
            {"url": "https://example.org/{}/feed"},
            {"url": "https://example.org/?any={}"},
            {"webhook": ["https://{}.example.org/"]},
            {"db": "host=db password={}"},
            {"headers": {"Authorization": "Bearer {}"}},
            {"command": ["send", "{}"]},
        ]
    ),
    kept=st.integers(8, 50),
)
def test_a_secret_is_hidden_wherever_it_was_given_and_however_it_is_cut(secret, where, kept):
    tables = {"source": [json.loads(json.dumps(where).replace("{}", secret))]}
    said = Scrubber(Path("x.toml"), tables, None)(f"the key '{secret[:kept]}' is wrong")
    assert said == "the key '***' is wrong"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("it leads to 10.1.2.3; or fd00::1.", "it leads to [address]; or [address]."),
        ("see https://intranet/x?y=1, or /srv/a/b.csv.", "see [URL], or [path]."),
        ("/srv/my files/alerts/x.csv is empty", "[path] is empty"),
        ("not valid for 'feeds.corp'", "not valid for '***'"),
        ("/alert/info[1]/sent: 12:30:00 in CAP 1.2 and/or </alert>", None),
    ],
)
def test_addresses_and_paths_are_hidden(text, said):
    tables = {"folder": "/srv/my files/alerts", "url": "https://feeds.corp/alert/info"}
    assert Scrubber(Path("x.toml"), tables, None)(text) == (said or text)
