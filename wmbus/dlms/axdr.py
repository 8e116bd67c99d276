"""A-XDR, the self-describing encoding of COSEM data. Every number is high byte first."""

import datetime
import math
import struct
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

from wmbus.errors import DamagedError
from wmbus.records.numbers import read_real
from wmbus.records.record import NoValueError

MAX_DEPTH = 8
MAX_VALUES = 4096


class Tag(IntEnum):
    NULL = 0x00
    ARRAY = 0x01
    STRUCTURE = 0x02
    BOOLEAN = 0x03
    BITS = 0x04
    INT32 = 0x05
    UINT32 = 0x06
    OCTETS = 0x09
    TEXT = 0x0A
    UTF8 = 0x0C
    BCD = 0x0D
    INT8 = 0x0F
    INT16 = 0x10
    UINT8 = 0x11
    UINT16 = 0x12
    INT64 = 0x14
    UINT64 = 0x15
    ENUM = 0x16
    FLOAT32 = 0x17
    FLOAT64 = 0x18
    DATE_TIME = 0x19
    DATE = 0x1A
    TIME = 0x1B


INTEGERS = {
    Tag.BOOLEAN: struct.Struct(">B"),
    Tag.ENUM: struct.Struct(">B"),
    Tag.INT8: struct.Struct(">b"),
    Tag.UINT8: struct.Struct(">B"),
    Tag.INT16: struct.Struct(">h"),
    Tag.UINT16: struct.Struct(">H"),
    Tag.INT32: struct.Struct(">i"),
    Tag.UINT32: struct.Struct(">I"),
    Tag.INT64: struct.Struct(">q"),
    Tag.UINT64: struct.Struct(">Q"),
}
FLOAT_SIZES = {Tag.FLOAT32: 4, Tag.FLOAT64: 8}
FIXED_SIZES = {Tag.BCD: 1, Tag.DATE_TIME: 12, Tag.DATE: 5, Tag.TIME: 4}
UNSPECIFIED = 0xFF
CLOCK_INVALID = 0x01


class Data(NamedTuple):
    """A value and its type. Arrays and structures hold a list, and strings of any kind bytes."""

    tag: Tag
    value: "int | Decimal | bytes | list[Data] | None"


class Cursor:
    """Reads bytes from front to back, and raises `DamagedError` past their end or a limit."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._offset = 0
        self._values = 0

    @property
    def left(self) -> int:
        return len(self._data) - self._offset

    def take(self, size: int) -> bytes:
        if size > self.left:
            raise DamagedError(f"{size} bytes are announced where {self.left} are left")
        self._offset += size
        return self._data[self._offset - size : self._offset]

    def byte(self) -> int:
        return self.take(1)[0]

    def length(self) -> int:
        """One byte below 80, else 8n and the length in n bytes."""
        first = self.byte()
        if first < 0x80:
            return first
        if not 0x81 <= first <= 0x84:
            raise DamagedError(f"{first:02X} does not start a length")
        return int.from_bytes(self.take(first - 0x80))

    def string(self) -> bytes:
        return self.take(self.length())

    def data(self, depth: int = 0) -> Data:
        self._values += 1
        if self._values > MAX_VALUES:
            raise DamagedError(f"there are more than {MAX_VALUES} values")
        tag = self._tag()
        if tag not in (Tag.ARRAY, Tag.STRUCTURE):
            return Data(tag, self._simple_value(tag))
        if depth == MAX_DEPTH:
            raise DamagedError(f"values are nested more than {MAX_DEPTH} deep")
        return Data(tag, [self.data(depth + 1) for _ in range(self.length())])

    def _tag(self) -> Tag:
        code = self.byte()
        try:
            return Tag(code)
        except ValueError:
            raise DamagedError(f"data type {code:02X} is not known") from None

    def _simple_value(self, tag: Tag) -> int | Decimal | bytes | None:
        if layout := INTEGERS.get(tag):
            return int(layout.unpack(self.take(layout.size))[0])
        if size := FLOAT_SIZES.get(tag):
            return _read_float(self.take(size))
        if size := FIXED_SIZES.get(tag):
            return self.take(size)
        if tag == Tag.BITS:
            return self.take((self.length() + 7) // 8)
        return None if tag == Tag.NULL else self.string()


def _read_float(raw: bytes) -> Decimal | None:
    """With the fewest digits that mean these bits: 230.1, not 230.100006103515625."""
    if len(raw) == FLOAT_SIZES[Tag.FLOAT64]:
        (number,) = struct.unpack(">d", raw)
        return Decimal(repr(number)) if math.isfinite(number) else None
    try:
        return read_real(raw[::-1])
    except NoValueError:
        return None


def parse_date_time(raw: bytes) -> datetime.datetime | None:
    """The local time of a COSEM date-time, or None if it is none, or is marked as invalid."""
    if len(raw) != FIXED_SIZES[Tag.DATE_TIME]:
        return None
    year, month, day, _, hour, minute, second, _, _, status = struct.unpack(">HBBBBBBBhB", raw)
    if status != UNSPECIFIED and status & CLOCK_INVALID:
        return None
    try:
        return datetime.datetime(year, month, day, hour, minute, second * (second != UNSPECIFIED))
    except ValueError:
        return None
