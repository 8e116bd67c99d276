"""The CC1101 as a receiver: the chip is polled in a thread of its own."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Sequence

from dongles.cc1101.chip import Chip
from dongles.cc1101.wires import Wires, parse_wiring
from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.inbox import InboxReceiver
from dongles.linecodes import SYNC_S, SYNC_T
from dongles.modes import DEFAULT_MODES

# A third of the time in which the FIFO fills.
POLL_S = {SYNC_T: 0.0015, SYNC_S: 0.005}
RESET_S = 0.01

_WIRING = "Check its wiring and its 3.3 V supply"


class Cc1101Receiver(InboxReceiver):
    kind = "cc1101"

    def __init__(self, device: str, modes: Sequence[str] | None) -> None:
        super().__init__(device)
        self._wiring = parse_wiring(device)
        self._choose(modes or DEFAULT_MODES)
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()
        self._overflows = 0

    async def open(self) -> None:
        await self._stop()
        with contextlib.ExitStack() as undo:
            wires = Wires(self._wiring)
            undo.callback(wires.close)
            chip = Chip(wires.transfer, self._sync)
            chip.overflows = self._overflows
            try:
                chip.reset()
                await asyncio.sleep(RESET_S)
                chip.start(time.monotonic())
            except (ConnectionLostError, OSError) as error:
                raise DongleError(self._explain(error)) from error
            undo.pop_all()
        self._begin()
        self._stopping = threading.Event()
        arguments = (wires, chip, asyncio.get_running_loop(), self._stopping)
        self._thread = threading.Thread(target=self._poll, args=arguments, daemon=True)
        self._thread.start()

    async def close(self) -> None:
        self._finish(ConnectionLostError(f"{self.name} was closed"))
        await self._stop()

    async def tune(self, modes: Sequence[str]) -> None:
        self._choose(modes)
        await self.open()

    def _choose(self, modes: Sequence[str]) -> None:
        letters = {mode[0] for mode in modes}
        if letters != {"S"} and not letters <= {"T", "C"}:
            raise SettingError("a CC1101 hears either T1 and C1, or S1; choose one with --mode")
        self._sync = SYNC_S if "S" in letters else SYNC_T
        self.modes = tuple(modes)

    async def _stop(self) -> None:
        thread, self._thread = self._thread, None
        if thread:
            self._stopping.set()
            await asyncio.to_thread(thread.join)

    def _poll(
        self, wires: Wires, chip: Chip, loop: asyncio.AbstractEventLoop, stopping: threading.Event
    ) -> None:
        interval = POLL_S[self._sync]
        try:
            while not stopping.is_set():
                if events := chip.poll(time.monotonic()):
                    loop.call_soon_threadsafe(self._deliver, events)
                if chip.is_in_packet or not wires.wait_for_sync():
                    time.sleep(interval)
            chip.stop()
        except (ConnectionLostError, OSError) as error:
            loop.call_soon_threadsafe(self._finish, ConnectionLostError(self._explain(error)))
        finally:
            self._overflows = chip.overflows
            wires.close()

    def _explain(self, error: Exception) -> str:
        return f"{self.name}: {getattr(error, 'strerror', None) or error}. {_WIRING}"
