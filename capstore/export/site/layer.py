"""A site's GeoJSON layers, which are drawn in another order than its alerts are listed in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from tempfile import TemporaryFile

from capstore.common.palette import Palette
from capstore.export.geojson import Collection
from capstore.export.site.folder import SiteFolder
from capstore.query.features import LayerFeature


@contextmanager
def stacked(
    folder: SiteFolder, name: str, layer: str, palette: Palette
) -> Iterator[Callable[[LayerFeature], None]]:
    """Takes features in any order. They wait on disk, and are written with the highest last."""
    waiting: list[tuple[int, datetime, int, int]] = []
    with folder.stream(name) as file, TemporaryFile() as spool:
        collection = Collection(file, layer)

        def add(feature: LayerFeature) -> None:
            start, size = spool.tell(), spool.write(collection.members(feature))
            waiting.append((palette.rank(feature.match), feature.alert.sent.instant, start, size))

        yield add
        for _, _, start, size in sorted(waiting):
            spool.seek(start)
            collection.add_members(spool.read(size))
        collection.close()
