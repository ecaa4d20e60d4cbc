"""The live map, OGC API Features and feeds over HTTP."""
