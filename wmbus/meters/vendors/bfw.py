"""The BFW 240 allocator, which sends its own layout under a standard header."""

from wmbus.link.address import Address
from wmbus.link.frame import Link
from wmbus.meters.vendors.block import BILLING, FIRST_MONTH, Block, LayoutError
from wmbus.meters.vendors.codings import bcd_date, month_end
from wmbus.meters.vendors.dialect import Dialect
from wmbus.records.numbers import ONE
from wmbus.security.envelope import CHECK_BYTES

_LARGEST_MONTHLY = 0xFFF


def _read(block: Block) -> None:
    block.expect(CHECK_BYTES, "start")
    block.take(2)
    last = int.from_bytes(block.take(2, "units of the last period"))
    block.measure("heat_cost_hca", last, ONE, BILLING)
    current = int.from_bytes(block.take(2, "units of this period"))
    block.measure("heat_cost_hca", current)
    block.take(2)
    oldest_first = []
    for _ in range(9):
        older, high_bits, newer = block.take(3, "readings at two month ends")
        oldest_first += [high_bits >> 4 << 8 | older, (high_bits & 15) << 8 | newer]
    today = bcd_date(*reversed(block.take(3, "date")))
    if today is None:
        raise LayoutError("its date is impossible")
    block.date(today)
    if max(last, current) > _LARGEST_MONTHLY:
        return  # The monthly readings have overflowed.
    for back, units in enumerate(reversed(oldest_first)):
        block.date(month_end(today, back + 1), FIRST_MONTH + back)
        block.measure("heat_cost_hca", units, ONE, FIRST_MONTH + back)


_BFW_240 = Dialect(_read)


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    return _BFW_240 if (address.version, address.device_type, tpdu[0]) == (2, 8, 0x7A) else None
