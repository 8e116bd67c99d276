"""`--device demo`: the real driver on an emulated stick, in range of one simulated meter."""

import asyncio
import contextlib
import time

from dongles import Event, Receiver, make_receiver
from dongles.emulators import Emulator
from wmbus.keys.ring import KeyRing, Meter
from wmbus.link.address import Address
from wmbus.twoway.conversation import Patience, Setting
from wmbus.twoway.simulation.bench import RSSI_DBM, make_meter
from wmbus.twoway.simulation.meter import SimulatedMeter
from wmbus.twoway.vault import Vault

ADDRESS = Address("20000001", "DMO", 1, 0x07)
DEMO_ENTRY = KeyRing(
    [Meter(ADDRESS.id, (), "Garden", ADDRESS.manufacturer, version=ADDRESS.version)]
)
POLL_S = 0.01
# Much quicker than a real meter.
INTERVAL_S, REPEAT_S = 1.0, 0.1
PATIENCE = Patience(closing_s=1.2, installing_s=2.5)


class DemoStick(Receiver):
    """Its meter is new each time, and asks to be installed. Keys and counters stay in memory."""

    name = "demo"

    def __init__(self, kind: str | None, mode: str) -> None:
        self._emulator = Emulator(kind or "im871a")
        self.kind, self.modes = self._emulator.kind, (mode,)
        self._meter, keys = make_meter(ADDRESS, "B")
        self._meter.interval_s, self._meter.repeat_s = INTERVAL_S, REPEAT_S
        self._meter.unasked = "SND-IR"
        self.setting = Setting(Vault(keys.merged(DEMO_ENTRY)), patience=PATIENCE)
        self._undo = contextlib.AsyncExitStack()

    async def open(self) -> None:
        async with contextlib.AsyncExitStack() as undo:
            undo.enter_context(self._emulator)
            self._driver = make_receiver(self._emulator.path, self.kind, self.modes)
            undo.push_async_callback(self._driver.close)
            await self._driver.open()
            undo.callback(
                asyncio.create_task(play(self._meter, self._emulator, self.modes[0])).cancel
            )
            self._undo = undo.pop_all()

    async def read(self) -> list[Event]:
        return await self._driver.read()

    async def transmit(self, frame: bytes) -> None:
        await self._driver.transmit(frame)

    async def close(self) -> None:
        await self._undo.aclose()


async def play(meter: SimulatedMeter, emulator: Emulator, mode: str) -> None:
    """Keep a meter on the air of an emulated stick, in real time, until cancelled."""
    started = time.monotonic() - meter.firmware.now
    arrived: list[bytes] = []
    emulator.on_transmit = arrived.append
    while True:
        now = time.monotonic() - started
        while arrived:
            meter.receive(arrived.pop(0), now)
        if now >= meter.due:
            await asyncio.to_thread(emulator.hear, meter.transmit(now), mode, rssi_dbm=RSSI_DBM)
        await asyncio.sleep(POLL_S)
