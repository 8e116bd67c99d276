"""Techem's clear payloads under CI A0 to A2. Most give a billed count and the count since."""

import datetime
from decimal import Decimal
from functools import partial

from wmbus.link.address import Address
from wmbus.link.frame import Link
from wmbus.meters.vendors.block import BILLING, FIRST_MONTH, Block, LayoutError
from wmbus.meters.vendors.codings import HUNDREDTH, TENTH, date_of, month_end, packed_date
from wmbus.meters.vendors.dialect import Dialect
from wmbus.records.numbers import ONE

_CI_CODES = (0xA0, 0xA1, 0xA2)
_HOTTEST = 15_000  # in 0.01 °C
_QUIET, _SMOKE = 0, 1


def _billing_date(block: Block) -> datetime.date | None:
    billed = packed_date(block.number(2, "billing date"))
    block.date(billed, BILLING)
    return billed


def _today(block: Block, billed: datetime.date | None) -> None:
    """The year is not sent. On the billing date's own day and month it could be either."""
    word = block.number(2, "day and month")
    month, day = word >> 9 & 15, word >> 4 & 31
    if billed is None or (month, day) == (billed.month, billed.day):
        block.date(None)
    else:
        year = billed.year - 2000 + ((month, day) < (billed.month, billed.day))
        block.date(date_of(year, month, day))


def _total(block: Block, name: str, billed: int | None, since: int | None, step: Decimal) -> None:
    block.measure(name, None if billed is None or since is None else billed + since, step)
    block.measure(name.replace("_", "_since_billing_"), since, step)


def _read_water(block: Block) -> None:
    block.take(1)
    billing_date = _billing_date(block)
    billed = block.count(2, "volume on the billing date")
    block.measure("volume_m3", billed, TENTH, BILLING)
    _today(block, billing_date)
    _total(block, "volume_m3", billed, block.count(2, "volume since then"), TENTH)


def _read_heat(name: str, block: Block) -> None:
    block.take(1)
    _billing_date(block)
    billed = block.count(3, "energy on the billing date")
    block.measure(name, billed, ONE, BILLING)
    block.take(1)
    _total(block, name, billed, block.count(3, "energy since then"), ONE)


def _read_allocator(gap: int, block: Block) -> None:
    block.take(1)
    billing_date = _billing_date(block)
    block.measure("heat_cost_hca", block.count(2, "units of the last period"), ONE, BILLING)
    _today(block, billing_date)
    block.measure("heat_cost_hca", block.count(2, "units of this period"))
    block.take(gap)
    for name, where in (("external_temperature_c", "room"), ("radiator_temperature_c", "radiator")):
        count = block.number(2, f"{where} temperature")
        block.measure(name, count if count <= _HOTTEST else None, HUNDREDTH)


def _read_half_months(block: Block) -> None:
    block.take(2)
    today = packed_date(block.number(2, "date"))
    if today is None:
        raise LayoutError("its date is impossible")
    block.date(today)
    block.measure("volume_m3", block.count(3, "volume"), TENTH)
    block.take(1)
    halves: list[int | None] = [] if today.day > 15 else [0]
    while len(block.rest) >= 3 and len(halves) < 24:
        newer, older, unknown = block.take(3, "use in two half months")
        halves += (None, None) if unknown else (newer, older)  # It may hold their high bits.
    for back, (newer_half, older_half) in enumerate(zip(halves[::2], halves[1::2], strict=False)):
        if newer_half is None or older_half is None:
            continue
        if back == 0:
            block.measure("volume_this_month_m3", newer_half + older_half, TENTH)
        else:
            storage = FIRST_MONTH + back - 1
            block.date(month_end(today, back), storage)
            block.measure("volume_per_month_m3", newer_half + older_half, TENTH, storage)


def _read_smoke_detector(block: Block) -> None:
    state = block.number(1, "state")
    block.add("error_flags", state)
    _billing_date(block)
    if state == _SMOKE:
        block.alarms.append("smoke")
    elif state != _QUIET:
        block.problem = f"the smoke detector's state {state:02X} has no known meaning"


_MODELS = (  # versions, device types, layout
    ((0x70, 0x74, 0x95), (0x62, 0x72), _read_water),
    ((0x50,), (0x72,), _read_half_months),
    ((0x69,), (0x80,), partial(_read_allocator, 0)),
    ((0x94,), (0x80,), partial(_read_allocator, 1)),
    ((0x45,), (0x04, 0x43, 0xC3), partial(_read_heat, "energy_kwh")),
    ((0x22, 0x39), (0x43,), partial(_read_heat, "energy_kwh")),
    ((0x27,), (0x04, 0xC3), partial(_read_heat, "energy_mj")),
    ((0x76,), (0xF0,), _read_smoke_detector),
)
_DIALECTS = {
    (version, device_type): Dialect(read)
    for versions, device_types, read in _MODELS
    for version in versions
    for device_type in device_types
}


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    return _DIALECTS.get((address.version, address.device_type)) if tpdu[0] in _CI_CODES else None
