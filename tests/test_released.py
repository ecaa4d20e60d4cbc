"""What was written against the released commit still works."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.places import ROOT
from tests.test_docs import blocks, home, run_examples  # noqa: F401

SURFACE = """
import dataclasses, inspect, json, typer.main, capstore, capstore.cli, capstore.models
found = {}
def command(item, name):
    found[name] = []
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


def test_its_commands_options_and_python_names_remain(old_release):
    def surface(folder):
        env = os.environ | {"PYTHONPATH": str(folder)}
        return json.loads(
            subprocess.check_output([sys.executable, "-c", SURFACE], cwd=folder, env=env)
        )

    old, new = surface(old_release), surface(ROOT)
    assert {"capstore export gml --dialect", "Store.ingest(strict)"} < old.keys()
    assert "capstore stats" in new.keys() - old.keys()
    assert {name: new[name][: len(order)] for name, order in old.items() if name in new} == old


@pytest.mark.slow
def test_its_examples_run(old_release, home, tmp_path_factory):  # noqa: F811
    pages = [old_release / "README.md", *sorted((old_release / "docs").glob("*.md"))]
    for page in (runnable := list(filter(blocks, pages))):
        run_examples(page, home, tmp_path_factory.mktemp("page"))
    assert len(runnable) > 10
