"""Where each record lies in a message's application data.

A layout follows from a few of the bytes: fillers, headers and lengths. `mask` selects exactly
those, so any data of the same size that agrees on them has the same layout.
"""

import msgspec

from wmbus.records.dates import is_duration
from wmbus.records.header import (
    FILLER,
    LVAR_SIZES,
    MANUFACTURER_DATA,
    MORE_RECORDS,
    READ_ALL,
    SIZES,
    SPECIAL,
    VARIABLE,
    Header,
    UnreadableError,
    find_header,
    parse_header,
)

_TYPE_M = range(0xE2, 0xEB)
_ERASED = 0xFF


class Field(msgspec.Struct, gc=False):
    """One record's place. The data runs from `data_start` to `end`, its LVAR byte included."""

    header: Header
    start: int
    vib_start: int
    data_start: int
    end: int
    lvar: int | None = None
    duration: bool = False
    """A type M time that is a number of seconds and not a date."""

    @property
    def value_start(self) -> int:
        return self.data_start + (self.lvar is not None)

    @property
    def is_type_m(self) -> bool:
        return self.lvar in _TYPE_M and self.header.meaning.kind == "date"

    @property
    def secret(self) -> bool:
        """The data is a key, password or access code, and must not be shown."""
        return self.header.meaning.kind == "secret"


class Layout(msgspec.Struct):
    fields: list[Field] = []
    fillers: list[int] = []
    """Offsets of bytes that are no record: 2F, FF up to the end, and a request to read all."""
    manufacturer_start: int | None = None
    """The offset after DIF 0F or 1F."""
    more_records: bool = False
    stop: int | None = None
    """The offset of the record that could not be read; `problem` says why."""
    problem: str | None = None
    mask: int = 0
    """Over the data as one big-endian number."""

    def format(self, data: bytes) -> bytes:
        """All DIBs and VIBs joined, as a format frame carries them."""
        return b"".join(data[field.start : field.data_start] for field in self.fields)


def parse_layout(data: bytes, downlink: bool = False) -> Layout:
    """Split any bytes into records, as far as their lengths can be known."""
    layout = Layout()
    at, seen = 0, len(data)
    while at < len(data):
        dif = data[at]
        if dif == FILLER or (dif == READ_ALL and downlink):
            layout.fillers.append(at)
            at += 1
        elif dif == _ERASED and not data[at:].strip(b"\xff"):
            layout.fillers += range(at, len(data))
            break
        elif dif in (MANUFACTURER_DATA, MORE_RECORDS):
            layout.manufacturer_start = seen = at + 1
            layout.more_records = dif == MORE_RECORDS
            break
        else:
            try:
                field = _parse_field(data, at, downlink)
            except UnreadableError as error:
                layout.stop, seen = at, error.seen
                layout.problem = f"record {len(layout.fields) + 1}, at byte {at}, {error}"
                break
            layout.fields.append(field)
            at = field.end
    layout.mask = _mask(layout.fields, seen, len(data))
    return layout


def _parse_field(data: bytes, start: int, downlink: bool) -> Field:
    coding = data[start] & 15
    if coding == SPECIAL:
        seen = len(data) if data[start] == _ERASED else start + 1
        raise UnreadableError(f"starts with the reserved DIF {data[start]:02X}", seen)
    try:
        vib_start, data_start = find_header(data, start)
        lvar = data[data_start] if coding == VARIABLE else None
    except IndexError:
        raise UnreadableError("is cut short", len(data)) from None
    if lvar is None:
        value_start, size = data_start, SIZES[coding]
    elif lvar in LVAR_SIZES:
        value_start, size = data_start + 1, LVAR_SIZES[lvar]
    else:
        raise UnreadableError(f"has the reserved length code {lvar:02X}", data_start + 1)
    if value_start + size > len(data):
        raise UnreadableError("is cut short", min(value_start, len(data)))
    header = parse_header(data[start:vib_start], data[vib_start:data_start], downlink)
    field = Field(header, start, vib_start, data_start, value_start + size, lvar)
    field.duration = field.is_type_m and is_duration(data[field.end - 1])
    return field


def _mask(fields: list[Field], seen: int, size: int) -> int:
    mask = bytearray(b"\xff" * seen + bytes(size - seen))
    for field in fields:
        start, end = field.value_start, field.end - field.is_type_m
        mask[start:end] = bytes(end - start)
    return int.from_bytes(mask)
