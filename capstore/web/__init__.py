"""The map and its pages, for both the exported site and the server."""
