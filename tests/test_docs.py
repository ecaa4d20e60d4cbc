"""The docs' commands and code are run, in order, against the sample alerts."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import capstore
from capstore.db import binaries
from capstore.db.local import LocalStore
from tests.support.places import ROOT, SAMPLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .*? -->\n)?```(sh|sql|python)\n((?s:.*?))```")


def blocks(page):
    return [(kind, code) for skip, kind, code in BLOCK.findall(page.read_text()) if not skip]


@contextmanager
def sample_store(folder):
    local = LocalStore(folder / "home")
    local.start()
    store = capstore.connect(local.url(), upgrade=True)
    store.ingest(SAMPLES)
    store.load_geocodes(SAMPLES.parent / "boundaries.geojson", scheme="SAMPLE", code_field="code")
    try:
        yield local
    finally:
        local.stop("immediate")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    with sample_store(tmp_path_factory.mktemp("docs")) as local:
        yield local


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, home, tmp_path):
    run_examples(page, home, tmp_path)


def run_examples(page, home, tmp_path):
    shutil.copytree(SAMPLES.parent, tmp_path / "seed_data")
    path = [str(Path(sys.executable).parent), str(binaries.find().folder), os.environ["PATH"]]
    env = os.environ | {"CAPSTORE_HOME": str(home.home), "PATH": os.pathsep.join(path)}
    commands = {
        "sh": ["bash", "-eo", "pipefail", "-c"],
        "sql": ["psql", "-XqAt", "-F", " | ", "-v", "ON_ERROR_STOP=1", home.url(), "-c"],
        "python": [sys.executable, "-c"],
    }
    for kind, code in blocks(page):
        home.start()
        result = subprocess.run(
            [*commands[kind], code], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert result.returncode == 0, f"{code}\n{result.stderr}"
        # A query's expected rows follow it as comments.
        if expected := re.findall(r"^-- (.*)", code, re.MULTILINE):
            assert result.stdout.splitlines() == expected


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "scripts" / "reference.py"))["pages"]().items():
        assert path.read_text() == text, "Run: python scripts/reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs
