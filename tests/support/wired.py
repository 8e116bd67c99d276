"""Slaves, and masters on emulated buses, for the tests of the wired bus."""

import asyncio
from unittest import mock

import wmbus
from wmbus.link import wired
from wmbus.link.frame import Link
from wmbus.wired import Master
from wmbus.wired.emulator.converters import PromptLine
from wmbus.wired.emulator.slave import Slave
from wmbus.wired.line import Line

# A Kamstrup Multical 303 for heat and cooling, with its id replaced.
MULTICAL = bytes.fromhex(
    "68888868083072485634122D2C400D0000000004069A00000004863C0700000004146D0F000004FF077205000004"
    "FF08EC0400000322890A0033220000000259720B025D040B02616E00022D0E00122DB400023B6804123B7A0402FF"
    "22000044060000000044863C0000000044140000000044FF070000000044FF0800000000522D0000523B0000426C"
    "00009716"
)
WATER = wmbus.Address("12345678", "SEN", 1, 7)
KEY = bytes(range(16))
VOLUME = "041339300000"  # 12.345 m3


def multical():
    return Slave(48, wmbus.decode(MULTICAL).address, [MULTICAL])


def answer(*records, address=WATER, **options):
    return wmbus.build_frames(address, records, framing="wired", **options)


def headless(body):
    """An answer that is only a CI field and its data."""
    return wired.build(Link("wired", 0x08, body=bytes.fromhex(body), primary_address=0))


def water_meter(primary_address=5, meter_id="12345678", device_type=7):
    """Its access number counts its readouts, as a real meter's does."""
    address = wmbus.Address(meter_id, "SEN", 1, device_type)
    return Slave(
        primary_address,
        address,
        lambda count: answer(VOLUME, address=address, access_number=count % 256),
    )


def run(device, job, **options):
    """Do `job` with a master on a real port."""

    async def main():
        async with Master(device, **options) as master:
            result = job(master)
            if hasattr(result, "__aiter__"):
                return [each async for each in result]
            return await result

    return asyncio.run(main())


def run_at_once(bus, job, **options):
    """Do `job` on a line where silence takes no time."""
    with mock.patch("wmbus.wired.master.Line", lambda *_: InstantLine(bus)):
        return run("instant", job, **options)


def without_waiting(box):
    """Masters made in this block use the real port of `box`, and know when its bus is silent."""
    return mock.patch("wmbus.wired.master.Line", lambda _, baud, timeout: PromptLine(box, baud))


class InstantLine(Line):
    def __init__(self, bus):
        super().__init__("instant", 2400, timeout=0.001)
        self._bus, self._reply = bus, b""

    async def open(self):
        self.is_open = True

    async def write(self, data):
        self._reply += self._bus.feed(data)

    async def read(self, wait):
        await asyncio.sleep(0)
        data, self._reply = self._reply[:7], self._reply[7:]
        return data
