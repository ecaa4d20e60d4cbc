"""Boundaries for geocodes, and the other names of their schemes."""
