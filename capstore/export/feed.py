"""Feed items, the same for RSS and Atom."""

import hashlib
import heapq
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from operator import attrgetter
from typing import IO, Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.cap.file_names import stem
from capstore.common.cache import RenderCache
from capstore.common.text import xml_bytes, xml_text
from capstore.db.connection import array
from capstore.export.job import ExportJob
from capstore.export.output import writing
from capstore.export.shapes import lat_lon, members
from capstore.geo import globe
from capstore.query.endings import endings, withdrawals
from capstore.query.features import Flattener, LayerFeature
from capstore.query.matches import Chunk, MatchedAlert
from capstore.query.sorting import NEWEST_FIRST
from capstore.query.titles import title
from capstore.query.versions import versions

NAMESPACES = (
    'xmlns:georss="http://www.georss.org/georss" xmlns:cap="urn:oasis:names:tc:emergency:cap:1.2"'
)
# A larger ring is given as its box, to keep a feed small. The CAP file has the real shape.
_MOST_VERTICES = 500
# OFFSET 0 keeps the subquery apart, so that it runs through an index for each alert.
_REUSED = """
SELECT a.cap_alert_id FROM cap.cap_alert a
WHERE a.cap_alert_id = ANY (%s) AND EXISTS (
    SELECT FROM cap.cap_alert b
    WHERE b.identifier = a.identifier AND b.variant = 0
      AND (b.sent, b.message_key) < (a.sent, a.message_key)
      AND {visible}
    OFFSET 0)
"""


@dataclass(frozen=True)
class Channel:
    title: str
    # Empty, or ending in a slash.
    base_url: str
    # The feed's own name under base_url, if that is known.
    file_name: str | None
    # When it last changed, by its own items: the clock would make equal data give different bytes.
    updated: datetime


@dataclass(frozen=True)
class FeedItem:
    guid: str
    title: str
    description: str
    sender: str
    email: bool
    categories: list[str]
    sent: datetime
    language: str | None
    cap_link: str
    page_link: str | None
    # GeoRSS and CAP elements, as XML.
    extensions: str


class Syntax(NamedTuple):
    start: Callable[[Channel], str]
    entry: Callable[[FeedItem], str]
    end: str
    # Tells that the item with a guid was withdrawn at a time, if the format can.
    withdrawal: Callable[[str, datetime], str] | None = None


class _Entries(NamedTuple):
    """What one alert adds to a feed."""

    # Its items, or in a cache their bytes.
    texts: list[Any]
    sent: datetime
    status: str


def write_feed(
    job: ExportJob,
    syntax: Syntax,
    file: IO[bytes],
    name: str | None,
    site: bool,
    cache: RenderCache[Any, Any] | None = None,
) -> int:
    """Gives the number of items. On a site, items link to their pages too."""
    base = job.options.base_url.rstrip("/") + "/" if job.options.base_url else ""
    feed = _Feed(job, syntax, base, site)
    streams = feed.selected(cache), feed.made(endings(job.selection), ending=True)
    listed = (
        item for item in heapq.merge(*streams, key=attrgetter("sent"), reverse=True) if item.texts
    )
    first = next(listed, None)
    withdrawn = withdrawals(job.selection) if syntax.withdrawal else []
    times = [item.at for item in withdrawn[:1]] + ([first.sent] if first else [])
    updated = max(times, default=datetime.fromtimestamp(0, UTC))
    file.write(xml_bytes(syntax.start(Channel(job.options.title or "Alerts", base, name, updated))))
    count = 0
    for texts, _, status in chain([first], listed) if first else ():
        if not site:
            job.count(status)
        for text in texts:
            count += 1
            file.write(text if isinstance(text, bytes) else xml_bytes(syntax.entry(text)))
    reused = _reused(job, [item.cap_alert_id for item in withdrawn])
    for alert_id, identifier, sender, sent, at, variant in withdrawn:
        if syntax.withdrawal and job.options.layer != "events":
            guid = _guid(identifier, sender, sent, variant, alert_id in reused)
            file.write(xml_bytes(syntax.withdrawal(guid, at)))
    file.write(syntax.end.encode())
    return count


