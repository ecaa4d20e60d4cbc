"""The layer of chains: one feature for each chain that has a selected message."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from capstore.cap.model import Area, Info
from capstore.cap.versions import CODES
from capstore.common.palette import Palette
from capstore.db import statements
from capstore.db.definitions.layers import CHAIN_SURFACE
from capstore.query.features import ChainRow, LayerFeature, geometries
from capstore.query.matches import MatchedAlert
from capstore.query.selection import Selection

_SQL = statements.load(__file__)
# A chain's surface can be large, so few are held at once.
_CHAINS_PER_STEP = 100
_RANKS = {
    "level": "cap_internal.level_rank(coalesce(level, 'grey'))",
    "severity": "cap_internal.severity_rank(severity)",
}
_SEVERITY_RANKS = {name: rank for rank, name in enumerate(reversed(CODES["severity"]))}


def chain_features(
    selection: Selection, simplify: float, palette: Palette, *, highest_first: bool = False
) -> Iterator[LayerFeature]:
    """The palette's lowest comes first unless told otherwise, as a map draws the last on top."""
    rows = selection.stream(
        _SQL["rows"],
        {},
        size=_CHAINS_PER_STEP,
        chain=selection.conditions.chain_column,
        where=selection.limited,
        surface=CHAIN_SURFACE,
        rank=_RANKS[palette.name],
        direction="DESC" if highest_first else "ASC",
    )
    while step := list(islice(rows, _CHAINS_PER_STEP)):
        chunks = selection.chunks_of([row[0] for row in step])
        peaks = {selected.lead.cap_alert_id: selected for chunk in chunks for selected in chunk}
        for row, surface in zip(step, geometries([row[1] for row in step], simplify), strict=True):
            yield _feature(ChainRow(*row[2:]), peaks[row[0]], surface)


def _feature(chain: ChainRow, peak: MatchedAlert, surface: Any) -> LayerFeature:
    match = next((item for item in peak.matches if item.level == chain.level), peak.lead)
    return LayerFeature(
        "chains",
        peak.alert,
        peak.info(match) or Info(None, "", "", "", ""),
        peak.area(match) or Area(),
        match._replace(
            state=chain.state,
            starts_at=chain.starts_at,
            ends_at=chain.ends_at,
            level=chain.level,
            severity_rank=_SEVERITY_RANKS.get(chain.severity or "", 0),
        ),
        surface,
        ("chains", chain.chain_id),
        chain=chain,
    )
