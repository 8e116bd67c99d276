"""Apator: the AT-WMBUS-08, 16-2 and 17-2 and NA-1 water modules, and the E-ITN allocator."""

import datetime
from functools import partial
from typing import NamedTuple

from wmbus.errors import DamagedError
from wmbus.link.address import Address
from wmbus.link.crc import crc16
from wmbus.link.frame import Link
from wmbus.meters.vendors.block import BILLING, FIRST_MONTH, Block, LayoutError
from wmbus.meters.vendors.codings import THOUSANDTH, Cbc, bits, fraction, packed_date
from wmbus.meters.vendors.dialect import ZERO_KEY, Dialect, after_records, lacks_own_key
from wmbus.records.numbers import ONE
from wmbus.security.envelope import FILLER
from wmbus.security.secret import BLOCK


def _read_pulses(pulses_per_m3: int, block: Block) -> None:
    block.add("volume_m3", fraction(block.count(4, "pulses"), pulses_per_m3))


# AT-WMBUS-16-2: a list of items, each a tag and a value whose size follows from the tag.

_TOTAL, _PADDING = 0x10, 0xFF
_EARLIER_TOTALS = range(0x71, 0x7D)
_TAGS_BY_SIZE = {
    1: "A2 A5 A9 AF",
    2: "11 41 43 A7 A8 AA AB AC AD B4",
    3: "01 44 A6 B6 B7 B8 B9 BA BB BC BD BE BF C0 C1 C2 C3 C4 C5 C6 C7 D0 D3",
    4: "00 42 A0 A1 A4 F0",
    5: "B0",
    6: "40 8B 8C",
    7: "8E A3",
    8: "B1 B3",
    9: "8A",
    10: "80 81 82 83 84 86 87",
    11: "85 88 8F",
    16: "B2 B5",
}
_ITEM_SIZES = {tag: size for size, tags in _TAGS_BY_SIZE.items() for tag in bytes.fromhex(tags)}


def _read_items(block: Block) -> None:
    end = _crc_offset(block)
    block.take(7)
    while block.offset < end and block.data[block.offset] != _PADDING:
        tag = block.number(1, "tag")
        if tag == _TOTAL:
            block.measure("volume_m3", block.count(4, "volume"), THOUSANDTH)
        elif tag in _EARLIER_TOTALS:
            _read_earlier_totals(block, tag - 0x6F)
        elif tag in _ITEM_SIZES:
            block.take(_ITEM_SIZES[tag])
        else:
            block.problem = f"the item with tag {tag:02X} is unknown, and so is what follows it"
            break
    if block.offset > end:
        raise LayoutError("its last item is cut short")
    if not block.entries:
        raise LayoutError(block.problem or "it holds no volume")
    block.take(end - block.offset, "not decoded" if block.problem else "padding")
    block.take(2, "CRC")


def _crc_offset(block: Block) -> int:
    """The CRC covers DIF 0F too. It ends the data, or its last whole cipher block."""
    payload = block.payload
    for end in (len(payload) - len(payload) % BLOCK, len(payload)):
        covered, crc = payload[block.start - 1 : end - 2], payload[end - 2 : end]
        if end - 2 >= block.start and crc16(covered).to_bytes(2) == crc:
            return end - 2 - block.start
    if block.telegram.readings:  # Standard records came first, so this may be another layout.
        raise LayoutError("it does not end in its CRC")
    raise DamagedError("the CRC of the manufacturer's data is wrong")


def _read_earlier_totals(block: Block, size: int) -> None:
    block.take(1)
    for storage in range(FIRST_MONTH, FIRST_MONTH + size):
        litres = block.count(4, "earlier volume") or None  # A register not yet filled is 0.
        block.measure("volume_m3", litres, THOUSANDTH, storage)


# E-ITN 30.51

_ALLOCATOR_DATE = 0x3FFF


def _read_allocator(block: Block) -> None:
    block.take(1, "start of the season")
    block.take(2)
    block.measure("heat_cost_hca", block.count(2, "units of the last season"), ONE, BILLING)
    if seal := block.number(2, "date the seal broke"):
        block.add("last_tamper_date", packed_date(seal & _ALLOCATOR_DATE))
        block.alarms.append("tamper")
    block.measure("heat_cost_hca", block.count(2, "units of this season"))
    today = packed_date(block.number(2, "date") & _ALLOCATOR_DATE)
    if today is None:
        raise LayoutError("its date is impossible")
    block.date(today)
    for storage, season in ((BILLING, "last"), (0, "this")):
        mean = block.count(2, f"mean room temperature, {season} season") or None
        block.add("external_temperature_average_c", fraction(mean, 256), storage)


