"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
import runpy
from contextlib import nullcontext

import pytest

from tests.support import county
from tests.support.manual import Reader, blocks, matches, reset, sample_store
from tests.support.places import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# For a page that needs servers: a context manager that takes the `Reader`.
SCENES = {"county.md": county.scene}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    with sample_store(tmp_path_factory.mktemp("docs")) as local:
        yield local


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, home, tmp_path):
    reset(home, page)
    reader = Reader(home, tmp_path)
    with SCENES.get(page.name, nullcontext)(reader):
        reader.follow(page)


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("a 1\nb 2\nc", True),
        ("a ...\n...", True),
        ("...\na 1\n...\nc", True),
        ("", False),
        ("a 1\nb 2", False),
        ("a ...\nc", False),
        ("a .\n...", False),
        ("b 2\na 1\n...", False),
    ],
)
def test_only_an_ellipsis_stands_for_other_output(shown, is_true):
    assert matches(shown, "a   1\n\nb 2\nc\n") is is_true


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "scripts" / "reference.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "Run: python scripts/reference.py"


def test_the_page_of_symptoms_quotes_real_messages():
    texts = (path.read_text(encoding="utf-8") for path in (ROOT / "capstore").rglob("*.py"))
    # A long message is several literals, each on its own line.
    source = re.sub(r'"\n\s*f?"', "", "".join(texts))
    page = (ROOT / "docs/symptoms.md").read_text(encoding="utf-8").partition("## Messages")[2]
    quoted = re.findall("`(.*?)`", "".join(re.findall(r"(?m)^\| (`.*?`) \|", page)))
    pieces = [piece.strip() for message in quoted for piece in message.split("...")]
    assert len(pieces) > 25
    assert [piece for piece in pieces if piece not in source] == []


def assert_exists(target, anchor):
    assert target.exists()
    if anchor:
        prose = re.sub(r"(?ms)^```.*?^```", "", target.read_text(encoding="utf-8"))
        headings = re.findall(r"(?m)^#+ (.*)", prose)
        slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
        assert anchor in slugs, f"{target.name} has no heading for #{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        assert_exists(page.parent / name if name else page, anchor)


def test_the_pages_that_the_source_names_exist():
    folders = [ROOT / name for name in ("capstore", "examples", "scripts", "benchmarks")]
    files = [ROOT / "Dockerfile", *(path for folder in folders for path in folder.rglob("*"))]
    named = {
        found
        for path in files
        if path.is_file() and path.suffix != ".pyc"
        for found in re.findall(rb"\b(docs/[\w-]+\.md)#?([\w-]*)", path.read_bytes())
    }
    assert named
    for name, anchor in named:
        assert_exists(ROOT / name.decode(), anchor.decode())
