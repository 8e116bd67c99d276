"""The fixed data structure of old wired meters: an id, a medium and two counters in 16 bytes."""

from typing import NamedTuple

from wmbus.link.address import Address, parse_id_first
from wmbus.records.header import SIZES
from wmbus.records.numbers import power_of_ten
from wmbus.records.vif_tables import PRIMARY

FIXED_SIZE = 16
_BINARY, _STORED = 0x01, 0x02
_INTEGER_DIF, _BCD_DIF, _STORAGE_1 = 0x04, 0x0C, 0x40
_HISTORIC = 0x3E
_DIMENSIONLESS = b"\xfd\x3a"
_TIMES_1000 = 0x7D
# Media A to E are those of a second mode of the structure.
_DEVICE_TYPES = (*range(9), 0x0F, 0x03, 0x04, 0x06, 0x07, 0x08, 0x0F)
# The first of nine unit codes, each ten times the one before: its unit and power of ten.
_RUNS = {
    0x02: ("kWh", -3),
    0x0B: ("MJ", -3),
    0x14: ("kW", -3),
    0x1D: ("MJ/h", -3),
    0x26: ("m3", -6),
    0x2F: ("m3/h", -6),
}
# The structure does not say which temperature it is.
_OTHER_UNITS = {0x38: b"\x64", 0x39: b"\x6e"}


class Fixed(NamedTuple):
    address: Address
    """Without manufacturer and version, which the structure lacks."""
    access_number: int
    status: int
    records: bytes
    """The two counters as ordinary records."""


def parse_fixed(data: bytes, msb_first: bool = False) -> Fixed:
    order = -1 if msb_first else 1
    access_number, status, first, second = data[4:8]
    device_type = _DEVICE_TYPES[first >> 6 | second >> 6 << 2]
    address = parse_id_first(data[:4][::order] + bytes((0, 0, 0, device_type)))
    dif = _INTEGER_DIF if status & _BINARY else _BCD_DIF
    records = b""
    for at, unit in ((8, first & 0x3F), (12, second & 0x3F)):
        stored = status & _STORED or unit == _HISTORIC
        records += bytes((dif | _STORAGE_1 if stored else dif,))
        records += _vib(first & 0x3F if unit == _HISTORIC else unit)
        records += data[at : at + SIZES[dif]][::order]
    return Fixed(address, access_number, status, records)


def _vib(unit_code: int) -> bytes:
    for first, (unit, exponent) in _RUNS.items():
        if first <= unit_code < first + 9:
            return _scaled_vib(unit, exponent + unit_code - first)
    return _OTHER_UNITS.get(unit_code, _DIMENSIONLESS)


def _scaled_vib(unit: str, exponent: int) -> bytes:
    for vif, code in PRIMARY.items():
        if (code.unit, code.factor) == (unit, power_of_ten(exponent)):
            return bytes((vif,))
    smaller = _scaled_vib(unit, exponent - 3)
    return smaller[:-1] + bytes((smaller[-1] | 0x80, _TIMES_1000))
