"""Changing what is stored: prune, delete, rebuild, rejected input and upgrades."""
