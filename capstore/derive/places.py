"""Plots to footprints."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from capstore.cap.places import Footprints, ShapeKey, shape_key, swapped
from capstore.common.text import counted
from capstore.conventions.kinds import Plot
from capstore.db import statements
from capstore.db.connection import Connection, scalar
from capstore.derive import shared_rows
from capstore.derive.gazetteer import Edition, Gazetteer
from capstore.derive.plots import InfoPlots, LinkedPlot

_SQL = statements.load(__file__)
# What the codes of a scheme are called in a reason.
_NOUNS = {"UGC": "zone", "UGC-FIRE": "zone"}

AreaKey = tuple[int, int, int]


class Place(NamedTuple):
    """The columns of cap.feature that say where it is."""

    footprint_id: int | None = None
    placed_by: str | None = None
    conventions: list[str] | None = None
    reason: str | None = None
    redrawn: bool = False
    partly: bool = False


class Placer:
    """Makes footprints. Like its gazetteer, it must not outlive the lock on derived rows."""

    def __init__(self, connection: Connection, gazetteer: Gazetteer) -> None:
        self._connection = connection
        self._gazetteer = gazetteer
        self._footprints = Footprints()

    def places(self, sites: Iterable[InfoPlots]) -> dict[AreaKey, Place]:
        plots, outlines = self._outlines(sites)
        drawn = [plot for plot in plots.values() if plot.area.polygons or plot.area.circles]
        found = self._by_shapes(drawn) | self._by_geocodes(outlines)
        return {key: self._finished(plot, found) for key, plot in plots.items()}

    def unite_ahead(self, sites: Iterable[InfoPlots]) -> None:
        """Do the slow part of `places`, which alone needs no lock."""
        self._by_geocodes(self._outlines(sites)[1])

    def _outlines(
        self, sites: Iterable[InfoPlots]
    ) -> tuple[dict[AreaKey, Plot], dict[Plot, list[Edition]]]:
        plots: dict[AreaKey, Plot] = {}
        outlines: dict[Plot, list[Edition]] = {}
        for site in sites:
            for area_id, plot in site.plots.items():
                plots[*site.key, area_id] = plot
                if editions := self._gazetteer.editions(plot.codes, site.day):
                    outlines[plot] = editions
        return plots, outlines

    def _by_shapes(self, plots: list[Plot]) -> dict[Plot, Place]:
        footprints = {plot: self._footprints.of_shapes(_shapes(plot)) for plot in plots}
        ids = shared_rows.footprint_ids(self._connection, filter(None, footprints.values()))
        places: dict[Plot, Place] = {}
        for plot, footprint in footprints.items():
            notes = ["read longitude first"] if plot.swapped else []
            notes += [f"less {counted(len(plot.holes), 'hole')}"] if plot.holes else []
            if footprint and isinstance(plot, LinkedPlot):
                partly = not plot.is_whole
                how = "placed by a linked shape" + (", but only in part" if partly else "")
                places[plot] = Place(ids[footprint.digest], "link", None, how, True, partly)
            elif footprint:
                reason = ", ".join(["placed by its shapes", *notes]) if notes else None
                redrawn = _shapes(plot) != shape_key(plot.area)
                places[plot] = Place(ids[footprint.digest], "shapes", None, reason, redrawn)
        return places

    def _by_geocodes(self, outlines: dict[Plot, list[Edition]]) -> dict[Plot, Place]:
        # One place listed in two schemes has one digest, and counts once.
        members = {plot: {item.digest: item for item in found} for plot, found in outlines.items()}
        digests = {plot: _digest(b"".join(sorted(found))) for plot, found in members.items()}
        ids = self._known(digests.values())
        places = {}
        for plot, digest in digests.items():
            if digest not in ids:
                columns = map(list, zip(*members[plot].values(), strict=True))
                params = dict(zip(("members", "schemes", "codes", "days"), columns, strict=True))
                ids[digest] = scalar(self._connection, _SQL["unite"], params | {"digest": digest})
            missing, partly = self._missing(plot)
            reason = _by_codes(outlines[plot], missing)
            places[plot] = Place(ids[digest], "geocodes", None, reason, partly=partly)
        return places

    def _missing(self, plot: Plot) -> tuple[int, bool]:
        """How many codes lack a boundary in the schemes that placed it, and whether in each.

        Issuers list one area in several schemes, so a scheme that is whole makes up for the rest.
        """
        lacking = {code for code in plot.codes if not self._gazetteer.has(code)}
        if not lacking:
            return 0, False
        placed = [code for code in plot.codes if code not in lacking]
        # A convention may have moved a code to another scheme, or left it behind in its own.
        names, schemes = {code.name for code in placed}, {code.scheme for code in placed}
        gaps = [code for code in lacking if code.name in names or code.scheme in schemes]
        names, schemes = {code.name for code in gaps}, {code.scheme for code in gaps}
        partly = all(code.name in names or code.scheme in schemes for code in placed)
        return len({code[1:] for code in gaps}), partly

    def _known(self, digests: Iterable[str]) -> dict[str, int]:
        wanted = {"digests": f"{{{','.join(set(digests))}}}"}
        return dict(self._connection.execute(_SQL["known"], wanted).fetchall())

    def _finished(self, plot: Plot, found: dict[Plot, Place]) -> Place:
        place = found.get(plot, Place())._replace(conventions=plot.conventions or None)
        within = sorted({found[item].footprint_id or 0 for item in plot.cut_to if item in found})
        if not place.footprint_id or not within:
            return place
        params = {"id": place.footprint_id, "within": within}
        # With only a point to go by, the whole area is safer than none of it.
        if (digest := scalar(self._connection, _SQL["cut_digest"], params)) is None:
            return place
        part = self._known([digest]).get(digest) or scalar(
            self._connection, _SQL["cut"], params | {"digest": digest}
        )
        if part is None:
            return Place(None, None, place.conventions, "outside the threat area", True)
        reason = f"{place.reason or 'placed by its shapes'}, cut to the threat area"
        return place._replace(footprint_id=part, reason=reason, redrawn=True)


def _shapes(plot: Plot) -> ShapeKey:
    read = swapped if plot.swapped else str
    area = plot.area
    return (
        tuple(map(read, area.polygons)),
        tuple(map(read, area.circles)),
        tuple(map(read, plot.holes)),
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _by_codes(editions: list[Edition], missing: int) -> str:
    counts = Counter(edition.scheme for edition in set(editions))
    parts = [
        counted(number, f"{scheme} {_NOUNS.get(scheme, 'code')}")
        for scheme, number in sorted(counts.items())
    ]
    lacking = f"; no boundary for {missing:,} more" if missing else ""
    return f"placed by {' and '.join(parts)}{lacking}"
