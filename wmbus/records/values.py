"""From a record's header to the one function that turns its data into a value."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache

from wmbus.link.address import parse_id_first
from wmbus.records import dates, numbers
from wmbus.records.header import BCDS, INTEGERS, REAL, VARIABLE, read_text
from wmbus.records.layout import Field
from wmbus.records.numbers import EXACT, ONE, SMALLEST_PLAIN_EXPONENT, plain
from wmbus.records.record import NoValueError, Record, Value

Converter = Callable[[bytes], Value | None]
"""Raises NoValueError if the data holds no valid value."""
NumberReader = Callable[[bytes], int | Decimal]

_INTEGER_READERS: dict[str, NumberReader] = {
    "signed": numbers.read_signed,
    "unsigned": numbers.read_unsigned,
}
_LONGEST_INTEGER = 8


def blank_record(field: Field) -> Record:
    """Everything about a record that its header says."""
    header, meaning = field.header, field.header.meaning
    unit = f"{meaning.unit or '1'}{meaning.per}" if meaning.per else meaning.unit
    return Record(
        header.dib,
        header.vib,
        meaning.quantity,
        None,
        "s" if field.duration else unit,
        header.storage,
        header.tariff,
        header.subunit,
        header.function,
        qualifiers=meaning.qualifiers + ((meaning.profile,) if meaning.profile else ()),
    )


def converter(field: Field, msb_first: bool = False) -> Converter:
    convert = _converter(field)
    if msb_first and not field.is_type_m:
        return lambda raw: convert(raw[::-1])
    return convert


def has_typed_value(field: Field) -> bool:
    """Whether the data is the number or date that the VIB promises, and not text or bytes."""
    meaning = field.header.meaning
    if meaning.profile or field.value_start == field.end:
        return False
    if meaning.kind == "date":
        return _date_reader(field) is not None
    return meaning.is_number and _number_reader(field) is not None


def _converter(field: Field) -> Converter:
    meaning = field.header.meaning
    if field.secret:
        return _refuse("withheld, as it is a secret")
    if meaning.error:
        return _refuse(meaning.error)
    if field.value_start == field.end:
        return read_text if field.lvar == 0 else _no_data
    if meaning.profile:
        return _no_data  # Its values are history.
    if meaning.kind == "date":
        return _date_reader(field) or _not_a_date
    if meaning.kind == "bytes":
        return _hex
    read = _number_reader(field)
    if read is None:
        return _text_or_hex if field.lvar is not None and field.lvar < 0xC0 else _hex
    if meaning.kind == "identifier":
        return _identifier_reader(field, read)
    is_measurement = meaning.kind in _INTEGER_READERS
    if is_measurement or read is numbers.read_real or meaning.factor != ONE:
        return _scaled(read, meaning.factor)
    return read


def number_reader(coding: int, kind: str) -> NumberReader | None:
    """How to read a data field of a fixed size."""
    if coding in INTEGERS:
        return _INTEGER_READERS.get(kind, numbers.read_bits)
    if coding in BCDS:
        return numbers.read_bcd
    return numbers.read_real if coding == REAL else None


def _number_reader(field: Field) -> NumberReader | None:
    kind = field.header.meaning.kind
    if field.lvar is None:
        return number_reader(field.header.coding, kind)
    if 0xC0 <= field.lvar < 0xE0:
        return numbers.read_bcd if field.lvar < 0xD0 else numbers.read_negative_bcd
    if 0xE0 < field.lvar <= 0xE0 + _LONGEST_INTEGER:
        return _INTEGER_READERS.get(kind, numbers.read_bits)
    return None


def _date_reader(field: Field) -> Converter | None:
    if field.header.coding != VARIABLE:
        return dates.READERS.get(field.header.coding)
    if field.is_type_m:
        return dates.read_duration if field.duration else dates.read_timestamp
    return None


def _identifier_reader(field: Field, read: NumberReader) -> Converter:
    if read is numbers.read_bcd:
        return _digits
    is_address = field.end - field.value_start == 8
    if is_address and field.header.meaning.quantity == "identification":
        return _address
    return _hex if read is numbers.read_real else read


@lru_cache(maxsize=1024)
def _scaled(read: NumberReader, factor: Decimal) -> Callable[[bytes], Decimal]:
    multiply = EXACT.multiply
    if read is numbers.read_real or int(factor.as_tuple().exponent) < SMALLEST_PLAIN_EXPONENT:
        return lambda raw: plain(multiply(read(raw), factor))
    return lambda raw: multiply(read(raw), factor)


def _refuse(problem: str) -> Converter:
    def refuse(raw: bytes) -> None:
        raise NoValueError(problem)

    return refuse


def _no_data(raw: bytes) -> None:
    return None


def _not_a_date(raw: bytes) -> None:
    raise NoValueError(f"the data {_hex(raw)} is in none of the date codings")


def _hex(raw: bytes) -> str:
    return raw.hex().upper()


def _digits(raw: bytes) -> str:
    return _hex(raw[::-1])


def _address(raw: bytes) -> str:
    return str(parse_id_first(raw))


def _text_or_hex(raw: bytes) -> str:
    """Meters also put binary data where the standard has text."""
    text = read_text(raw).strip("\0")
    return text if text.isprintable() else _hex(raw)
