"""Which column of a supplier's list holds what, judged by content first and headings second."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

import msgspec

from wmbus.errors import KeyFormatError
from wmbus.keys.ids import parse_id
from wmbus.keys.importers.headings import Role, may_name_ids, plain, role_of
from wmbus.keys.source import Hints
from wmbus.keys.spelling import AES_SIZE, parse_key, resembles_key

MAX_COLUMNS = 100
_DATE = re.compile(r"20[0-4][0-9](0[1-9]|1[0-2])([0-2][0-9]|3[01])")
# What lists put beside an id in three capitals, and is no manufacturer.
_KINDS_OF_METER = {"AES", "BAD", "GAS", "HCA", "HKV", "KMZ", "KWZ", "OMS", "RWM", "WMZ", "WWZ"}


class Row(msgspec.Struct, frozen=True, order=True, gc=False):
    number: int
    cells: tuple[str, ...]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


class Columns(msgspec.Struct, frozen=True):
    key: int
    ids: list[int]
    """The key is filed under each, as a list may give the meter's number and its radio's."""
    radio_ids: list[int]
    """Headed as what is transmitted: where one is filled in, `ids` do not count."""
    manufacturer: int | None
    name: int | None
    authentication_key: int | None
    key_id: int | None
    key_version: int | None


def is_key(text: str) -> bool:
    try:
        return len(text) >= 24 and len(parse_key(text)) == AES_SIZE
    except KeyFormatError:
        return False


def id_in(text: str) -> str | None:
    try:
        return parse_id(text).id
    except KeyFormatError:
        return None


def is_full_id(text: str) -> bool:
    """Whether this is an id that is too long to be a row's number, a year or a postcode."""
    return id_in(text) is not None and ("*" in text or len(re.sub(r"[.,]0+$", "", text)) >= 6)


@lru_cache(maxsize=256)
def maker_in(text: str) -> str | None:
    """The three letters that a cell consists of. A firm's whole name is of no use."""
    letters = plain(text).upper()
    return letters if re.fullmatch("[A-Z]{3}", letters) else None


class _Table:
    """A sample of the rows under a header, to be asked about its columns."""

    def __init__(self, header: Sequence[str], sample: list[Row]) -> None:
        width = min(max(len(header), *(len(row.cells) for row in sample)), MAX_COLUMNS)
        self.header = header
        self.sample = sample
        self.columns = list(range(width))
        self.roles = {column: role_of(heading) for column, heading in enumerate(header[:width])}

    def values(self, column: int) -> list[str]:
        return [cell for row in self.sample if (cell := row.cell(column))]

    def headed(self, columns: Iterable[int], *roles: Role | None) -> list[int]:
        return [column for column in columns if self.roles.get(column) in roles]

    def first(self, role: Role) -> int | None:
        return next(iter(self.headed(self.columns, role)), None)

    def some(self, columns: Iterable[int], test: Callable[[str], object]) -> list[int]:
        return [column for column in columns if any(map(test, self.values(column)))]

    def mostly(self, columns: Iterable[int], test: Callable[[str], object]) -> list[int]:
        results = ((column, [bool(test(v)) for v in self.values(column)]) for column in columns)
        return [column for column, passed in results if any(passed) and _half(passed)]

    def chosen(self, wanted: str, option: str) -> int:
        """The column that an option names by heading, number or letter."""
        headings = [plain(heading) for heading in self.header]
        if plain(wanted) and plain(wanted) in headings:
            return headings.index(plain(wanted))
        names = {name: column for column in self.columns for name in _names(column)}
        if wanted.upper() not in names:
            raise KeyFormatError(f"{option} is no heading here, nor a column's number or letter")
        return names[wanted.upper()]


def _half(passed: list[bool]) -> bool:
    return 2 * sum(passed) >= len(passed)


def _names(column: int) -> tuple[str, ...]:
    return (str(column + 1), chr(ord("A") + column)) if column < 26 else (str(column + 1),)


def find_columns(header: Sequence[str], sample: list[Row], hints: Hints) -> Columns | None:
    """None if no column holds keys. What is ambiguous raises KeyFormatError."""
    table = _Table(header, sample)
    key = table.chosen(hints.key_column, "--key-column") if hints.key_column else _key_column(table)
    if key is None:
        return None
    rest = [column for column in table.columns if column != key]
    ids = [table.chosen(hints.id_column, "--id-column")] if hints.id_column else _ids(table, rest)
    radio_ids = table.headed(ids, "radio_id")
    makers = (column for column in table.headed(rest, "manufacturer") if column not in ids)
    manufacturer = next(makers, None) if header else _manufacturer_column(table, ids)
    unused = [column for column in rest if column not in ids and column != manufacturer]
    second_keys = table.some(table.headed(unused, "authentication_key"), resembles_key)
    return Columns(
        key,
        [column for column in ids if column not in radio_ids],
        radio_ids,
        manufacturer,
        _name_column(table, unused),
        next(iter(second_keys), None),
        table.first("key_id"),
        table.first("key_version"),
    )


