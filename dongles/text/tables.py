"""CSV: a header line names the columns, and the lines after it become rows."""

import csv
import re

from dongles.text.errors import BadLineError
from dongles.text.rows import FRAME_FIELDS, Row

_DELIMITERS = ",;\t|"


class Table:
    def __init__(self, names: list[str], delimiter: str) -> None:
        self._names = names
        self.delimiter = delimiter

    def row(self, line: str) -> Row:
        cells = _cells(line, self.delimiter)
        if any(cells[len(self._names) :]):
            raise BadLineError("more cells than the CSV header has names")
        # Cut by four bytes, rtl_433's data would pass for that of another version.
        if len(cells) < len(self._names) and self._names[len(cells) - 1] == "data":
            raise BadLineError("the row is cut off")
        return dict(zip(self._names, cells, strict=False))


def find_table(line: str) -> Table | None:
    """The table that this line is the header of, if one of its columns holds frames."""
    lower = line.lower()
    if not any(name in lower for name in FRAME_FIELDS) or re.search("[0-9a-f]{20}", lower):
        return None
    delimiter = max(_DELIMITERS, key=line.count)
    names = [name.lower() for name in _cells(line, delimiter)]
    return Table(names, delimiter) if set(names).intersection(FRAME_FIELDS) else None


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise BadLineError("not valid CSV") from None
    return [cell.strip() for cell in cells]
