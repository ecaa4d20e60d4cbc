"""`capstore serve`: the map, OGC API Features and the feeds, for Public alerts only."""

from capstore.server.running import serve

__all__ = ["serve"]
