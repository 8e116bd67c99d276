"""The demo's meters, and the frames that each would send at any given time."""

import datetime
import hashlib
import math
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import msgspec

from wmbus.builder import build_frames
from wmbus.gateway.demo.usage import APPLIANCES, HEATING, INSTALLED, WASHING, ZONE, Usage, coldness
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.link.address import Address
from wmbus.records.build import build_record

Time = datetime.datetime

WATER = Usage(0.31, WASHING, winter=-0.15)
NEIGHBOURS_WATER = Usage(0.12, WASHING, winter=0)
GAS = Usage(3.4, HEATING, winter=0.8)
HEAT = Usage(21, HEATING, winter=0.85)
ELECTRICITY = Usage(8.2, APPLIANCES, winter=0.2)
RADIATOR = Usage(1.9, HEATING, winter=0.88)
KWH_PER_M3_K = 1.16


class DemoFrame(NamedTuple):
    """A frame without link CRCs, and how it is heard."""

    frame: bytes
    mode: str
    rssi_dbm: float


class DemoMeter(msgspec.Struct, frozen=True):
    """A simulated meter. One without a name is a neighbour's, whose key the demo does not bring."""

    address: Address
    name: str | None
    records: Callable[[Time], list[bytes]]
    security_mode: int
    mode: str
    interval_s: int
    rssi_dbm: float

    @property
    def key(self) -> bytes | None:
        made_up = hashlib.sha256(f"wmbus demo {self.address.id}".encode()).digest()[:16]
        return made_up if self.security_mode else None

    def frames(self, when: Time) -> list[bytes]:
        """What it sends at this time. Its counter is its clock, so a restart is never a replay."""
        quarter_s = max(int((when - INSTALLED).total_seconds() * 4), 0)
        return build_frames(
            self.address,
            self.records(when.astimezone(ZONE)),
            security_mode=self.security_mode,
            key=self.key,
            counter=quarter_s % 2**32,
            access_number=quarter_s // (4 * self.interval_s) % 256,
        )

    def heard(self, when: Time) -> list[DemoFrame]:
        fading = round(3 * math.sin(when.timestamp() / 700 + self.rssi_dbm))
        return [DemoFrame(frame, self.mode, self.rssi_dbm + fading) for frame in self.frames(when)]


def _water(when: Time) -> list[bytes]:
    month = _midnight(when).replace(day=1)
    return [
        build_record("volume", _digits(WATER.total(when), 3)),
        build_record("flow", _digits(WATER.per_hour(when), 3), size=2),
        *_billed(1, month, "volume", _digits(WATER.total(month), 3)),
    ]


def _neighbours_water(when: Time) -> list[bytes]:
    return [build_record("volume", _digits(NEIGHBOURS_WATER.total(when), 3))]


def _gas(when: Time) -> list[bytes]:
    year = _new_year(when)
    return [
        build_record("volume", _digits(GAS.total(when), 2), bcd=True),
        build_record("time", when.replace(tzinfo=None), size=4),
        *_billed(1, year, "volume", _digits(GAS.total(year), 2)),
    ]


def _heat(when: Time) -> list[bytes]:
    power, spread = HEAT.per_hour(when), 12
    flow_temperature = 45 + 12 * coldness(when) + 2 * power
    year, month = _new_year(when), _midnight(when).replace(day=1)
    return [
        build_record("energy", _digits(HEAT.total(when), 1), "kWh"),
        build_record("volume", _digits(HEAT.total(when) / KWH_PER_M3_K / spread, 2)),
        build_record("power", _digits(power, 2), "kW", size=2),
        build_record("flow", _digits(power / KWH_PER_M3_K / spread, 3), size=2),
        build_record("flow_temperature", _digits(flow_temperature, 1), size=2),
        build_record("return_temperature", _digits(flow_temperature - spread, 1), size=2),
        *_billed(1, year, "energy", _digits(HEAT.total(year), 1)),
        *_billed(2, month, "energy", _digits(HEAT.total(month), 1)),
    ]


def _electricity(when: Time) -> list[bytes]:
    power = ELECTRICITY.per_hour(when)
    voltage = 232 - 3 * power + math.sin(when.timestamp() / 40)
    return [
        build_record("energy", _digits(ELECTRICITY.total(when), 3), "kWh"),
        build_record("power", _digits(power, 3), "kW"),
        build_record("voltage", _digits(voltage, 1), qualifiers=["l1"], size=2),
    ]


def _allocator(when: Time) -> list[bytes]:
    """An allocator starts again from nought at each billing date."""
    year = _new_year(when)
    last_year = RADIATOR.total(year) - RADIATOR.total(year.replace(year=year.year - 1))
    return [
        build_record("heat_cost", int(RADIATOR.total(when) - RADIATOR.total(year)), size=2),
        *_billed(1, year, "heat_cost", Decimal(int(last_year))),
    ]


def _billed(storage: int, period_start: Time, quantity: str, value: Decimal) -> list[bytes]:
    """The value at the end of the day before."""
    day = period_start.date() - datetime.timedelta(days=1)
    return [
        build_record("date", day, storage=storage),
        build_record(quantity, value, storage=storage),
    ]


def _midnight(when: Time) -> Time:
    return when.replace(hour=0, minute=0, second=0, microsecond=0)


def _new_year(when: Time) -> Time:
    return _midnight(when).replace(month=1, day=1)


def _digits(value: float, places: int) -> Decimal:
    return Decimal(math.floor(value * 10**places)).scaleb(-places)


METERS = (
    DemoMeter(Address("41207733", "DMO", 1, 0x07), "Main water", _water, 5, "T1", 8, -64),
    DemoMeter(Address("60318452", "DMO", 1, 0x02), "House", _electricity, 10, "T1", 5, -52),
    DemoMeter(Address("27540916", "DMO", 1, 0x03), "Cellar", _gas, 7, "T1", 15, -77),
    DemoMeter(Address("73092281", "DMO", 1, 0x04), "Annexe", _heat, 5, "C1", 12, -71),
    DemoMeter(Address("08815640", "DMO", 1, 0x08), "Kitchen", _allocator, 0, "T1", 20, -58),
    DemoMeter(Address("41209058", "DMO", 1, 0x07), None, _neighbours_water, 5, "T1", 30, -93),
)


def demo_frames(when: Time | None = None) -> list[DemoFrame]:
    """One telegram of every meter, now or at any other time."""
    when = when or Time.now(datetime.UTC)
    return [frame for meter in METERS for frame in meter.heard(when)]


def demo_keys() -> KeyRing:
    """The names and keys of the household's own meters."""
    return KeyRing(
        Meter(meter.address.id, (Key(key),) if (key := meter.key) else (), meter.name)
        for meter in METERS
        if meter.name
    )
