"""Every element of an alert, for a reader.

assets/cap.xsl shows a CAP file in the same way, and a test holds the two together. Its tables are
read from there. Running the stylesheet itself would take longer than all the rest of an export.
"""

import re
from datetime import datetime, tzinfo

from lxml import etree
from markupsafe import Markup

from capstore.common.times import readable
from capstore.web import bundle

# An element's name, and either its text or a <valueName> and <value>.
_ELEMENT = re.compile(
    r"<(\w+)>(?:([^<]*)</|\s*(<valueName>)([^<]*)</valueName>\s*<value>([^<]*)</value>)"
)
Element = tuple[str, str, str, str, str]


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


def body(cap: bytes, zone: tzinfo) -> Markup:
    """`cap` must be from `write_alert`. Its text is escaped as HTML needs, and stays that way."""
    head, *blocks = cap.decode().split("<info>")
    infos = [_ELEMENT.findall(block) for block in blocks]
    html = ['<div class="cap">']
    if len(infos) > 1:
        html.append('<nav class="languages" aria-label="Languages and parts">')
        html += (f'<a href="#info-{at}">{_language(info)}</a>' for at, info in enumerate(infos, 1))
        html.append("</nav>")
    html += (_info(info, at, zone) for at, info in enumerate(infos, 1))
    about = _list(_ELEMENT.findall(head), zone)
    html.append(f'<section class="panel"><h2>About this message</h2>{about}</section></div>')
    return Markup("".join(html))


def _texts(elements: list[Element], wanted: str) -> list[str]:
    return [element[1] for element in elements if element[0] == wanted]


def _attribute(text: str) -> str:
    return " ".join(text.split()).replace('"', "&quot;")


def _language(info: list[Element]) -> str:
    return _attribute(info[0][1]) if info and info[0][0] == "language" and info[0][1] else "en-US"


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


def _list(elements: list[Element], zone: tzinfo) -> str:
    rows = []
    for name, text, pair, label, value in elements:
        if pair:
            text = f"<b>{label}</b> {value}"
        elif name in _TIMES:
            text = f'<time datetime="{_attribute(text)}">{_in_zone(text, zone)}</time>'
        # Only web addresses become links: any other scheme could run a script.
        elif name in _LINKS and text.strip().lower().startswith(("http://", "https://")):
            text = f'<a href="{_attribute(text)}" rel="nofollow noopener">{text}</a>'
        rows.append(f"<dt>{_LABELS.get(name, name)}</dt><dd><bdi>{text}</bdi></dd>")
    return f"<dl>{''.join(rows)}</dl>"


def _in_zone(text: str, zone: tzinfo) -> str:
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        return text
    return readable(instant, zone) if instant.tzinfo else text
