"""A supplier's list as rows of cells: each row becomes a meter, a bare key or a refusal."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

from msgspec.structs import replace

from wmbus.errors import KeyFormatError
from wmbus.keys.ids import ID_DIGITS, Selector, parse_id
from wmbus.keys.importers.columns import Columns, Row, find_columns, is_full_id, maker_in
from wmbus.keys.importers.headings import role_of
from wmbus.keys.meter_file import id_of_file
from wmbus.keys.ring import Key, Meter, unassigned_keys
from wmbus.keys.source import Found, Hints, file_error, located, meter_name
from wmbus.keys.spelling import parse_supplied_key, resembles_key

MAX_ROWS = 250_000

_TITLE_ROWS = 100
_SAMPLE_ROWS = 200
# A spreadsheet's error values, such as #N/A and #WERT!, and a row's number.
_NO_COMMENT = re.compile(r"#([A-Z/]{2,3}|[A-Z][\w/]*[!?]|#{2,}|[0-9]{1,4})")
_NOTHING = frozenset(("", "-", "--", "\u2013", "n/a", "N/A", "NOKEY", "nokey", "none", "None"))


def too_many_rows(path: Path) -> KeyFormatError:
    return file_error(path, f"a list may have {MAX_ROWS:,} rows at most; split it")


def read_tables(path: Path, tables: Mapping[str, list[Row]], hints: Hints) -> Found:
    """Read a file's tables. Each one's name goes before its row numbers in messages."""
    reader = _ListReader(path, hints)
    for name, rows in tables.items():
        if len(rows) > MAX_ROWS:
            raise too_many_rows(path)
        header, body = _split_header(rows)
        body = [row for row in body if not _is_comment(row)]
        for group in [body] if header else _by_key_position(body):
            reader.read(name, header, group)
    return reader.finish()


def _key_position(row: Row) -> int | None:
    for column, cell in enumerate(row.cells):
        if resembles_key(cell):
            return column
    return None


def _split_header(rows: list[Row]) -> tuple[Sequence[str], list[Row]]:
    """Of the rows before the first key, the one that reads most like a header, and the rest."""
    best, best_rank = None, (0, 0)
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        if (position := _key_position(row)) is not None and not _is_comment(row):
            if best is not None and not rows[best].cell(position):
                best = None  # a title, as it has no heading for the keys
            break
        filled = [cell for cell in row.cells[:_TITLE_ROWS] if cell]
        if len(filled) > 1 and position is None and not any(map(is_full_id, filled)):
            roles = {role_of(cell) for cell in filled} & {"key", "id", "radio_id"}
            if (rank := (len(roles), len(filled))) >= best_rank:
                best, best_rank = index, rank
    return ([], rows) if best is None else (rows[best].cells, rows[best + 1 :])


def _by_key_position(rows: list[Row]) -> list[list[Row]]:
    """Without a header, rows may leave out cells before the key. Like rows are judged together."""
    groups: dict[int | None, list[Row]] = {}
    for row in rows:
        groups.setdefault(_key_position(row), []).append(row)
    keyless = groups.pop(None, [])
    if not groups:
        return [keyless]
    largest = max(groups.values(), key=len)
    largest += keyless
    largest.sort()
    return list(groups.values())


def _sample(rows: list[Row]) -> list[Row]:
    """Rows from all over the table to judge its columns by: those with keys, if there are any."""
    spread = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    for candidates in (spread, rows):
        with_keys = (row for row in candidates if _key_position(row) is not None)
        if sample := list(islice(with_keys, _SAMPLE_ROWS)):
            return sample
    return spread


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not _NO_COMMENT.fullmatch(row.cells[0])


class _ListReader:
    def __init__(self, path: Path, hints: Hints) -> None:
        self._path = path
        self._hints = hints
        self._found = Found()
        self._bare: list[Key] = []
        self._seen: dict[object, tuple[Key, str, int]] = {}
        self._disputed: set[Selector] = set()

    def read(self, table: str, header: Sequence[str], rows: list[Row]) -> None:
        if not rows:
            return
        sample = _sample(rows)
        try:
            columns = find_columns(header, sample, self._hints)
        except KeyFormatError as error:
            self._found.refuse(self._path, f"{table}row {sample[0].number}", error)
            return
        if columns is None:
            return
        for row in rows:
            try:
                self._read_row(table, row, columns)
            except KeyFormatError as error:
                if _is_data(row, columns):
                    self._found.refuse(self._path, f"{table}row {row.number}", error)

    def _read_row(self, table: str, row: Row, columns: Columns) -> None:
        written = row.cell(columns.key)
        selectors = _selectors(row, columns)
        if written in _NOTHING:
            self._read_keyless(table, row, columns, selectors)
            return
        key = Key(
            parse_supplied_key(_without_id(written, selectors), self._hints.short_keys),
            None if columns.key_id is None else _byte(row.cell(columns.key_id), "id"),
            None
            if columns.key_version is None
            else _byte(row.cell(columns.key_version), "version"),
        )
        if not selectors:
            self._bare.append(key)
        for selector in selectors:
            self._check_agrees(selector, key, table, row.number)
            self._found.meters.append(_meter(selector, (key,), row, columns))

    def _read_keyless(
        self, table: str, row: Row, columns: Columns, selectors: list[Selector]
    ) -> None:
        if _key_position(row) is not None:
            raise KeyFormatError("the key is not in the column of the others; align the row")
        if selectors and _is_data(row, columns):
            self._found.notes.append(located(self._path, "has no key", f"{table}row {row.number}"))
            named = (_meter(selector, (), row, columns) for selector in selectors)
            self._found.meters += (meter for meter in named if meter.name)

    def _check_agrees(self, selector: Selector, key: Key, table: str, number: int) -> None:
        slot = (selector, key.id, key.version)
        earlier, its_table, its_number = self._seen.setdefault(slot, (key, table, number))
        if earlier != key:
            self._disputed.add(selector)
            raise KeyFormatError(
                f"meter {selector} has a different key in {its_table}row {its_number}; "
                "delete the row that is out of date"
            )

    def finish(self) -> Found:
        found = self._found
        if self._disputed:
            found.meters = [meter for meter in found.meters if meter.selector not in self._disputed]
        own_id = id_of_file(self._path) if len(self._path.stem) == ID_DIGITS else None
        if own_id and len(self._bare) == 1 and not found.meters:
            found.meters.append(Meter(own_id, tuple(self._bare)))
        elif self._bare:
            try:
                found.meters.append(unassigned_keys(self._bare))
            except KeyFormatError as error:
                found.refuse(self._path, "", error)
        return found


def _is_data(row: Row, columns: Columns) -> bool:
    """Whether a row is about a meter, and no title, repeated header or sum."""
    ids = (row.cell(column) for column in columns.radio_ids + columns.ids)
    has_digits = sum(map(str.isdigit, row.cell(columns.key)[:100])) >= 10
    return has_digits or _key_position(row) is not None or any(map(is_full_id, ids))


def _selectors(row: Row, columns: Columns) -> list[Selector]:
    selectors = (columns.radio_ids and _ids_in(row, columns.radio_ids)) or _ids_in(row, columns.ids)
    if columns.manufacturer is not None and (maker := maker_in(row.cell(columns.manufacturer))):
        return [
            replace(selector, manufacturer=selector.manufacturer or maker) for selector in selectors
        ]
    return selectors


def _ids_in(row: Row, columns: list[int]) -> list[Selector]:
    return [parse_id(cell) for column in columns if (cell := row.cell(column)) not in _NOTHING]


def _without_id(written: str, selectors: list[Selector]) -> str:
    """Some lists join id and key to 40 digits. The row's own id shows at which end it is."""
    if len(written) != 40 or not written.isalnum():
        return written
    for selector in selectors:
        first, last = written.upper().startswith(selector.id), written.upper().endswith(selector.id)
        if first != last:
            return written[ID_DIGITS:] if first else written[:-ID_DIGITS]
    raise KeyFormatError("a key is 32 hex digits, but this has 40; if the id is in it, split them")


def _byte(text: str, what: str) -> int | None:
    if text in _NOTHING:
        return None
    if not (text.isdecimal() and len(text) <= 3 and int(text) <= 255):
        raise KeyFormatError(f"a key's {what} is a number from 0 to 255")
    return int(text)


def _meter(selector: Selector, keys: tuple[Key, ...], row: Row, columns: Columns) -> Meter:
    name, second = row.cell(columns.name), row.cell(columns.authentication_key)
    return Meter(
        selector.id,
        keys,
        meter_name(name) if name else None,
        selector.manufacturer,
        authentication_key=None if second in _NOTHING else Key(parse_supplied_key(second, None)),
        version=selector.version,
        device_type=selector.device_type,
    )
