"""The bus of `--device demo`: a few meters that show what a real bus has in store."""

import datetime
import time
from collections.abc import Sequence
from decimal import Decimal

from wmbus.builder import build_frames
from wmbus.keys.ring import as_key_ring
from wmbus.link.address import Address
from wmbus.records.build import build_record
from wmbus.wired.emulator.bus import Bus
from wmbus.wired.emulator.converters import PromptLine, SerialConverter
from wmbus.wired.emulator.slave import Slave

MORE_RECORDS = b"\x1f"
INSTALLED = datetime.datetime(2024, 1, 1).timestamp()

HEAT = Address("20481001", "KAM", 0x40, 0x04)
ELECTRICITY = Address("20481002", "ABB", 0x20, 0x02)
WATER = Address("31550003", "SEN", 0x10, 0x07)
NEW_WATER = Address("47110004", "ELS", 0x02, 0x07), Address("47120005", "ELS", 0x02, 0x06)
WATER_KEY = bytes(range(16))
KEYS = as_key_ring({WATER.id: WATER_KEY})


class DemoLine(PromptLine):
    """A line to the demo bus, which runs on a pseudo-terminal while the line is open."""

    def __init__(self, baud: int) -> None:
        super().__init__(SerialConverter(demo_bus()), baud)
        self.name = "demo"

    async def open(self) -> None:
        self._converter.start()
        await super().open()

    async def close(self) -> None:
        await super().close()
        self._converter.stop()


def demo_bus() -> Bus:
    """Two of the meters are as they left the factory, both at address 0."""
    new = [Slave(0, address, _frames(address, 0, _volume(1))) for address in NEW_WATER]
    set_up = [Slave(1, ELECTRICITY, _electricity), Slave(5, WATER, _water), Slave(48, HEAT, _heat)]
    return Bus(set_up + new, in_step=False)


def _heat(readout: int) -> list[bytes]:
    records = (
        build_record("energy", _used(per_hour=1400), "kWh"),
        _volume(per_hour=60),
        build_record("power", Decimal("1.4"), "kW"),
        build_record("flow_temperature", Decimal("58.2"), "°C"),
        build_record("return_temperature", Decimal("38.1"), "°C"),
    )
    return _frames(HEAT, readout, *records)


def _electricity(readout: int) -> list[bytes]:
    """In two telegrams."""
    energy = build_record("energy", _used(per_hour=460), "kWh")
    power = build_record("power", Decimal("0.46"), "kW")
    voltages = [
        build_record("voltage", Decimal(volts), "V", qualifiers=(phase,))
        for phase, volts in (("l1", "230.1"), ("l2", "229.4"), ("l3", "231.7"))
    ]
    first = _frames(ELECTRICITY, 2 * readout, energy, power, MORE_RECORDS)
    return first + _frames(ELECTRICITY, 2 * readout + 1, *voltages)


def _water(readout: int) -> Sequence[bytes]:
    """Encrypted, and in fragments."""
    clock = build_record("time", datetime.datetime.now().replace(second=0, microsecond=0))
    return build_frames(
        WATER,
        (_volume(per_hour=12), clock),
        security_mode=5,
        key=WATER_KEY,
        access_number=readout % 256,
        framing="wired",
        fragment_size=20,
    )


def _volume(per_hour: int) -> bytes:
    return build_record("volume", _used(per_hour), "m3")


def _used(per_hour: int) -> Decimal:
    """The count by now, for a meter that adds so many thousandths every hour."""
    return Decimal(int(max(time.time() - INSTALLED, 0) / 3600 * per_hour)).scaleb(-3)


def _frames(address: Address, count: int, *records: bytes) -> list[bytes]:
    return build_frames(address, records, access_number=count % 256, framing="wired")