@dataclass
class _Feed:
    job: ExportJob
    syntax: Syntax
    base: str
    site: bool

    def selected(self, cache: RenderCache[Any, Any] | None) -> Iterator[_Entries]:
        """Newest first. A feed of one moment is asked for again and again, and changes little."""
        selection, conditions = self.job.selection, self.job.selection.conditions
        is_whole_moment = conditions.is_live and conditions.limit is None
        rows = versions(selection, NEWEST_FIRST) if cache and is_whole_moment else None
        if cache is None or rows is None:
            return self.made(selection.chunks(newest_first=True, flat=True))

        def written(keys: list[Any]) -> Iterator[_Entries]:
            for alert in self.made(selection.chunks_among([key[0] for key in keys], NEWEST_FIRST)):
                yield alert._replace(texts=[xml_bytes(self.syntax.entry(x)) for x in alert.texts])

        reused = _reused(self.job, [row[0] for row in rows])
        # A server's readers differ in these, and a stranger chooses their length.
        asked = repr((self.syntax.end, self.base, conditions.languages))
        form = hashlib.sha256(asked.encode()).digest()
        keys = [(alert_id, version, alert_id in reused, form) for alert_id, version, _ in rows]
        return cache.reusing(keys, written)

    def made(self, chunks: Iterable[Chunk], *, ending: bool = False) -> Iterator[_Entries]:
        events = self.job.options.layer == "events"
        flattener = Flattener(self.job.selection.connection, ["events" if events else "all"])
        for chunk in chunks:
            reused = _reused(self.job, chunk.ids)
            for selected, features in flattener.flatten(chunk):
                alert = selected.alert
                is_reused = selected.lead.cap_alert_id in reused
                guid = _guid(
                    alert.identifier, alert.sender, alert.sent.text, alert.variant, is_reused
                )
                places = _event_places(features) if events else [("", _outline(features))]
                items = [
                    _item(selected, guid + suffix, place, self.base, self.site)
                    for suffix, place in places or ([("", None)] if ending else [])
                ]
                yield _Entries(items, alert.sent.instant, alert.status)


def _reused(job: ExportJob, ids: list[int]) -> set[int]:
    query = _REUSED.format(visible=job.selection.conditions.visible("b"))
    return {row[0] for row in job.selection.connection.execute(query, [array(ids)])}


def _guid(identifier: str, sender: str, sent: str, variant: int, is_reused: bool) -> str:
    """A reader drops an item whose guid it has seen, and so would miss an update."""
    if variant:
        return f"{sender},{identifier},{sent},{variant}"
    return f"{sender},{identifier},{sent}" if is_reused else identifier


def _event_places(features: list[LayerFeature]) -> list[tuple[str, Geometry | None]]:
    """Each language repeats the locations, and each is listed once."""
    first = {feature.geometry: feature for feature in reversed(features)}
    return [
        (f"#{feature.match.info_id}.{feature.parameter_id}", feature.geometry)
        for feature in features
        if first[feature.geometry] is feature
    ]


def _outline(features: list[LayerFeature]) -> Geometry | None:
    shapes = {item.geometry_key: item.geometry for item in features if item.geometry is not None}
    if len(shapes) > 1:
        return shapely.GeometryCollection(list(shapes.values()))
    return next(iter(shapes.values()), None)


def _item(
    selected: MatchedAlert, guid: str, place: Geometry | None, base: str, site: bool
) -> FeedItem:
    alert, info = selected.alert, selected.info(selected.lead)
    values = {"status": alert.status, "msgType": alert.msg_type, "references": alert.references}
    if info:
        values |= {
            "event": info.event,
            "severity": info.severity,
            "areaDesc": selected.area_names(),
        }
        values["expires"] = info.expires.text if info.expires else None
    extensions = [
        f"<cap:{name}>{xml_text(text)}</cap:{name}>" for name, text in values.items() if text
    ]
    name = stem(alert)
    return FeedItem(
        guid=guid,
        title=title(selected),
        description=(info and info.description) or alert.note or title(selected),
        sender=alert.sender,
        email=bool(re.fullmatch(r"[\w.+-]+@[\w-]+(\.[\w-]+)+", alert.sender, re.ASCII)),
        categories=list(dict.fromkeys(info.categories)) if info else [],
        sent=alert.sent.instant,
        language=info.language if info else None,
        cap_link=f"{base}{'cap/' if site else ''}{name}.xml",
        page_link=f"{base}alerts/{name}.html" if site else None,
        extensions="\n  ".join(extensions + ([] if place is None else [_georss(place)])),
    )


def _georss(geometry: Geometry) -> str:
    """GeoRSS Simple has one shape for each item, so several are given as their box."""
    if geometry.geom_type == "MultiPolygon":
        parts = members(geometry)
    else:
        parts = [part for dimension in (0, 1, 2) for part in globe.parts(geometry, dimension)]
    if len(parts) == 1 and shapely.get_num_coordinates(parts[0]) <= _MOST_VERTICES:
        dimension = shapely.get_dimensions(parts[0])
        name = ("point", "line", "polygon")[dimension]
        text = lat_lon(getattr(parts[0], "exterior", parts[0]))
    else:
        bounds = shapely.bounds(parts)
        wests, souths, easts, norths = bounds.T
        west, east = wests.min(), easts.max()
        # Over the antimeridian the box runs from the eastern parts to the western.
        if east - west > 300 and ((wests > 0) | (easts < 0)).all():
            west, east = wests[wests > 0].min(), easts[easts < 0].max()
        name, text = "box", f"{souths.min()} {west} {norths.max()} {east}"
    return f"<georss:{name}>{text}</georss:{name}>"


def export_feed(job: ExportJob, syntax: Syntax) -> None:
    with writing(job.output) as file:
        job.report.features = write_feed(job, syntax, file, None, False, job.cache)
    if job.report.features and not job.options.base_url:
        job.report.notes["With no --base-url, the link to the CAP file is relative"] += (
            job.report.features
        )
