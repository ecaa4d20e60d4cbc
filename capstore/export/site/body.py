"""Every element of an alert, for a reader.

assets/cap.xsl shows a CAP file in the same way, and a test holds the two together. Its tables are
read from there. Running the stylesheet itself would take longer than all the rest of an export.
"""

import re
from collections.abc import Iterable
from datetime import datetime, tzinfo
from html import escape

from lxml import etree
from markupsafe import Markup

from capstore.export.site import bundle
from capstore.times import readable

# An element's name, the element, and its text.
Child = tuple[str, etree._Element, str]


def _table(name: str) -> list[str]:
    sheet = etree.fromstring(bundle.content("cap.xsl"))
    (variable,) = sheet.iterfind(f"{{*}}variable[@name='{name}']")
    return re.findall(r"\|([^|\n']+)", variable.get("select") or variable.text or "")


_LABELS = dict(item.split("=") for item in _table("labels"))
_FACTS, _PROSE, _LINKS, _TIMES, _RIGHT_TO_LEFT = (
    set(_table(name)) for name in ("facts", "prose", "links", "times", "right-to-left")
)


def body(cap: bytes, zone: tzinfo) -> Markup:
    children = _children(etree.fromstring(cap, etree.XMLParser(huge_tree=True)))
    infos = [_children(element) for name, element, _ in children if name == "info"]
    html = ['<div class="cap">']
    if len(infos) > 1:
        html.append('<nav class="languages" aria-label="Languages and parts">')
        html += (f'<a href="#info-{at}">{_language(info)}</a>' for at, info in enumerate(infos, 1))
        html.append("</nav>")
    html += (_info(info, at, zone) for at, info in enumerate(infos, 1))
    about = _list((child for child in children if child[0] != "info"), zone)
    html.append(f'<section class="panel"><h2>About this message</h2>{about}</section></div>')
    return Markup("".join(html))


def _children(parent: etree._Element) -> list[Child]:
    return [(str(child.tag).rpartition("}")[2], child, child.text or "") for child in parent]


def _texts(children: list[Child], wanted: str) -> list[str]:
    return [escape(text) for name, _, text in children if name == wanted]


def _inside(children: list[Child], wanted: str) -> list[Child]:
    return [each for name, element, _ in children if name == wanted for each in _children(element)]


def _language(info: list[Child]) -> str:
    return " ".join("".join(_texts(info, "language")).split()) or "en-US"


def _info(info: list[Child], position: int, zone: tzinfo) -> str:
    language, areas = _language(info), _inside(info, "area")
    direction = "rtl" if language.partition("-")[0].lower() in _RIGHT_TO_LEFT else "auto"
    heading = "".join(_texts(info, "headline") or _texts(info, "event"))
    prose = f'<p class="areas">{" · ".join(_texts(areas, "areaDesc"))}</p>' if areas else ""
    for name in "description", "instruction":
        prose += "".join(f'<p class="{name}">{text}</p>' for text in _texts(info, name))
    facts = [child for child in info if child[0] in _FACTS] + _inside(info, "resource")
    codes = [child for child in info if child[0] not in _FACTS and child[0] not in _PROSE] + areas
    return (
        f'<section class="panel info" id="info-{position}">'
        f'<div lang="{language}" dir="{direction}"><h2>{heading}</h2>{prose}</div>'
        f"{_list(facts, zone)}<details><summary>Codes and coordinates</summary>"
        f"{_list(codes, zone)}</details></section>"
    )


def _list(children: Iterable[Child], zone: tzinfo) -> str:
    rows = [
        f"<dt>{_LABELS.get(child[0], child[0])}</dt><dd><bdi>{_value(*child, zone)}</bdi></dd>"
        for child in children
    ]
    return f"<dl>{''.join(rows)}</dl>"


def _value(name: str, element: etree._Element, text: str, zone: tzinfo) -> str:
    if len(element):
        label, value = element
        return f"<b>{escape(label.text or '')}</b> {escape(value.text or '')}"
    # Only web addresses become links: any other scheme could run a script.
    if name in _LINKS and text.strip().lower().startswith(("http://", "https://")):
        return f'<a href="{escape(text.strip())}" rel="nofollow noopener">{escape(text)}</a>'
    if name in _TIMES:
        return f'<time datetime="{escape(text)}">{escape(_in_zone(text, zone))}</time>'
    return escape(text)


def _in_zone(text: str, zone: tzinfo) -> str:
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        return text
    return readable(instant, zone) if instant.tzinfo else text
