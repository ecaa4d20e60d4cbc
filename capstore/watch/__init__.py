"""Telling of the alerts that start, change and end where someone cares."""
