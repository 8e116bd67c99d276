"""Write a record from a quantity and a value: the reverse of reading one."""

import datetime
from collections.abc import Iterable
from decimal import Decimal

from wmbus.errors import UsageError
from wmbus.records import dates
from wmbus.records import vif_tables as tables
from wmbus.records.header import BCDS, FUNCTIONS, INTEGERS, MAX_EXTENSIONS, VARIABLE
from wmbus.records.numbers import EXACT
from wmbus.records.record import Value
from wmbus.records.vif_tables import Code

_TABLES = {b"": tables.PRIMARY, b"\xfb": tables.FB, b"\xfd": tables.FD, b"\xfd\xfd": tables.FD_FD}
_LONGEST_TEXT = 0xBF
_USUAL_SIZE = 4


def build_record(
    quantity: str,
    value: Value | float,
    unit: str | None = None,
    *,
    storage: int = 0,
    tariff: int = 0,
    subunit: int = 0,
    function: str = "instantaneous",
    qualifiers: Iterable[str] = (),
    size: int | None = None,
    bcd: bool = False,
) -> bytes:
    """One data record, as in `build_record("volume", Decimal("12.345"), "m3")`.

    The arguments are the fields of the `Record` that it reads back as. The value's decimal
    places choose the resolution, and it is never rounded. `size` is the number of data bytes.
    """
    codes = _codes(quantity, unit)
    vif, code = codes[0]
    if code.kind == "date":
        coding, data = _date_data(value, size)
    elif isinstance(value, str) and code.kind not in ("signed", "unsigned"):
        coding, data = _text_data(value, size, bcd)
    else:
        vif, count = _scale(codes, _decimal(value))
        coding, data = _number_data(count, code.kind, size, bcd)
    vifes = b"".join(map(_vife, qualifiers))
    return _dib(coding, function, storage, tariff, subunit) + _chain(vif + vifes) + data


def _codes(quantity: str, unit: str | None) -> list[tuple[bytes, Code]]:
    """Every VIF for the quantity in this unit, or in its usual one."""
    found = [
        (prefix + bytes((vif,)), code)
        for prefix, table in _TABLES.items()
        for vif, code in table.items()
        if code.quantity == quantity
    ]
    if not found:
        raise UsageError(f"no record holds {quantity!r}; use a quantity such as volume or energy")
    units = list(dict.fromkeys(code.unit for _, code in found))
    if unit is not None and unit not in units:
        known = " or ".join(known or "no unit" for known in units)
        raise UsageError(f"{quantity} cannot be sent in {unit!r}; use {known}")
    return [(vif, code) for vif, code in found if code.unit == (unit or units[0])]


def _decimal(value: object) -> Decimal:
    number = EXACT.create_decimal(str(value))
    if not number.is_finite():
        raise UsageError(f"a number is needed, not {value!r}")
    return number


def _scale(codes: list[tuple[bytes, Code]], value: Decimal) -> tuple[bytes, int]:
    """The VIF whose step is nearest to the value's last digit, and the count of those steps."""
    last_digit = int(value.as_tuple().exponent)
    decimal = [(vif, code.factor) for vif, code in codes if code.factor.as_tuple().digits[0] == 1]
    steps = decimal or [(vif, code.factor) for vif, code in codes]
    for vif, step in sorted(steps, key=lambda pair: abs(pair[1].adjusted() - last_digit)):
        count = EXACT.divide(value, step)
        if count == int(count):
            return vif, int(count)
    finest = min(step for _, step in steps)
    raise UsageError(f"{codes[0][1].quantity} goes in steps of {finest:f}; round {value:f} first")


def _number_data(count: int, kind: str, size: int | None, bcd: bool) -> tuple[int, bytes]:
    for coding, length in (BCDS if bcd else INTEGERS).items():
        if length == size or (size is None and length >= _USUAL_SIZE):
            data = _bcd(count, length) if bcd else _integer(count, length, kind)
            if data:
                return coding, data
    raise UsageError(f"the value does not fit a data field of {size or 'any number of'} bytes")


def _bcd(count: int, size: int) -> bytes | None:
    digits = f"{count:0{2 * size}}".replace("-", "f")
    return bytes.fromhex(digits)[::-1] if len(digits) == 2 * size else None


def _integer(count: int, size: int, kind: str) -> bytes | None:
    """None also for the number that would read as the invalid marker."""
    limit = 1 << 8 * size
    if kind == "signed":
        fits = abs(count) < limit // 2
    else:
        fits = 0 <= count < limit - (kind == "unsigned")
    return (count % limit).to_bytes(size, "little") if fits else None


def _text_data(text: str, size: int | None, bcd: bool) -> tuple[int, bytes]:
    if bcd:
        return _number_data(int(_decimal(text)), "count", size, bcd)
    if len(text) > _LONGEST_TEXT or max(text, default="") > "\xff":
        raise UsageError(f"a record's text has up to {_LONGEST_TEXT} Latin-1 characters")
    return VARIABLE, bytes((len(text),)) + text.encode("latin-1")[::-1]


def _date_data(value: object, size: int | None) -> tuple[int, bytes]:
    if isinstance(value, datetime.time):
        return 3, dates.write_time(value)
    if not isinstance(value, datetime.date) or not 0 <= dates.LAST_YEAR - value.year < 100:
        raise UsageError(f"a date or time from 1981 to {dates.LAST_YEAR} is needed, not {value!r}")
    if not isinstance(value, datetime.datetime):
        return 2, dates.write_date(value)
    if size == 6 or (size is None and value.second):
        return 6, dates.write_seconds(value)
    return 4, dates.write_minutes(value)


def _vife(qualifier: str) -> bytes:
    for prefix, table in (
        (b"", tables.QUALIFIERS | tables.ACTIONS),
        (b"\xfc", tables.FC_QUALIFIERS),
    ):
        for code, name in table.items():
            if name == qualifier:
                return prefix + bytes((code,))
    raise UsageError(f"unknown qualifier {qualifier!r}; use one such as backward, base or l1")


def _dib(coding: int, function: str, storage: int, tariff: int, subunit: int) -> bytes:
    if function not in FUNCTIONS:
        raise UsageError(f"a record's function is one of {', '.join(FUNCTIONS)}, not {function!r}")
    if min(storage, tariff, subunit) < 0:
        raise UsageError("storage, tariff and subunit are numbers from 0")
    dib = [(storage & 1) << 6 | FUNCTIONS.index(function) << 4 | coding]
    storage >>= 1
    while storage or tariff or subunit:
        dib.append((subunit & 1) << 6 | (tariff & 3) << 4 | storage & 15)
        storage, tariff, subunit = storage >> 4, tariff >> 2, subunit >> 1
    return _chain(bytes(dib))


def _chain(codes: bytes) -> bytes:
    if len(codes) > 1 + MAX_EXTENSIONS:
        raise UsageError(f"a record's header has room for {MAX_EXTENSIONS} extensions at most")
    return bytes(code | 0x80 for code in codes[:-1]) + codes[-1:]
