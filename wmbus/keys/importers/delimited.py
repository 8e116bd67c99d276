"""Text lists into rows of cells: with any usual separator, or only spaces."""

import csv
import io
import re
from pathlib import Path

from wmbus.keys.importers.columns import Row, is_key
from wmbus.keys.importers.table import MAX_ROWS, too_many_rows
from wmbus.keys.source import file_error
from wmbus.keys.spelling import resembles_key

MAX_CELLS = 5_000_000

_SEPARATORS = ";\t,|"
_SAMPLE_SIZE = 1 << 14
_MAX_LOOSE_LINE = 1000

_KEY = r"""
    \{?(?:0x[0-9a-f]{2},?\s?){16}\}?
  | (?:0x)?[0-9a-z]{24,}(?:==)?(?![+/]) | [a-z0-9+/]{22}==
  | [0-9a-f]{2}(?:[ :-][0-9a-f]{2}){11,}
  | [0-9a-f]{4}(?:[ :-][0-9a-f]{4}){7,}
  | [0-9a-f]{8}(?:[ :-][0-9a-f]{8}){3}(?![ :-][0-9a-f]{8})
  | [0-9][.,][0-9]+e\+[0-9]+
"""
_ID = r"""
    [0-9a-f]\ [a-z]{3}\ ?[0-9a-f]{2}\ [0-9]{4}\ ?[0-9]{4}
  | [0-9]{0,7}\* | [0-9a-z-]*[0-9]{6}[0-9a-z/.-]*
"""
_KEY_IN_LINE = re.compile(rf"(?ix)(?<![\w+/])({_KEY})(?!\w)")
_ID_IN_LINE = re.compile(rf"(?ix)(?<![\w-])({_ID})(?![\w*])")
_PLAIN_PAIR = re.compile(r"([0-9]{8})[ :=]+([0-9A-Fa-f]{32})")


def split_rows(path: Path, text: str) -> list[Row]:
    """The rows that are not empty, numbered by the line they start on."""
    if text.count("\n") - text.count("\n\n") > 2 * MAX_ROWS:  # without reading them all
        raise too_many_rows(path)
    if max(map(text.count, _SEPARATORS)) > MAX_CELLS:
        raise file_error(path, f"a list may have {MAX_CELLS:,} cells at most; split it")
    if "\0" in text[:_SAMPLE_SIZE].rstrip("\0"):
        raise file_error(path, "this is not text; keys are read from CSV, TXT, XLSX and KEM")
    separator = max(_SEPARATORS, key=lambda candidate: _fit(text[:_SAMPLE_SIZE], candidate))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallowed_a_key(cells):
                raise csv.Error
            trimmed = tuple(_split_loosely(cells[0]) if len(cells) == 1 else map(str.strip, cells))
            if any(trimmed):
                rows.append(Row(number, trimmed))
            number = reader.line_num + 1
    except csv.Error:
        cause = "a quotation mark is never closed, or a cell is far too long"
        raise file_error(path, cause, f"row {number}") from None
    return rows


def _fit(sample: str, separator: str) -> tuple[int, int, bool]:
    """How well a separator sets the keys apart. One that does not occur ranks above a bad one."""
    rows = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
    cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
    keys, near = sum(map(is_key, cells)), sum(map(resembles_key, cells))
    if near or not _KEY_IN_LINE.search(sample):
        return keys, near, bool(cells)
    return 0, 0, not cells


def _swallowed_a_key(cells: list[str]) -> bool:
    """Whether a cell of several lines holds rows that an open quotation mark drew in."""
    return any(
        "\n" in cell.strip() and not is_key(cell) and re.search("[0-9A-Fa-f]{32}", cell)
        for cell in cells
    )


def _split_loosely(line: str) -> list[str]:
    """Cut a line that has no separator around its key and its id."""
    line = line.strip()
    if pair := _PLAIN_PAIR.fullmatch(line):
        return [pair[1], pair[2]]
    if len(line) > _MAX_LOOSE_LINE or line.startswith("#") or is_key(line):
        return [line]
    aligned = re.split(r"\s{2,}", line)
    if len(aligned) > 1 and (any(map(is_key, aligned)) or not re.search(r"\d{6}", line)):
        return aligned
    cells: list[str] = []
    for index, part in enumerate(_KEY_IN_LINE.split(line)):
        around = (text.strip(" \t:=;,|#-") for text in _ID_IN_LINE.split(part))
        cells += [part] if index % 2 else filter(None, around)
    return cells
