"""A record's header, the DIB and the VIB: where each ends, and what they say together."""

from functools import lru_cache

import msgspec

from wmbus.records.vib import PLAIN_TEXT, Meaning, interpret

FUNCTIONS = ("instantaneous", "maximum", "minimum", "error")
FILLER, MANUFACTURER_DATA, MORE_RECORDS, READ_ALL = 0x2F, 0x0F, 0x1F, 0x7F
REAL, VARIABLE, SPECIAL = 0x5, 0xD, 0xF
INTEGERS = {0x1: 1, 0x2: 2, 0x3: 3, 0x4: 4, 0x6: 6, 0x7: 8}
BCDS = {0x9: 1, 0xA: 2, 0xB: 3, 0xC: 4, 0xE: 6}
SIZES = {0x0: 0, 0x8: 0, REAL: 4, **INTEGERS, **BCDS}
"""Bytes of data by the DIF's data field."""
LVAR_SIZES = {
    **{lvar: lvar for lvar in range(0xC0)},
    **{first + size: size for first in (0xC0, 0xD0) for size in range(10)},
    **{0xE0 + size: size for size in range(16)},
    0xF0: 16,
    0xF1: 20,
    0xF2: 24,
    0xF3: 28,
    0xF4: 32,
    0xF5: 48,
    0xF6: 64,
}
MAX_EXTENSIONS = 10
REMEMBERED_HEADERS = 4096


class Header(msgspec.Struct, frozen=True, gc=False):
    dib: str
    vib: str
    coding: int
    """The DIF's data field."""
    function: str
    storage: int
    tariff: int
    subunit: int
    register: bool
    """The DIB ends in a DIFE of 00, which makes the storage number that of a billing register."""
    meaning: Meaning


class UnreadableError(Exception):
    """The length of a record cannot be known. `seen` is how far the bytes were looked at."""

    def __init__(self, problem: str, seen: int) -> None:
        super().__init__(problem)
        self.seen = seen


def find_header(data: bytes, start: int) -> tuple[int, int]:
    """Where the VIB and the data start. Raises IndexError or overshoots if `data` ends early."""
    vib = _chain_end(data, start, "DIFEs")
    if data[vib] & 0x7F != PLAIN_TEXT:
        return vib, _chain_end(data, vib, "VIFEs")
    if data[vib] == PLAIN_TEXT:
        return vib, vib + 2 + data[vib + 1]
    if _text_comes_first(data, vib):
        return vib, _chain_end(data, vib + 2 + data[vib + 1], "VIFEs")
    length = _chain_end(data, vib, "VIFEs")
    return vib, length + 1 + data[length]


def _chain_end(data: bytes, start: int, what: str) -> int:
    last = start
    while data[last] & 0x80:
        last += 1
        if last - start > MAX_EXTENSIONS:
            raise UnreadableError(f"has more than {MAX_EXTENSIONS} {what}", last)
    return last + 1


def _text_comes_first(data: bytes, vib: int) -> bool:
    """The standard puts the VIFEs before the text, and meters after it.

    A length is followed by a printable character; a last VIFE by a length, which is small.
    """
    return 0 < data[vib + 1] < 0x80 and data[vib + 2] >= 0x20


@lru_cache(maxsize=REMEMBERED_HEADERS)
def parse_header(dib: bytes, vib: bytes, downlink: bool = False) -> Header:
    storage, tariff, subunit = dib[0] >> 6 & 1, 0, 0
    for n, dife in enumerate(dib[1:]):
        storage |= (dife & 15) << 4 * n + 1
        tariff |= (dife >> 4 & 3) << 2 * n
        subunit |= (dife >> 6 & 1) << n
    return Header(
        dib.hex().upper(),
        vib.hex().upper(),
        dib[0] & 15,
        FUNCTIONS[dib[0] >> 4 & 3],
        storage,
        tariff,
        subunit,
        register=len(dib) > 1 and dib[-1] == 0,
        meaning=interpret(*_split_text(vib), downlink),
    )


def _split_text(vib: bytes) -> tuple[bytes, str | None]:
    if vib[0] & 0x7F != PLAIN_TEXT:
        return vib, None
    text_first = vib[0] == PLAIN_TEXT or _text_comes_first(vib, 0)
    length = 1 if text_first else _chain_end(vib, 0, "VIFEs")
    end = length + 1 + vib[length]
    return vib[:length] + vib[end:], read_text(vib[length + 1 : end])


def read_text(raw: bytes) -> str:
    return raw[::-1].decode("latin-1")
