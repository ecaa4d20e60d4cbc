"""Telling a person of capstore's own troubles, and an outside service that there are none."""
