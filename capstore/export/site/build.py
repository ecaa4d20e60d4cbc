"""Writing the site: a CAP file and a page for each alert, the layers, the feeds and the index."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

from capstore.common.text import xml_bytes
from capstore.export import atom, rss
from capstore.export.feed import Channel, FeedItem, write_feed
from capstore.export.job import ExportJob
from capstore.export.site.folder import SiteFolder, put_file, site_folder
from capstore.export.site.helper import PageWriter, Setup, files_of
from capstore.export.site.layer import stacked
from capstore.geocodes.needs import credits
from capstore.query.chain_stories import chain_stories, uncertainly_placed
from capstore.query.chains import chains
from capstore.query.endings import endings
from capstore.query.features import Flattener, LayerFeature
from capstore.query.matches import MatchedAlert
from capstore.query.pinned import Pinned, end_states
from capstore.query.sources import any_in_use
from capstore.web import basemap, bundle, gazetteer, maps
from capstore.web.ground import Ground
from capstore.web.pages import OPEN_STREET_MAP, history


def write(job: ExportJob) -> None:
    with site_folder(Path(str(job.output))) as folder:
        _Site(replace(job, selection=Pinned(job.selection)), folder).build()


class _Site:
    def __init__(self, job: ExportJob, folder: SiteFolder) -> None:
        self.job = job
        self.folder = folder
        selection, conditions = job.selection, job.selection.conditions
        self.endings = list(endings(selection))
        self.with_page = {group[0].cap_alert_id for group in selection.groups()}
        self.with_page |= {alert_id for chunk in self.endings for alert_id in chunk.ids}
        self.chains = chains(selection, list(self.with_page))
        self.map = maps.MapData(end_states(selection, list(self.with_page)))
        self.uncertain = uncertainly_placed(selection, self.with_page)
        self.credits = {"credits": credits(selection.connection)}
        options = replace(job.options, tiles=job.options.tiles or OPEN_STREET_MAP)
        root, fixed = Path(str(job.output)), conditions.at is not None
        self.setup = Setup(root, options, conditions.zone, selection.at, fixed)
        self.pages = PageWriter(self.setup, len(self.with_page), job.on_progress)

    def build(self) -> None:
        for name in bundle.names():
            self.folder.claim(f"assets/{name}")
        if basemap.folder() is None:
            self.job.report.notes[basemap.MISSING] += 1
        if gazetteer.towns_file() is None:
            self.job.report.notes[gazetteer.MISSING] += 1
        with self.pages:
            entries = self._write_selected()
            flattener = Flattener(self.job.selection.connection, maps.LAYERS)
            for selected, features in chain.from_iterable(map(flattener.flatten, self.endings)):
                self._write_alert(selected, features)
            self._write_ground()
            self._write_feeds()
        self._write_index(entries)

    def _write_selected(self) -> list[maps.Entry]:
        entries = []
        with (
            stacked(self.folder, "alerts.geojson", "all", self.job.palette) as add_area,
            stacked(self.folder, "events.geojson", "events", self.job.palette) as add_event,
        ):
            layers = {"all": add_area, "events": add_event}
            for selected, features in self.job.flatten(layers, flat=False):
                for feature in features:
                    layers[feature.layer](feature)
                self.job.report.features += len(features)
                entry = self._write_alert(selected, features)
                entries.append(entry | {"words": maps.words(selected)})
                if selected.lead.cap_alert_id in self.uncertain:
                    entries[-1]["uncertain"] = True
        return entries

    def _write_alert(self, selected: MatchedAlert, features: list[LayerFeature]) -> maps.Entry:
        entry = self.map.entry(selected, features)
        for name in files_of(entry["stem"]):
            self.folder.claim(name)
        links = history(*self.chains[selected.lead.cap_alert_id], self.with_page)
        self.pages.add(selected, self.map.alone(entry) | self.credits, links)
        return entry

    def _write_ground(self) -> None:
        connection = self.job.selection.connection
        boxes = [shape["box"] for shape in self.map.shapes]
        for name, content in Ground(connection).site_scripts(connection, boxes).items():
            put_file(self.folder.claim(f"assets/{name}"), content)

    def _write_feeds(self) -> None:
        """Both from one reading of the alerts, which is most of the work."""
        with self.folder.stream("rss.xml") as rss_file, self.folder.stream("atom.xml") as atom_file:

            def start(channel: Channel) -> str:
                rss_file.write(xml_bytes(rss.SYNTAX.start(replace(channel, file_name="rss.xml"))))
                return atom.SYNTAX.start(channel)

            def entry(item: FeedItem) -> str:
                self.pages.catch_up()
                rss_file.write(xml_bytes(rss.SYNTAX.entry(item)))
                return atom.SYNTAX.entry(item)

            both = atom.SYNTAX._replace(start=start, entry=entry)
            write_feed(self.job, both, atom_file, "atom.xml", site=True)
            rss_file.write(rss.SYNTAX.end.encode())
            # The feeds take their places as this block ends, and must not link to missing files.
            self.pages.finish()

    def _write_index(self, entries: list[maps.Entry]) -> None:
        selection = self.job.selection
        conditions = selection.conditions
        # A part of the archive, such as last year's, can't tell what is in force now.
        has_now = conditions.is_live or not (conditions.content or conditions.when)
        data = {
            "shapes": self.map.shapes,
            "alerts": entries,
            # Tests and exercises count as in force only on a site that asked for them.
            "anyStatus": bool(selection.conditions.status),
            "partial": bool(selection.conditions.when),
            # A quiet day is no archive, so the map opens on now.
            "live": has_now and any_in_use(selection.connection),
            "stories": chain_stories(selection, {entry["chain"] for entry in entries} - {None}),
            **self.credits,
        }
        with self.folder.stream("index.html") as file:
            file.writelines(text.encode() for text in self.setup.pages().index(selection.at, data))
