"""Runs an emulated stick's firmware behind a pseudo-terminal, in a thread of its own."""

import contextlib
import functools
import inspect
import select
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from dongles.devices import parse_kind
from dongles.emulators.amber import Amb3665Firmware, Amb8465Firmware
from dongles.emulators.cul import CulFirmware
from dongles.emulators.firmware import Firmware, band
from dongles.emulators.im871a import Im871aFirmware
from dongles.emulators.iu891a import Iu891aFirmware
from dongles.emulators.rc1180 import Rc1180Firmware
from dongles.emulators.terminal import Terminal
from dongles.errors import SettingError
from dongles.modes import MODES, Modes, parse_modes
from dongles.rc1180 import INPUT_TIMEOUT

FIRMWARES: dict[str, Callable[..., Firmware]] = {
    "im871a": Im871aFirmware,
    "iu891a": Iu891aFirmware,
    "amb8465": Amb8465Firmware,
    "amb3665": Amb3665Firmware,
    "cul": CulFirmware,
    "rc1180": Rc1180Firmware,
}
_MOST_UNSENT = 4096
_PATIENCE = 5.0  # with a host that does not read


class Emulator:
    """A stick at `path` for the length of a `with` block. Any thread may call its methods.

    With `baud` it understands only a host at that speed. Other options go to the kind's firmware.
    """

    def __init__(
        self,
        kind: str = "im871a",
        *,
        baud: int | None = None,
        on_transmit: Callable[[bytes], object] | None = None,
        **options: object,
    ) -> None:
        self.kind = kind
        with contextlib.suppress(SettingError):
            self.kind = parse_kind(kind) or kind
        if self.kind not in FIRMWARES:
            raise SettingError(f"there is no emulated {kind}; use one of {', '.join(FIRMWARES)}")
        if unknown := options.keys() - inspect.signature(FIRMWARES[self.kind]).parameters:
            raise SettingError(f"the emulated {self.kind} has no option {min(unknown)!r}")
        self.path = ""
        self.on_transmit = on_transmit
        """Called in the emulator's thread with each stripped frame that the host transmits."""
        self.before_answer: Callable[[], object] | None = None
        """Called in the emulator's thread between a command and its answer."""
        self.flash_writes: list[bytes] = []
        self.hung = False
        """While True, commands are ignored and nothing is heard."""
        self._baud = baud
        self._power_up = functools.partial(FIRMWARES[self.kind], **options)
        self._firmware = self._power_up()
        self._terminal: Terminal | None = None
        self._unsent = bytearray()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.path = str(Path(tempfile.mkdtemp(prefix="wmbus-"), self.kind))
        self.replug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug(wait=0)
        shutil.rmtree(Path(self.path).parent, ignore_errors=True)

    def hear(
        self, frame: bytes, mode: str = "T1", framing: str = "A", rssi_dbm: float = -70
    ) -> bool:
        """Put a stripped frame on the air. False if the stick is not tuned to it or not read."""
        (mode,) = parse_modes(mode)
        with self._changed:
            if not (self._has_room() and self._is_tuned() and band(mode) in self._firmware.bands):
                return False
            return self._send(self._firmware.report(frame, mode, framing, rssi_dbm))

    def noise(self, data: bytes) -> bool:
        """Send the host any bytes at all."""
        with self._changed:
            return self._has_room() and self._send(data)

    @property
    def modes(self) -> Modes:
        """The one-way modes that it hears at present."""
        bands = self._firmware.bands if self._is_tuned() else ()
        return tuple(mode for mode in MODES if "1" in mode and band(mode) in bands)

    def wait_tuned(self, timeout: float | None = 30) -> bool:
        """Wait until a host has set a mode since the stick was plugged in or restarted."""
        with self._changed:
            return self._changed.wait_for(self._is_tuned, timeout)

    def restart(self) -> None:
        """Forget the mode without leaving the port, as after a dip in the supply."""
        with self._changed:
            self._firmware = self._power_up()

    def unplug(self, wait: float = _PATIENCE) -> None:
        """Pull the stick out, once the host has read what was sent or `wait` seconds are over."""
        deadline = time.monotonic() + wait
        with self._changed:
            self._changed.wait_for(lambda: not self._unsent, wait)
            terminal, self._terminal = self._terminal, None
            if terminal is None or self._thread is None:
                return
            self._unsent.clear()
            self._waker.close()
            self._changed.notify_all()
        self._thread.join()
        terminal.drain(deadline)
        terminal.close()

    def replug(self) -> None:
        """Plug the stick in again, under the same path and with its mode forgotten."""
        self.unplug()
        with self._changed:
            self.hung = False
            self._firmware = self._power_up()
            self._terminal = Terminal(Path(self.path))
            self._waker, woken = socket.socketpair()
            self._thread = threading.Thread(
                target=self._serve, args=(self._terminal, woken), name=self.kind, daemon=True
            )
            self._thread.start()

    def _is_tuned(self) -> bool:
        return self._terminal is not None and not self.hung and self._firmware.listening

    def _has_room(self) -> bool:
        patience = 0 if threading.current_thread() is self._thread else _PATIENCE
        return self._changed.wait_for(lambda: len(self._unsent) < _MOST_UNSENT, patience)

    def _send(self, data: bytes) -> bool:
        if self._terminal is None:
            return False
        if not self._unsent:
            data = data[self._terminal.write(data) :]
            if data:
                self._waker.send(b"!")
        self._unsent += data
        return True

    def _serve(self, terminal: Terminal, woken: socket.socket) -> None:
        poller = select.poll()
        poller.register(woken, select.POLLIN)
        last_input = 0.0
        with woken:
            while self._terminal is terminal:
                poller.register(terminal, select.POLLIN | (select.POLLOUT if self._unsent else 0))
                if woken.fileno() in dict(poller.poll()):
                    woken.recv(4096)
                if data := terminal.read():
                    if time.monotonic() - last_input > INPUT_TIMEOUT:
                        self._firmware.time_out()
                    last_input = time.monotonic()
                    if not self.hung and (not self._baud or terminal.runs_at(self._baud)):
                        self._obey(data)
                with self._changed:
                    del self._unsent[: terminal.write(self._unsent)]
                    self._changed.notify_all()

    def _obey(self, data: bytes) -> None:
        with self._changed:
            firmware = self._firmware
            for answer in firmware.feed(data):
                if self.before_answer:
                    self.before_answer()
                self._send(answer)
            transmitted, firmware.transmitted = firmware.transmitted, []
            self.flash_writes += firmware.flash_writes
            firmware.flash_writes.clear()
        for frame in transmitted:
            if self.on_transmit:
                self.on_transmit(frame)
