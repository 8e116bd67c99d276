"""Keeping text from meters and users plain text, on a terminal and in a spreadsheet."""

import datetime
from decimal import Decimal

FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def printable(text: str) -> str:
    """The text on one line, with control and direction characters spelt out as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def csv_cell(value: object) -> str:
    """A value as a CSV cell: exact digits, ISO times, and text that is never a formula."""
    if value is None:
        return ""
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, int | float):
        return str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    # Spreadsheets in much of Europe split at semicolons, so each part could start a cell.
    parts = printable(str(value)).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(FORMULA_STARTS) else p for p in parts)
