"""Every element of an alert, for a reader.

assets/cap.xsl shows a CAP file in the same way, and a test holds the two together. Its tables are
read from there. Running the stylesheet itself would take longer than all the rest of an export.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from typing import Any

from lxml import etree
from markupsafe import Markup

from capstore.cap.model import DEFAULT_LANGUAGE, Alert, Pair
from capstore.cap.to_xml import children
from capstore.common.text import xml_bytes, xml_text
from capstore.common.times import readable
from capstore.web import bundle

# An element's name, and its text or its pair.
Element = tuple[str, str | Pair]


def _table(name: str) -> list[str]:
    sheet = etree.fromstring(bundle.content("cap.xsl"))
    (variable,) = sheet.iterfind(f"{{*}}variable[@name='{name}']")
    return re.findall(r"\|([^|\n']+)", variable.get("select") or variable.text or "")


_LABELS = dict(item.split("=") for item in _table("labels"))
_FACTS, _PROSE, _LINKS, _TIMES, _RIGHT_TO_LEFT = (
    set(_table(name)) for name in ("facts", "prose", "links", "times", "right-to-left")
)
_FACTS |= {"resourceDesc", "mimeType", "size", "uri", "derefUri", "digest"}
_SHOWN = _FACTS | _PROSE


def body(alert: Alert, zone: tzinfo) -> Markup:
    infos = [list(_elements(info, "info", alert.version)) for info in alert.infos]
    html = ['<div class="cap">']
    if len(infos) > 1:
        html.append('<nav class="languages" aria-label="Languages and parts">')
        html += (f'<a href="#info-{at}">{_language(info)}</a>' for at, info in enumerate(infos, 1))
        html.append("</nav>")
    html += (_info(info, at, zone) for at, info in enumerate(infos, 1))
    about = _list(_elements(alert, "alert", alert.version), zone)
    html.append(f'<section class="panel"><h2>About this message</h2>{about}</section></div>')
    return Markup(xml_bytes("".join(html)).decode())


def _elements(model: Any, block: str, version: str) -> Iterator[Element]:
    """In CAP's order, with those of areas and resources in their places, and without infos."""
    for name, kind, value in children(model, block, version):
        if kind in ("text", "pair"):
            yield name, value
        elif kind != "info":
            yield from _elements(value, kind, version)


def _texts(elements: list[Element], wanted: str) -> list[str]:
    """Escaped for HTML."""
    return [xml_text(text) for name, text in elements if name == wanted and isinstance(text, str)]


def _attribute(escaped: str) -> str:
    return " ".join(escaped.split()).replace('"', "&quot;")


def _language(info: list[Element]) -> str:
    return _attribute("".join(_texts(info, "language")) or DEFAULT_LANGUAGE)


def _info(info: list[Element], position: int, zone: tzinfo) -> str:
    language = _language(info)
    direction = "rtl" if language.partition("-")[0].lower() in _RIGHT_TO_LEFT else "auto"
    heading = "".join(_texts(info, "headline") or _texts(info, "event"))
    areas = _texts(info, "areaDesc")
    prose = f'<p class="areas">{" · ".join(areas)}</p>' if areas else ""
    for name in "description", "instruction":
        prose += "".join(f'<p class="{name}">{text}</p>' for text in _texts(info, name))
    facts = [element for element in info if element[0] in _FACTS]
    codes = [element for element in info if element[0] not in _SHOWN]
    return (
        f'<section class="panel info" id="info-{position}">'
        f'<div lang="{language}" dir="{direction}"><h2>{heading}</h2>{prose}</div>'
        f"{_list(facts, zone)}<details><summary>Codes and coordinates</summary>"
        f"{_list(codes, zone)}</details></section>"
    )


def _list(elements: Iterable[Element], zone: tzinfo) -> str:
    rows = (
        f"<dt>{_LABELS.get(name, name)}</dt><dd><bdi>{_value(name, value, zone)}</bdi></dd>"
        for name, value in elements
    )
    return f"<dl>{''.join(rows)}</dl>"


def _value(name: str, value: str | Pair, zone: tzinfo) -> str:
    if isinstance(value, Pair):
        return f"<b>{xml_text(value.name)}</b> {xml_text(value.value)}"
    text = xml_text(value)
    if name in _TIMES:
        return f'<time datetime="{_attribute(text)}">{_in_zone(text, zone)}</time>'
    # Only http and https URLs become links: any other scheme could run a script.
    if name in _LINKS and text.strip().lower().startswith(("http://", "https://")):
        return f'<a href="{_attribute(text)}" rel="nofollow noopener">{text}</a>'
    return text


def _in_zone(text: str, zone: tzinfo) -> str:
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        return text
    return readable(instant, zone) if instant.tzinfo else text
