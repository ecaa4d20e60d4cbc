"""CAP has no holes, so some issuers put their rings in geocodes."""

from capstore.cap.model import Area

HOLES = ("EXCLUDE_POLYGON", "ALERTSWISS_EXCLUDE_POLYGON")


def holes_of(area: Area) -> tuple[str, ...]:
    return tuple([value for name, value, _ in area.geocodes if name.upper() in HOLES])