def _key_column(table: _Table) -> int | None:
    headed = table.headed(table.columns, "key")
    filled = table.some(table.columns, resembles_key)
    others = table.headed(filled, "other", "authentication_key")
    candidates = (
        [column for column in headed if column in filled]
        or [column for column in filled if column not in others]
        or table.mostly(headed, lambda cell: len(cell) >= 12)
        or headed[:1]
        or filled
        or _short_key_columns(table)
    )
    candidates = table.some(candidates, is_key) or candidates
    if len(candidates) > 1:
        dek = [c for c in candidates if c < len(table.header) and plain(table.header[c]) == "dek"]
        candidates = dek or table.mostly(candidates, resembles_key) or candidates
    return _only(candidates, "keys", "--key-column")


def _short_key_columns(table: _Table) -> list[int]:
    """In a list without one whole key, what stands beside the ids and could be meant as one."""
    ids = table.mostly(table.columns, is_full_id)[:1]
    rest = [column for column in table.columns if column not in ids]
    return table.mostly(rest, re.compile(r"[!-~]{16}|[0-9A-Fa-f]{12,}").fullmatch) if ids else []


def _ids(table: _Table, rest: list[int]) -> list[int]:
    possible = table.headed(rest, "id", "radio_id", None)
    if not table.some(possible, is_full_id):
        possible += _misleadingly_headed(table, [c for c in rest if c not in possible])
    numbers = [c for c in table.mostly(possible, id_in) if not _counts_rows(table.values(c))]
    full = table.mostly(numbers, is_full_id)
    headed = table.headed(full, "id", "radio_id") or table.headed(numbers, "id", "radio_id")
    if headed:
        return headed
    candidates = full or numbers
    candidates = [c for c in candidates if not _is_date_or_constant(table.values(c))] or candidates
    distinct = {tuple(map(id_in, table.values(column))): column for column in candidates}
    # A column of spoilt ids is taken too, so that its rows are refused and not filed without id.
    spoilt = table.some(table.headed(rest, "id", "radio_id"), bool)
    spoilt = spoilt or table.mostly(possible, re.compile(r"\d{7}|\dE\+").search)
    column = _only(sorted(distinct.values()) or spoilt[:1], "ids", "--id-column")
    return [] if column is None else [column]


def _misleadingly_headed(table: _Table, columns: list[int]) -> list[int]:
    """Ids under a heading such as "Manufacturer number" or "Customer meter number"."""
    return table.mostly((c for c in columns if may_name_ids(table.header[c])), is_full_id)


def _counts_rows(values: list[str]) -> bool:
    numbers = [int(value) for value in values if value.isdecimal() and len(value) < 8]
    steps = {after - before for before, after in pairwise(numbers)}
    return len(numbers) == len(values) > 1 and numbers[0] <= 1 and len(steps) == 1


def _is_date_or_constant(values: list[str]) -> bool:
    return all(map(_DATE.fullmatch, values)) or (len(values) > 1 and len(set(values)) == 1)


def _manufacturer_column(table: _Table, ids: list[int]) -> int | None:
    """Without a heading, only the column before the id counts, as in `ABC;12345678;key`."""
    if not ids or ids[0] == 0:
        return None
    before = ids[0] - 1
    # Capitals tell a code from a short name, such as Max.
    in_capitals = table.mostly([before], lambda cell: cell.isupper() and maker_in(cell))
    is_kind = table.some([before], lambda cell: maker_in(cell) in _KINDS_OF_METER)
    return before if in_capitals and not is_kind else None


def _name_column(table: _Table, unused: list[int]) -> int | None:
    if table.header:
        return next(iter(table.headed(unused, "name")), None)
    texts = table.mostly(unused, re.compile(r"[^\W\d]{2}").search)
    texts = table.mostly(texts, lambda cell: not (cell.isupper() and maker_in(cell)))
    return texts[0] if len(texts) == 1 else None


def _only(columns: list[int], what: str, option: str) -> int | None:
    if len(columns) > 1:
        numbers = " and ".join(str(column + 1) for column in columns)
        raise KeyFormatError(
            f"columns {numbers} could each hold the {what}; "
            f"say which with `wmbus keys import {option} {columns[0] + 1}`"
        )
    return columns[0] if columns else None
