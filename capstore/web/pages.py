"""The map's page and each alert's, for the exported site and the server."""

import hashlib
from collections.abc import Container, Iterator
from datetime import UTC, datetime, timezone, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import jinja2
from markupsafe import Markup, escape

from capstore.cap.file_names import alert_stem
from capstore.cap.to_xml import write_alert
from capstore.common.palette import BY_LEVEL, BY_SEVERITY, ENDED_COLOUR, palette_named
from capstore.common.times import readable
from capstore.query import folding
from capstore.query.chains import ChainMember
from capstore.query.matches import MatchedAlert
from capstore.query.reasons import reason_key
from capstore.query.titles import title
from capstore.web import basemap, bundle, gazetteer, maps, wording
from capstore.web.body import body

OPEN_STREET_MAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
# A page lists this many messages of its chain on each side of its own, and counts the rest.
_CHAIN_REACH = 25


class History(NamedTuple):
    # Each message, with the stem of its page if it has one.
    links: list[tuple[ChainMember, str | None]]
    earlier: int
    later: int


def history(
    chain: list[ChainMember], position: int, with_page: Container[int] | None = None
) -> History:
    start, end = max(0, position - _CHAIN_REACH), position + _CHAIN_REACH + 1
    links = [
        (item, _stem(item) if with_page is None or item.cap_alert_id in with_page else None)
        for item in chain[start:end]
    ]
    return History(links, start, max(0, len(chain) - end))


@lru_cache(1024)
def _stem(message: ChainMember) -> str:
    return alert_stem(message.sender, message.identifier, message.timestamp, message.variant)


def cap_file(selected: MatchedAlert) -> bytes:
    return write_alert(selected.alert, stylesheet="../assets/cap.xsl")


class PageOptions(Protocol):
    """The options of `export site` and `serve` that the pages show."""

    @property
    def title(self) -> str | None: ...

    @property
    def tiles(self) -> str | None: ...

    @property
    def attribution(self) -> str | None: ...

    @property
    def palette(self) -> str | None: ...


class Pages:
    """`fixed` pages are as at a chosen time. Others keep time, so nothing outstays its expiry."""

    def __init__(
        self, options: PageOptions, zone: tzinfo, *, served: bool = False, fixed: bool = False
    ) -> None:
        self._zone = zone
        self._palette = palette = palette_named(options.palette)
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
            undefined=jinja2.StrictUndefined,
        )
        templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
        templates.filters["when"] = lru_cache(1024)(self._time)
        settings = {
            "tiles": None if options.tiles == "none" else options.tiles,
            "attribution": options.attribution,
            "coasts": basemap.folder() is not None,
            "towns": gazetteer.towns_file() is not None,
            "units": maps.UNITS_PER_DEGREE,
            "palette": palette.name,
            "styles": {name: style._asdict() for name, style in palette.styles.items()},
            "opacity": palette.opacity,
            "severities": list(BY_SEVERITY.styles),
            "levels": dict.fromkeys(BY_LEVEL.styles, ""),
            "endedColour": ENDED_COLOUR,
            "letters": folding.PLAIN_LETTERS,
            "marks": folding.MARKS,
            "zone": _zone_name(zone),
            "served": served,
            "fixed": fixed,
        }
        digest = hashlib.sha256(bundle.content("site.js") + bundle.content("site.css"))
        templates.globals.update(
            site_title=options.title,
            say=wording.say,
            coded=wording.coded,
            label=wording.label,
            option=wording.option,
            settings=settings,
            settings_json=templates.call_filter("tojson", settings),
            styles=palette.styles,
            # In the assets' URLs, so that a new page never gets an old script from a cache.
            version=digest.hexdigest()[:8],
        )
        self._alert, self._index = map(templates.get_template, ("alert.html", "index.html"))

    def index(self, at: datetime | None, data: dict[str, Any]) -> Iterator[str]:
        return self._index.generate(root="", at=at, data=data)

    def alert(
        self,
        selected: MatchedAlert,
        data: maps.Entry,
        chain: History,
        at: datetime,
    ) -> bytes:
        alert, lead = selected.alert, selected.lead
        # The page's heading is that of the info that the map draws on top.
        peers = (match for match in selected.all_matches if match.state == lead.state)
        top = max([lead, *peers], key=self._palette.rank)
        info = selected.info(top)
        return self._alert.render(
            root="../",
            at=at,
            stem=data["alerts"][0]["stem"],
            title=title(selected, top),
            language=top.language,
            severity=BY_SEVERITY.value(top),
            level=BY_LEVEL.value(top),
            grade=self._palette.value(top),
            state=maps.shown(selected, lead.state),
            status=alert.status,
            sender=(info and info.sender_name) or alert.sender,
            reason=self._reason(selected),
            is_over=max(match.ends_at for match in selected.matches) <= datetime.now(UTC),
            body=body(alert, self._zone),
            chain=chain.links,
            earlier=chain.earlier,
            later=chain.later,
            data=data,
        ).encode()

    def _time(self, instant: datetime, name: str = "") -> Markup:
        """The script shows these in the reader's zone."""
        exact = instant.isoformat(timespec="seconds")
        start = f'<time id="{name}"' if name else "<time"
        return Markup(f'{start} datetime="{exact}">{escape(readable(instant, self._zone))}</time>')

    def _reason(self, selected: MatchedAlert) -> Markup:
        return wording.say(
            f"reason.{reason_key(selected)}",
            start=self._time(selected.lead.starts_at),
            end=self._time(selected.lead.ends_at),
            kind=wording.coded(selected.alert.msg_type),
            status=wording.coded(selected.alert.status),
        )


def _zone_name(zone: tzinfo) -> str:
    """As a browser knows it."""
    if isinstance(zone, timezone):
        return zone.tzname(None).removeprefix("UTC") or "UTC"
    return str(zone)
