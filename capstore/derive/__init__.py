"""Periods and footprints, and the settings and lists that they follow from."""
