"""Suppliers' lists in XLSX: every sheet becomes rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path

from wmbus.errors import Error
from wmbus.keys.importers.columns import MAX_COLUMNS, Row
from wmbus.keys.importers.table import MAX_ROWS, read_tables, too_many_rows
from wmbus.keys.source import Found, Hints, file_error

_ROWS_IN_A_SHEET = 1 << 20
_EXACT_BELOW = 10**15


def read_workbook(path: Path, members: dict[str, bytes], hints: Hints) -> Found:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles that we do not look at
            sheets = _sheets(path, members)
    except ImportError:
        cause = "reading XLSX needs `pip install 'wmbus[xlsx]'`; or save the list as CSV"
        raise file_error(path, cause) from None
    except Error:
        raise
    except Exception:  # openpyxl has no error family, and its messages quote cells
        raise file_error(path, "this is no workbook that we can read; save it as CSV") from None
    numbered = {f"sheet {number}, ": rows for number, rows in enumerate(sheets, 1)}
    return read_tables(path, numbered if len(sheets) != 1 else {"": sheets[0]}, hints)


def _sheets(path: Path, members: dict[str, bytes]) -> list[list[Row]]:
    import openpyxl

    if any(b"<!ENTITY" in member.replace(b"\0", b"") for member in members.values()):
        raise file_error(path, "this workbook declares XML entities, which are not allowed")
    book = openpyxl.load_workbook(_repacked(members), read_only=True, data_only=True)
    sheets: list[list[Row]] = []
    room = 2 * _ROWS_IN_A_SHEET  # empty rows cost time too
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        rows, passed = _rows(sheet.iter_rows(values_only=True), room)
        sheets.append(rows)
        room -= passed
        if room <= 0 or sum(map(len, sheets)) > MAX_ROWS:
            raise too_many_rows(path)
    return sheets


def _repacked(members: dict[str, bytes]) -> io.BytesIO:
    """An archive of what was unpacked within our limits, so that openpyxl inflates nothing."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed


def _rows(values: Iterable[Iterable[object]], room: int) -> tuple[list[Row], int]:
    """The rows that are not empty, and how many rows were passed."""
    rows: list[Row] = []
    number = 0
    for number, row in enumerate(values, 1):
        cells = [_text(value) for value, _ in zip(row, range(MAX_COLUMNS), strict=False)]
        if any(cells):
            rows.append(Row(number, tuple(cells)))
        if number >= room or len(rows) > MAX_ROWS:
            break
    return rows, number


def _text(value: object) -> str:
    if isinstance(value, int | float) and abs(value) >= _EXACT_BELOW:
        return f"{value:E}"  # the form in which a rounded key is recognised
    return "" if value is None else str(value).strip()
