"""The CC1101 as a receiver: opens the SPI device, and polls the chip in a thread of its own."""

import asyncio
import contextlib
import errno
import fcntl
import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dongles.cc1101.chip import Chip
from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.inbox import InboxReceiver
from dongles.linecodes import SYNC_S, SYNC_T
from dongles.modes import DEFAULT_MODES

if TYPE_CHECKING:
    from periphery import SPI

SPEED_HZ = 4_000_000
# A third of the time in which the FIFO fills.
POLL_S = {SYNC_T: 0.0015, SYNC_S: 0.005}
RESET_S = 0.01

_WIRING = "Check its wiring and its 3.3 V supply"
_WHY_NOT_OPEN = {
    errno.ENOENT: "{name} does not exist. Switch SPI on (`sudo raspi-config nonint do_spi 0`)",
    errno.EACCES: "no permission to open {name}. Join the spi group and log in again",
    errno.EAGAIN: "{name} is busy: another program is using it. Stop that program",
    errno.ENOTTY: "{name} is not an SPI device. A CC1101 behind USB is `--dongle cul`",
}


class Cc1101Receiver(InboxReceiver):
    kind = "cc1101"

    def __init__(self, device: str, modes: Sequence[str] | None) -> None:
        super().__init__(device)
        self._choose(modes or DEFAULT_MODES)
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()
        self._overflows = 0

    async def open(self) -> None:
        await self._stop()
        with contextlib.ExitStack() as undo:
            spi = _open_spi(self.name)
            undo.callback(spi.close)
            chip = Chip(lambda data: bytes(spi.transfer(data)), self._sync)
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
        arguments = (spi, chip, asyncio.get_running_loop(), self._stopping)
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
        self, spi: "SPI", chip: Chip, loop: asyncio.AbstractEventLoop, stopping: threading.Event
    ) -> None:
        interval = POLL_S[self._sync]
        try:
            while not stopping.is_set():
                if events := chip.poll(time.monotonic()):
                    loop.call_soon_threadsafe(self._deliver, events)
                time.sleep(interval)
            chip.stop()
        except (ConnectionLostError, OSError) as error:
            loop.call_soon_threadsafe(self._finish, ConnectionLostError(self._explain(error)))
        finally:
            self._overflows = chip.overflows
            with contextlib.suppress(OSError):
                spi.close()

    def _explain(self, error: Exception) -> str:
        return f"{self.name}: {getattr(error, 'strerror', None) or error}. {_WIRING}"


def _open_spi(path: str) -> "SPI":
    try:
        from periphery import SPI
    except ImportError:
        raise SettingError("a CC1101 needs the spi extra: pip install 'wmbus[spi]'") from None
    try:
        with contextlib.ExitStack() as undo:
            spi = SPI(path, 0, SPEED_HZ)
            undo.callback(spi.close)
            fcntl.flock(spi.fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            undo.pop_all()
    except OSError as error:
        template = _WHY_NOT_OPEN.get(error.errno or 0, "cannot open {name}: {reason}")
        raise DongleError(template.format(name=path, reason=error.strerror)) from error
    return spi
