"""`--device demo`: the real driver on an emulated stick, which hears the demo's meters."""

import contextlib
import threading
from collections.abc import Sequence

from dongles import ConnectionLostError, Event, Receiver, make_receiver
from dongles.emulators import Emulator
from wmbus.gateway.demo.schedule import play

# This one tells in which mode it heard each frame.
USUAL_KIND = "iu891a"


class DemoReceiver(Receiver):
    """The stick is there from `open` to `close`."""

    name = "demo"

    def __init__(self, kind: str | None = None, modes: Sequence[str] | None = None) -> None:
        self.emulator = Emulator(kind or USUAL_KIND)
        self.kind = self.emulator.kind
        self._wanted = modes
        self._driver: Receiver | None = None
        self._undo = contextlib.AsyncExitStack()

    async def open(self) -> None:
        await self.close()
        async with contextlib.AsyncExitStack() as undo:
            stop = threading.Event()
            undo.enter_context(self.emulator)
            undo.callback(stop.set)
            driver = make_receiver(self.emulator.path, self.kind, self._wanted)
            undo.push_async_callback(driver.close)
            await driver.open()
            threading.Thread(
                target=play, args=(self.emulator, stop, driver.modes), daemon=True
            ).start()
            self._driver, self.modes, self._undo = driver, driver.modes, undo.pop_all()

    async def read(self) -> list[Event]:
        return await self._opened().read()

    async def tune(self, modes: Sequence[str]) -> None:
        driver = self._opened()
        await driver.tune(modes)
        self._wanted = self.modes = driver.modes

    async def transmit(self, frame: bytes) -> None:
        await self._opened().transmit(frame)

    async def close(self) -> None:
        self._driver = None
        await self._undo.aclose()

    def _opened(self) -> Receiver:
        if self._driver is None:
            raise ConnectionLostError("the demo's stick is not open")
        return self._driver
