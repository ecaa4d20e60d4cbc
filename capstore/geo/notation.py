"""Coordinate text, without the libraries that geometry needs."""

import re


def tidy(text: str) -> str:
    """Undo the layout that leaves no doubt: brackets, line breaks and misplaced spaces."""
    text = " ".join(re.sub(r"[()\[\];]", " ", text).replace("\u2212", "-").split())
    text = text.replace("- ", "-").replace(" ,", ",").strip(", ")
    # A comma and space that follow a whole pair end it; any other stands inside one.
    return re.sub(r"(?<![^ ])([^ ,]++), ?([^ ,]++)(?:,(?= ))?", r"\1,\2", text)
