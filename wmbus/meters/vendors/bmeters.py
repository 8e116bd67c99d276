"""BMeters: what Hydrodigit and Hydroclima send after their records, and the RFM-TX1 module."""

import datetime
from decimal import Decimal

from wmbus.link.address import Address
from wmbus.link.frame import Link
from wmbus.meters.vendors.block import FIRST_MONTH, Block, LayoutError
from wmbus.meters.vendors.codings import (
    HUNDREDTH,
    THOUSANDTH,
    bcd,
    bcd_date,
    bits,
    date_of,
    month_end,
)
from wmbus.meters.vendors.dialect import ZERO_KEY, Dialect, after_records
from wmbus.records.numbers import ONE
from wmbus.security.envelope import FILLER

# Hydrodigit: a mask, then a part for each of its bits.

_VOLTS = "3.7 1.9 2.1 2.2 2.3 2.4 2.5 2.65 2.8 2.9 3.05 3.2 3.35 3.5 3.7 3.7"
_BATTERY = [Decimal(volts) for volts in _VOLTS.split()]
_FRAUD = bits(removed_earlier=5, sensor_fault_earlier=6, magnet_earlier=7)
_MONTHLY = 0x10


def _read_battery(block: Block) -> None:
    block.add("voltage_v", _BATTERY[block.number(1, "battery") & 15])


def _read_fraud(block: Block) -> None:
    block.flags(1, "kind of tampering", _FRAUD)
    raw = block.take(3, "date of tampering")
    year, month, day = raw[:1], raw[1:2], raw[2:]
    block.add("last_tamper_date", date_of(bcd(year), month[0] & 15, bcd(day)))


def _read_leak(block: Block) -> None:
    block.add("last_leak_date", bcd_date(*block.take(3, "date of a leak")))


def _read_backflow(block: Block) -> None:
    block.measure("volume_backward_m3", block.count(4, "backflow"), THOUSANDTH)


def _read_months(block: Block) -> None:
    """January to December, each overwritten when that month ends."""
    clock = block.telegram.readings.get("meter_time")
    for month in range(1, 13):
        count = block.count(3, f"volume at the end of month {month}")
        if count is not None and isinstance(clock, datetime.date):
            back = (clock.month - month - 1) % 12
            block.measure("volume_m3", count, HUNDREDTH, FIRST_MONTH + back)
            block.date(month_end(clock, back + 1), FIRST_MONTH + back)
    if not isinstance(clock, datetime.date):
        block.problem = "the meter's clock is not set, so its monthly values cannot be dated"


_PARTS = {  # In the order sent.
    0x01: _read_battery,
    0x02: _read_fraud,
    0x80: _read_leak,
    0x04: _read_backflow,
    _MONTHLY: _read_months,
}


def _read_hydrodigit(block: Block) -> None:
    mask = block.number(1, "contents")
    for bit, read in _PARTS.items():
        if mask & bit:
            read(block)
    # An unknown part that takes up room may have shifted the known ones.
    usual_end = b"\0" if mask & _MONTHLY else b""
    if mask & ~sum(_PARTS) and block.rest.rstrip(FILLER) != usual_end:
        raise LayoutError(f"its list of contents is {mask:02X}")


# Hydroclima. The packing of its dates is not known, so its stored values have none.

_ROOM, _RADIATOR = "external_temperature_average_c", "radiator_temperature_average_c"
_NO_TEMPERATURE = -0x8000


def _temperature(block: Block, name: str, meaning: str, storage: int = 0) -> None:
    count = int.from_bytes(block.take(2, meaning), "little", signed=True)
    block.measure(name, None if count == _NO_TEMPERATURE else count, HUNDREDTH, storage)


def _read_hydroclima(block: Block) -> None:
    layout = block.number(1, "layout")
    if layout not in (0x10, 0x11):
        raise LayoutError(f"it starts with {layout:02X}")
    block.add("error_flags", block.number(2, "status"))
    block.take(4, "time and date, not decoded")
    if layout == 0x11:
        block.take(2, "date the case was opened, not decoded")
        _temperature(block, _RADIATOR, "mean radiator temperature")
    _temperature(block, _ROOM, "mean room temperature")
    _temperature(block, "temperature_max_c", "highest temperature")
    block.take(2, "its date, not decoded")
    if layout == 0x11:
        _read_periods(block)
    else:
        block.take(2, "number of measurements")
        _temperature(block, _ROOM, "mean room temperature, last period", FIRST_MONTH)
        _temperature(block, _RADIATOR, "mean radiator temperature, last period", FIRST_MONTH)


def _read_periods(block: Block) -> None:
    _temperature(block, _RADIATOR, "mean radiator temperature, last period", FIRST_MONTH)
    _temperature(block, _ROOM, "mean room temperature, last period", FIRST_MONTH)
    for storage in range(FIRST_MONTH, FIRST_MONTH + 4):
        block.measure("heat_cost_hca", block.count(2, "earlier units"), ONE, storage)
    for storage in range(FIRST_MONTH + 1, FIRST_MONTH + 4):
        _temperature(block, _ROOM, "earlier mean room temperature", storage)


def _refuse_old_hydroclima(block: Block) -> None:
    raise LayoutError("this version of Hydroclima sends nothing that is understood")


# RFM-TX1: the access number picks a mask for the volume.

_MASKED = b"\x06\x10"  # The configuration field.
_MASKS = bytes.fromhex(
    "7A101A0A 70132213 B90B8E99 79074A16 079ACB69 32A1390E 9C7E6099 B4C480A3"
    "0ACE1903 F005A586 1698115E 0CC97DA2 4A48E41F 772E8AE8 BD78578C 396F2805"
)


def _read_masked(block: Block) -> None:
    access_number = block.telegram.access_number or 0
    mask = _MASKS[4 * (access_number & 15) :][:4]
    block.take(2)
    masked = block.take(4, "volume, masked")
    litres = bcd(bytes(byte ^ m ^ access_number for byte, m in zip(masked, mask, strict=True)))
    if litres is None:
        raise LayoutError("its volume is not in decimal digits")
    block.measure("volume_m3", litres, THOUSANDTH)
    block.take(7)
    digits = block.take(6, "clock")[::-1].hex()
    year, month, day, hour, minute, second = (digits[at : at + 2] for at in range(0, 12, 2))
    try:
        clock = datetime.datetime.fromisoformat(f"20{year}-{month}-{day}T{hour}:{minute}:{second}")
    except ValueError:
        block.add("meter_time", None)
    else:
        block.date(clock)


_RFM_TX1 = Dialect(_read_masked, own_config=True)
_HYDRODIGIT = Dialect(_read_hydrodigit, after_records)
_DIALECTS = {
    **{("BMT", version, kind): _HYDRODIGIT for version in (0x13, 0x15, 0x17) for kind in (6, 7)},
    **{("BMT", 0x18, kind): Dialect(default_keys=(ZERO_KEY,)) for kind in (6, 7)},
    **{("BMP", version, 8): Dialect(_read_hydroclima, after_records) for version in (0x53, 0x85)},
    ("BMP", 0x33, 8): Dialect(_refuse_old_hydroclima, after_records),
}


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    model = address.manufacturer, address.version, address.device_type
    if model == ("BMT", 0x05, 0x07) and tpdu[0] == 0x7A and tpdu[3:5] == _MASKED:
        return _RFM_TX1
    return _DIALECTS.get(model)
