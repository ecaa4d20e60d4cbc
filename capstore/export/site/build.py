"""Writing the site: a CAP file and a page for each alert, the layers, the feeds and the index."""

import importlib
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from lxml import etree
from markupsafe import Markup

from capstore.cap.write import write_alert
from capstore.export import atom, rss
from capstore.export.feed import write_feed
from capstore.export.geojson import Collection
from capstore.export.job import Job, stem
from capstore.export.output import alert_stem
from capstore.export.palette import ENDED_COLOUR, STYLES
from capstore.export.site.folder import Folder, site_folder
from capstore.export.site.maps import MapData
from capstore.export.titles import title
from capstore.query.endings import endings
from capstore.query.features import Feature, Flattener
from capstore.query.reasons import reason
from capstore.query.selected import Selected
from capstore.states import STATES
from capstore.times import readable

_HERE = Path(__file__).parent
_OSM = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_LEAFLET_FILES = ("leaflet.js", "leaflet.css")
_STATE_LABELS = dict(
    zip(
        STATES,
        (
            *("In force", "Upcoming", "Cancelled", "Replaced", "Withdrawn", "Expired"),
            *("All clear", "Notice"),
        ),
        strict=True,
    )
)
# A page lists this many messages of its chain on each side of its own.
_CHAIN_REACH = 25
_CHAIN = """
SELECT cap_alert_id, sender_identifier, identifier, sent, msg_type_code,
    cap_internal.scope(scope_code) = 'Public'
FROM cap.cap_alert WHERE cap_alert_id = ANY (ARRAY(SELECT cap_internal.chain(ARRAY[%s::bigint])))
ORDER BY sent, message_key
"""


class _Link(NamedTuple):
    sent: datetime
    msg_type: str
    # Of its page, if it has one.
    stem: str | None


def write(job: Job) -> None:
    with site_folder(Path(str(job.output))) as folder:
        _Site(job, folder).build()