def _read_relayed_allocator(block: Block) -> None:
    block.take(block.number(1, "length of what comes first"))
    block.expect(b"\xa0", "inner CI")
    _read_allocator(block)


# NA-1: one AES block.

_EPOCH = datetime.datetime(2000, 1, 1)
_CONDITIONS = (
    *("battery_low", "magnet", "removed", "leak"),
    *("no_flow", "backflow", "flow_high", "flow_low"),
)
_NOW = bits(**{name: bit for bit, name in enumerate(_CONDITIONS)})
_EARLIER = bits(**{f"{name}_earlier": bit for bit, name in enumerate(_CONDITIONS)})


class _Na1(NamedTuple):
    litres: int
    clock: datetime.datetime
    stored_hours_ago: int
    litres_since: int


def _unpack_na1(plaintext: bytes) -> _Na1:
    total, seconds, stored = (
        int.from_bytes(plaintext[start:end], "little") for start, end in ((1, 5), (5, 9), (9, 14))
    )
    step = 10 ** (total >> 4 & 3)
    return _Na1(
        step * (total >> 8 << 4 | total & 15),
        _EPOCH + datetime.timedelta(seconds=seconds),
        (stored >> 10 & 63) << 8 | stored & 0xFF,
        step * (stored >> 16 << 2 | stored >> 8 & 3),
    )


def _is_na1(plaintext: bytes) -> bool:
    """One check byte passes a wrong key once in 256 frames, so the values must make sense too."""
    values = _unpack_na1(plaintext)
    return (
        plaintext.startswith(FILLER)
        and values.clock.year < 2050
        and values.litres < 10**8
        and values.litres_since <= min(values.litres, 10**7)
        and values.stored_hours_ago <= 367 * 24
    )


def _read_na1(block: Block) -> None:
    access_number = block.number(1, "access number")
    block.take(1, "flags")
    sender = block.message.parts[0].link.address
    if sender is None or len(block.rest) != BLOCK:
        raise LayoutError("it is not one cipher block")
    block.telegram.access_number = access_number
    defaults = (ZERO_KEY,) if lacks_own_key(block.meter) else ()
    block.decrypt(Cbc(sender.raw, access_number), _is_na1, defaults)
    values = _unpack_na1(block.rest)
    block.take(1, "check byte")
    block.take(4, "volume")
    block.measure("volume_m3", values.litres, THOUSANDTH)
    block.take(4, "clock")
    block.date(values.clock)
    block.take(5, "age of the stored reading, and use since")
    stored_at = values.clock - datetime.timedelta(hours=values.stored_hours_ago)
    block.date(stored_at.replace(second=0), BILLING)
    block.measure("volume_m3", values.litres - values.litres_since, THOUSANDTH, BILLING)
    block.flags(1, "alarms", _NOW)
    block.flags(1, "alarms of the stored reading", _EARLIER)


_BY_CI = {  # manufacturer, version, device type, CI
    ("APT", 0x03, 0x03, 0xA0): Dialect(partial(_read_pulses, 3000)),
    ("APT", 0x0F, 0x0F, 0xA0): Dialect(partial(_read_pulses, 3000)),
    ("APT", 0x04, 0x11, 0xA0): Dialect(partial(_read_pulses, 3)),
    **{(maker, 0x04, 0x08, 0xA0): Dialect(_read_allocator) for maker in ("APA", "APT")},
    **{(maker, 0x04, 0x08, 0xB6): Dialect(_read_relayed_allocator) for maker in ("APA", "APT")},
    **{("APA", 0x14, 0x07, ci): Dialect(_read_na1) for ci in (0xA0, 0xA1)},
    **{
        ("APA", 0x05, device_type, 0x7A): Dialect(
            _read_items, after_records, default_keys=(ZERO_KEY,)
        )
        for device_type in (0x06, 0x07)
    },
}


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    return _BY_CI.get((address.manufacturer, address.version, address.device_type, tpdu[0]))
