"""The device's end of a pseudo-terminal, under a name that can be plugged and unplugged."""

import contextlib
import fcntl
import os
import select
import termios
import time
import tty
from pathlib import Path


class Terminal:
    """`link` leads to the host's end until `close`. Reading and writing never block."""

    def __init__(self, link: Path) -> None:
        self._link = link
        # The host's end stays open here too, or this end would fail whenever no host has it open.
        self._device, self._host = os.openpty()
        tty.setraw(self._host)
        os.set_blocking(self._device, False)
        link.symlink_to(os.ttyname(self._host))

    def fileno(self) -> int:
        return self._device

    def read(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            return os.read(self._device, 4096)
        return b""

    def write(self, data: bytes | bytearray) -> int:
        """How many of the bytes there was room for."""
        with contextlib.suppress(BlockingIOError):
            return os.write(self._device, data)
        return 0

    def runs_at(self, baud: int) -> bool:
        """Whether the host has set this speed."""
        return bool(termios.tcgetattr(self._host)[5] == getattr(termios, f"B{baud}", None))

    def drain(self, deadline: float) -> None:
        """Wait until the host has read everything, since closing throws the rest away."""
        while self._has_unread() and time.monotonic() < deadline:
            time.sleep(0.002)

    def _has_unread(self) -> bool:
        # While a read is under way, bytes behind a full buffer do not show. FIONREAD waits it out.
        poller = select.poll()
        poller.register(self._host, select.POLLIN)
        return any(
            poller.poll(0) or any(fcntl.ioctl(self._host, termios.FIONREAD, bytes(4)))
            for _ in range(3)
        )

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        os.close(self._device)
        os.close(self._host)