class _Site:
    def __init__(self, job: Job, folder: Folder) -> None:
        self.job = job
        self.folder = folder
        selection, options = job.selection, job.options
        self.endings = list(endings(selection))
        self.with_page = {group[0].cap_alert_id for group in selection.groups()}
        self.with_page |= {alert_id for chunk in self.endings for alert_id in chunk.ids}
        self.chains: dict[int, tuple[list[_Link], int]] = {}
        self.to_html = etree.XSLT(
            etree.parse(_HERE / "assets" / "cap.xsl"),
            access_control=etree.XSLTAccessControl.DENY_ALL,
        )
        self.templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(_HERE / "templates"),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        self.templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        self.templates.filters["when"] = lambda time: readable(time, selection.criteria.zone)
        tiles = options.tiles or _OSM
        settings = {
            "tiles": None if tiles == "none" else tiles,
            "attribution": options.attribution,
            "openStreetMap": tiles == _OSM,
            "styles": {name: style._asdict() for name, style in STYLES.items()},
            "endedColour": ENDED_COLOUR,
            "labels": _STATE_LABELS,
            # A site of the present keeps time in the browser, so nothing outstays its expiry.
            "live": selection.criteria.at is None,
        }
        self.templates.globals.update(
            site_title=options.title or "Alerts", settings=settings, styles=STYLES
        )

    def build(self) -> None:
        self._copy_assets()
        overview, rows = MapData(overview=True), []
        with (
            self.folder.stream("alerts.geojson") as areas_file,
            self.folder.stream("events.geojson") as events_file,
        ):
            layers = {
                "all": Collection(areas_file, "all"),
                "events": Collection(events_file, "events"),
            }
            for selected, features in self.job.flatten(layers, flat=False):
                for feature in features:
                    layers[feature.layer].add([feature])
                self.job.report.features += len(features)
                self._write_alert(selected, features)
                rows.append(_row(selected, overview.parts(features, selected.lead.language)))
            for collection in layers.values():
                collection.close()
        flattener = Flattener(self.job.selection.connection, layers)
        for selected, features in chain.from_iterable(map(flattener.flatten, self.endings)):
            self._write_alert(selected, features)
        for name, syntax in ("rss.xml", rss.SYNTAX), ("atom.xml", atom.SYNTAX):
            with self.folder.stream(name) as file:
                write_feed(self.job, syntax, file, name, site=True)
        self._write_index(rows, overview)

    def _copy_assets(self) -> None:
        leaflet = Path(importlib.import_module("xstatic.pkg.leaflet").BASE_DIR)
        for path in chain((_HERE / "assets").iterdir(), map(leaflet.joinpath, _LEAFLET_FILES)):
            self.folder.put(f"assets/{path.name}", path.read_bytes())

    def _write_alert(self, selected: Selected, features: list[Feature]) -> None:
        name, drawing = stem(selected.alert), MapData(overview=False)
        cap = write_alert(selected.alert, stylesheet="../assets/cap.xsl")
        self.folder.put(f"cap/{name}.xml", cap)
        tree = self.to_html(etree.fromstring(cap, etree.XMLParser(huge_tree=True)))
        (body,) = tree.getroot().iterfind("body/main/div")
        row = _row(selected, drawing.parts(features, selected.lead.language))
        links, position = self._chain(selected.lead.cap_alert_id)
        page = self.templates.get_template("alert.html").render(
            root="../",
            row=row,
            reason=reason(selected),
            body=Markup(etree.tostring(body, method="html", encoding="unicode")),
            chain=links[max(0, position - _CHAIN_REACH) : position + _CHAIN_REACH + 1],
            data={"shapes": drawing.shapes, "alerts": [{"parts": row["parts"]}]},
        )
        self.folder.put(f"alerts/{name}.html", page.encode())

    def _chain(self, alert_id: int) -> tuple[list[_Link], int]:
        """An alert's chain, and its own place in it."""
        if alert_id not in self.chains:
            links: list[_Link] = []
            for (
                member,
                sender,
                identifier,
                sent,
                msg_type,
                public,
            ) in self.job.selection.connection.execute(_CHAIN, [alert_id]):
                if (has_page := member in self.with_page) or public:
                    self.chains[member] = links, len(links)
                    name = alert_stem(sender, identifier, sent.timestamp()) if has_page else None
                    links.append(_Link(sent, msg_type, name))
        return self.chains[alert_id]

    def _write_index(self, rows: list[dict[str, Any]], overview: MapData) -> None:
        rows.sort(key=lambda row: min(STATES.index(row["state"]), 2))
        selection = self.job.selection
        parts = [part for row in rows for part in row["parts"]]
        page = self.templates.get_template("index.html").generate(
            root="",
            rows=rows,
            events=sorted({part["event"] for part in parts} - {""}),
            has_locations=any(part["location"] for part in parts),
            generated=datetime.now(UTC),
            at=selection.criteria.at,
            data={
                "shapes": overview.shapes,
                "alerts": [{"parts": row["parts"], "words": row["words"]} for row in rows],
            },
        )
        with self.folder.stream("index.html") as file:
            file.writelines(text.encode() for text in page)


def _row(selected: Selected, parts: list[dict[str, Any]]) -> dict[str, Any]:
    """What the list shows of an alert."""
    alert, lead, info = selected.alert, selected.lead, selected.info(selected.lead)
    parts = [part | {"state": _shown(selected, part["state"])} for part in parts]
    return {
        "stem": stem(alert),
        "title": title(selected),
        "language": lead.language,
        "severity": info.severity if info else "Unknown",
        "state": _shown(selected, lead.state),
        "areas": selected.area_names(),
        "sender": (info and info.sender_name) or alert.sender,
        "sent": alert.sent.instant,
        "period": (lead.starts_at, lead.ends_at) if lead.starts_at < lead.ends_at else None,
        "placed": any(match.footprint_id for match in selected.matches),
        "parts": parts,
        "words": " ".join(dict.fromkeys(" ".join(_texts(selected)).lower().split())),
    }


def _shown(selected: Selected, state: str) -> str:
    """No page may say "All clear" of a warning that was only changed."""
    return "notice" if state == "all_clear" and selected.is_changed() else state


def _texts(selected: Selected) -> Iterator[str]:
    """What the text filter searches, in every language."""
    yield from (selected.alert.identifier, selected.alert.sender, selected.alert.note or "")
    for info in selected.alert.infos:
        yield from filter(None, (info.event, info.headline, info.description, info.sender_name))
        yield from (area.description for area in info.areas)
