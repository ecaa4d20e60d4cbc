"""The folders that ship beside the code."""

from pathlib import Path


def folder(name: str) -> Path:
    """`migrations` or `seed_data`: inside the package in a wheel, beside it in a clone."""
    package = Path(__file__).parents[1]
    in_wheel = package / "_bundled" / name
    return in_wheel if in_wheel.is_dir() else package.parent / name
