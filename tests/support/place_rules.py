"""A record of the code that places alerts. `python -m tests.support.place_rules` renews it."""

import ast
import hashlib
import io
import tokenize
from pathlib import Path

from capstore.db import definitions
from capstore.db.definitions import dependencies
from tests.support.places import ROOT

RECORD = Path(__file__).with_suffix(".txt")
# Whatever these import is watched too, if it is in one of the packages below.
FIRST = ["capstore.derive.places", "capstore.derive.plots", "capstore.conventions.places"]
WATCHED = ("capstore.derive.", "capstore.geo.", "capstore.cap.places", "capstore.cap.holes", *FIRST)
WATCHED += ("capstore.cap.shape_links",)


def path_of(module):
    return ROOT / f"{module.replace('.', '/')}.py"


def modules():
    found, unread = set(), list(FIRST)
    while unread:
        name = unread.pop()
        if name not in found and name.startswith(WATCHED) and path_of(name).exists():
            found.add(name)
            for node in ast.walk(ast.parse(path_of(name).read_text())):
                if isinstance(node, ast.ImportFrom):
                    unread += [node.module, *(f"{node.module}.{x.name}" for x in node.names)]
    return sorted(found)


def code(source):
    """Without comments, docstrings, imports and blank lines, on any version of Python."""
    lines = source.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.COMMENT:
            lines[token.start[0] - 1] = token.line[: token.start[1]]
    for node in ast.walk(ast.parse(source)):
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if is_docstring or isinstance(node, ast.Import | ast.ImportFrom):
            lines[node.lineno - 1 : node.end_lineno] = [""] * (node.end_lineno - node.lineno + 1)
    return "\n".join(line.rstrip() for line in lines if line.strip())


def digests():
    texts = {}
    for path in map(path_of, modules()):
        texts[path.relative_to(ROOT).as_posix()] = code(path.read_text())
        if (path := path.with_suffix(".sql")).exists():
            texts[path.relative_to(ROOT).as_posix()] = "".join(
                dependencies.statements(path.read_text())
            )
    for statement in dependencies.statements(definitions.script()):
        if (name := dependencies.name_of(statement)) == "cap_internal.geo_code_key":
            texts[name] = statement
    return {name: hashlib.sha256(text.encode()).hexdigest()[:12] for name, text in texts.items()}


def recorded():
    return dict(line.split() for line in RECORD.read_text().splitlines())


if __name__ == "__main__":
    RECORD.write_text("".join(f"{name} {digest}\n" for name, digest in digests().items()))
