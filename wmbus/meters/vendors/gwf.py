"""GWF's water meters, which put alarms and the battery's state after their records."""

from wmbus.link.address import Address
from wmbus.link.frame import Link
from wmbus.meters.vendors.block import Block
from wmbus.meters.vendors.codings import HALF, bits
from wmbus.meters.vendors.dialect import Dialect, after_records

_MODELS = ((0x3C, 0x07), (0x01, 0x0E))
_ALARMS = bits(leak=1, burst=3, battery_low=5, backflow=6)


def _read(block: Block) -> None:
    block.expect(b"\x01", "layout")
    block.flags(1, "alarms", _ALARMS)
    block.measure("battery_life_years", block.number(1, "battery") >> 3, HALF)


_WATER = Dialect(_read, after_records)


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    return _WATER if (address.version, address.device_type) in _MODELS else None
