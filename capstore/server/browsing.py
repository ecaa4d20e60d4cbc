"""OGC API Features for someone with a browser: each document as a plain page."""

from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from capstore.common.text import counted
from capstore.common.times import readable
from capstore.export.values import plain
from capstore.query.features import LayerFeature, fields
from capstore.query.paging import Key
from capstore.server.replies import HTML, Call, Reply

Links = list[dict[str, str]]

_TEMPLATE = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
).get_template("browsing.html")
_STYLE = Path(__file__).with_suffix(".css")


class Cell(NamedTuple):
    text: object
    href: str | None = None


def style(_: Call) -> Reply:
    return Reply(_STYLE.read_bytes(), "text/css; charset=utf-8")


def described(call: Call, title: str, document: dict[str, Any]) -> Reply:
    """A document of the catalogue. Each kind has one list, which becomes the table."""
    heads: tuple[str, ...] = ()
    rows: list[list[Cell]] = []
    if layers := document.get("collections"):
        heads = "Layer", "Holds"
        rows = [[Cell(x["title"], x["links"][0]["href"]), Cell(x["description"])] for x in layers]
    elif properties := document.get("properties"):
        heads = "Field", "Type"
        rows = [[Cell(name), Cell(x.get("format") or x["type"])] for name, x in properties.items()]
    elif classes := document.get("conformsTo"):
        heads, rows = ("Class",), [[Cell(name)] for name in classes]
    links = [item for item in document.get("links", []) if item["rel"] != "self"]
    links.append({"href": call.parameters.query(f="json"), "title": "As JSON", "rel": "alternate"})
    return _page(call, title, document.get("description", ""), heads, rows, links)


def features(
    call: Call, layer: str, page: dict[Key, LayerFeature], matched: int | None, links: Links
) -> Reply:
    heads = "Event", "Level", "State", "Area", "From", "Until", "Language"
    rows = [
        [
            Cell(item.info.event or item.alert.identifier, f"items/{key}"),
            Cell(item.match.level or ""),
            Cell(item.match.state),
            Cell(item.area.description or item.kind or ""),
            Cell(readable(item.match.starts_at, call.zone)),
            Cell(readable(item.match.ends_at, call.zone)),
            Cell(item.match.language),
        ]
        for key, item in page.items()
    ]
    about = counted(len(page), "feature") + (f" of {matched:,}." if matched else ".")
    return _page(call, layer.replace("-", " ").capitalize(), about, heads, rows, links)


def feature(call: Call, item: LayerFeature, links: Links) -> Reply:
    values = ((field.name, plain(field, item)) for field in fields(item.layer))
    rows = [[Cell(name), Cell(value)] for name, value in values if value is not None]
    title = item.info.event or item.alert.identifier
    return _page(call, title, item.area.description or "", ("Field", "Value"), rows, links)


def _page(
    call: Call, title: str, about: str, heads: tuple[str, ...], rows: list[list[Cell]], links: Links
) -> Reply:
    text = _TEMPLATE.render(
        base=call.base,
        site=call.options.title or "Alerts",
        title=title,
        about=about,
        heads=heads,
        rows=rows,
        links=[item for item in links if item["rel"] != "self"],
    )
    return Reply(text.encode(errors="replace"), HTML)
