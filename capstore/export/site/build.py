"""Writing the site: a CAP file and a page for each alert, the layers, the feeds and the index."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from pathlib import Path

from capstore.export import atom, rss
from capstore.export.feed import write_feed
from capstore.export.geojson import Collection
from capstore.export.job import Job
from capstore.export.site import basemap, bundle, maps
from capstore.export.site.folder import Folder, site_folder
from capstore.export.site.pages import OPEN_STREET_MAP, Pages, cap_file
from capstore.query.chains import chains
from capstore.query.endings import endings
from capstore.query.features import Feature, Flattener
from capstore.query.pinned import Pinned, end_states
from capstore.query.selected import Selected

# Pages that may wait for the writing thread. Each holds a whole alert in memory.
_WAITING = 16


def write(job: Job) -> None:
    with site_folder(Path(str(job.output))) as folder, ThreadPoolExecutor(1) as thread:
        _Site(replace(job, selection=Pinned(job.selection)), folder, thread).build()


class _Site:
    def __init__(self, job: Job, folder: Folder, thread: ThreadPoolExecutor) -> None:
        self.job = job
        self.folder = folder
        self.thread = thread
        self.writing: deque[Future[None]] = deque()
        selection, criteria = job.selection, job.selection.criteria
        self.endings = list(endings(selection))
        self.with_page = {group[0].cap_alert_id for group in selection.groups()}
        self.with_page |= {alert_id for chunk in self.endings for alert_id in chunk.ids}
        self.chains = chains(selection, list(self.with_page))
        self.map = maps.MapData(end_states(selection, list(self.with_page)))
        options = replace(job.options, tiles=job.options.tiles or OPEN_STREET_MAP)
        self.pages = Pages(options, criteria.zone, fixed=criteria.at is not None)

    def build(self) -> None:
        for name in bundle.names():
            self.folder.put(f"assets/{name}", bundle.content(name))
        if basemap.folder() is None:
            self.job.report.notes[basemap.MISSING] += 1
        entries = self._write_selected()
        flattener = Flattener(self.job.selection.connection, maps.LAYERS)
        for selected, features in chain.from_iterable(map(flattener.flatten, self.endings)):
            self._write_alert(selected, features)
        while self.writing:
            self.writing.popleft().result()
        for name, syntax in ("rss.xml", rss.SYNTAX), ("atom.xml", atom.SYNTAX):
            with self.folder.stream(name) as file:
                write_feed(self.job, syntax, file, name, site=True)
        self._write_index(entries)

    def _write_selected(self) -> list[maps.Entry]:
        entries = []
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
                entry = self._write_alert(selected, features)
                entries.append(entry | {"words": maps.words(selected)})
            for collection in layers.values():
                collection.close()
        return entries

    def _write_alert(self, selected: Selected, features: list[Feature]) -> maps.Entry:
        entry = self.map.entry(selected, features)
        self.writing.append(self.thread.submit(self._write_page, selected, self.map.alone(entry)))
        if len(self.writing) > _WAITING:
            self.writing.popleft().result()
        return entry

    def _write_page(self, selected: Selected, data: maps.Entry) -> None:
        name, cap = data["alerts"][0]["stem"], cap_file(selected)
        self.folder.put(f"cap/{name}.xml", cap)
        links, at = self.chains[selected.lead.cap_alert_id], self.job.selection.at
        page = self.pages.alert(selected, self.pages.body(cap), data, links, at, self.with_page)
        self.folder.put(f"alerts/{name}.html", page)

    def _write_index(self, entries: list[maps.Entry]) -> None:
        selection = self.job.selection
        data = {
            "shapes": self.map.shapes,
            "alerts": entries,
            # Tests and exercises count as in force only on a site that asked for them.
            "anyStatus": bool(selection.criteria.status),
            "partial": bool(selection.criteria.when),
        }
        with self.folder.stream("index.html") as file:
            file.writelines(text.encode() for text in self.pages.index(selection.at, data))
