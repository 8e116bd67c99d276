"""Compact frames, which carry only the values of records whose headers were sent before."""

from functools import lru_cache

from wmbus.link.crc import crc16
from wmbus.records.header import (
    FILLER,
    LVAR_SIZES,
    MANUFACTURER_DATA,
    MORE_RECORDS,
    SIZES,
    SPECIAL,
    VARIABLE,
    UnreadableError,
    find_header,
)

REMEMBERED_FORMATS = 256


def signature(format: bytes) -> int:
    """The number by which a compact frame names its format: all DIBs and VIBs joined."""
    return crc16(format)


def full_frame_crc(records: bytes) -> int:
    """The check that a compact frame carries for its rebuilt records."""
    return crc16(records)


def expand(format: bytes, values: bytes) -> bytes | None:
    """Rebuild the records, or give None if the values do not fill the format.

    Bytes after the last value are padding. Signatures collide, so check `full_frame_crc`.
    """
    headers = _split(format)
    if headers is None:
        return None
    parts: list[bytes] = []
    at = 0
    for header in headers:
        size = _data_size(header[0] & 15, values, at)
        if size is None or at + size > len(values):
            return None
        parts += (header, values[at : at + size])
        at += size
    return b"".join(parts)


def _data_size(coding: int, values: bytes, at: int) -> int | None:
    if coding == SPECIAL:
        return len(values) - at
    if coding != VARIABLE:
        return SIZES[coding]
    size = LVAR_SIZES.get(values[at]) if at < len(values) else None
    return None if size is None else 1 + size


@lru_cache(maxsize=REMEMBERED_FORMATS)
def _split(format: bytes) -> tuple[bytes, ...] | None:
    headers: list[bytes] = []
    at = 0
    while at < len(format):
        if format[at] == FILLER:
            at += 1
            continue
        if format[at] in (MANUFACTURER_DATA, MORE_RECORDS):
            return (*headers, format[at : at + 1])
        try:
            _, end = find_header(format, at)
        except (IndexError, UnreadableError):
            return None
        if format[at] & 15 == SPECIAL or end > len(format):
            return None
        headers.append(format[at:end])
        at = end
    return tuple(headers)
