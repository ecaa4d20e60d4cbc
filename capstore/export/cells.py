"""Text in a CSV cell."""

from capstore.common.text import printable

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def csv_text(value: str) -> str:
    """Safe on a terminal, and in a spreadsheet, which would run text that starts like a formula."""
    text = printable(value.replace("\r\n", "\n"))
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
