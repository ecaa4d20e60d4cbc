import itertools
import os
import signal
import tempfile
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import capstore
from capstore.cli import load_commands
from capstore.db.connection import Database
from capstore.db.local import LocalStore
from tests.support import released
from tests.support.browser import chromium, watched
from tests.support.offline import sitecustomize as offline
from tests.support.places import MET_ARCHIVE, SAMPLES, SHARED, WORLD, need

os.environ["XML_CATALOG_FILES"] = str(SHARED / "schemas" / "catalog.xml")

# Commands are listed in the order of their import, which a test file must not decide.
load_commands()

# A job in the background ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test is slow if it needs a whole corpus in a store, Chromium, QGIS or a release."""
    for item in items:
        if {"met", "world", "browser", "qgis", "releases"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _never_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _never_skipped_in_ci((yield))


def _never_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        reason = vars(report).pop("wasxfail", None) or report.longrepr
        report.outcome, report.longrepr = "failed", f"CI skips nothing: {reason}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _no_real_store():
    """No test may reach the store or database of whoever runs it."""
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as home:
        patch.delenv("CAPSTORE_DATABASE_URL", raising=False)
        patch.setenv("CAPSTORE_HOME", home)
        patch.setenv("CAPSTORE_DEBUG", "1")
        yield
        LocalStore(Path(home)).stop("immediate")


@pytest.fixture(scope="session", autouse=True)
def strays(tmp_path_factory):
    """The file of the hosts other than loopback that a test or its commands tried to reach."""
    (path := tmp_path_factory.mktemp("offline") / "hosts").touch()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(offline.LOG_VARIABLE, str(path))
        patch.setenv("PYTHONPATH", str(Path(offline.__file__).parent), prepend=os.pathsep)
        yield path


@pytest.fixture(autouse=True)
def _only_loopback(strays):
    """Presets and the catalogue of boundaries name real hosts, and a runner swallows errors."""
    yield
    if hosts := sorted(set(strays.read_text().split())):
        strays.write_text("")
        pytest.fail(f"It tried to reach {', '.join(hosts)}. Point it at loopback, or at a mirror.")


class Cluster:
    def __init__(self, local):
        self.local = local
        self._names = itertools.count()

    def admin(self, statement):
        with Database(self.local.url("postgres")).connect() as connection:
            connection.execute(statement)

    def database(self, template="capstore"):
        name = f"test_{next(self._names)}"
        self.admin(f"CREATE DATABASE {name} TEMPLATE {template}")
        return name

    def store(self):
        return capstore.connect(self.local.url(self.database()))


@pytest.fixture(scope="session")
def cluster():
    with tempfile.TemporaryDirectory() as home:
        local = LocalStore(Path(home))
        local.start()
        try:
            made = Cluster(local)
            # Tests that crash a server have a cluster of their own.
            made.admin("ALTER SYSTEM SET fsync = off")
            made.admin("ALTER SYSTEM SET full_page_writes = off")
            # Tests make thousands of connections, and each would load PostGIS and its libraries.
            made.admin("ALTER SYSTEM SET shared_preload_libraries = 'postgis-3'")
            local.stop()
            local.start()
            capstore.connect(local.url(), upgrade=True)
            yield made
        finally:
            local.stop("immediate")


@pytest.fixture
def store(cluster):
    name = cluster.database()
    yield capstore.connect(cluster.local.url(name))
    cluster.admin(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def own_cluster(tmp_path, monkeypatch):
    """A local store that the test may stop and crash. Not yet created."""
    monkeypatch.setenv("CAPSTORE_HOME", str(tmp_path / "home"))
    local = LocalStore()
    yield local
    local.stop("immediate")


@pytest.fixture(scope="session")
def shared():
    need(SHARED.is_dir(), "the reference material in ../shared is not there")
    return SHARED


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    """Gives the release of a version: `releases("0.2.0").run("status")`."""
    return cache(lambda version: released.check_out(version, tmp_path_factory.mktemp("release")))


@pytest.fixture(scope="module", params=released.COMMITS)
def release(request, releases):
    """Each release in turn, or those that a test names by indirect parametrization."""
    return releases(request.param)


@pytest.fixture(scope="session")
def samples(cluster):
    """The sample alerts. Tests only read the session's stores."""
    store = cluster.store()
    store.ingest(SAMPLES)
    store.load_geocodes(SAMPLES.parent / "boundaries.geojson", scheme="SAMPLE", code_field="code")
    return store


@pytest.fixture(scope="session")
def met(cluster, shared):
    store = cluster.store()
    assert str(store.ingest(MET_ARCHIVE)) == "5,059 stored, 0 duplicate, 0 conflict, 0 rejected"
    return store


@pytest.fixture(scope="session")
def world(cluster, shared):
    store = cluster.store()
    store.ingest(WORLD, SAMPLES)
    for scheme in ("SAME", "EMMA_ID"):
        store.load_geocodes(shared / "geocodes" / f"{scheme}.zip", scheme=scheme, code_field="code")
    return store


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    with watched(browser) as opened:
        yield opened
