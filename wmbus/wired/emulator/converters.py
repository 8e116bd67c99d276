"""An emulated bus behind a pseudo-terminal or a TCP port, each served by a thread of its own."""

import asyncio
import contextlib
import select
import shutil
import socket
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Self

from dongles.emulators.terminal import Terminal
from wmbus.wired.emulator.bus import Bus, HangUpError
from wmbus.wired.line import Line

CHECK_FOR_STOP_S = 0.05
CHECK_FOR_SILENCE_S = 0.002


class Converter(ABC):
    """Serves `bus` from `start` to `stop`, or inside a `with` block. A master opens `device`."""

    device: str

    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.bytes_taken = self.bytes_given = 0
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        if self._thread is None:
            self._stopping.clear()
            self._plug_in()
            self._thread = threading.Thread(target=self._serve, name="emulated bus", daemon=True)
            self._thread.start()

    def stop(self) -> None:
        """It can be started again, as the same `device`."""
        thread, self._thread = self._thread, None
        if thread:
            self._stopping.set()
            thread.join()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    @abstractmethod
    def _plug_in(self) -> None: ...

    @abstractmethod
    def _serve(self) -> None: ...

    def _pass_on(self, data: bytes, runs_at: Callable[[int], bool] = lambda baud: True) -> bytes:
        """Counts the reply before the request, so that `PromptLine` never sees a false silence."""
        reply = self.bus.feed(data, runs_at)
        self.bytes_given += len(reply)
        self.bytes_taken += len(data)
        return reply

    def _wait_for(self, source: Terminal | socket.socket) -> bool:
        """Whether there is something to read. False means that it is time to stop."""
        waiting = select.poll()
        waiting.register(source, select.POLLIN)
        while not self._stopping.is_set():
            if waiting.poll(CHECK_FOR_STOP_S * 1000):
                return True
        return False


class SerialConverter(Converter):
    """A level converter. Slaves hear only a master that has set their baud rate."""

    def __init__(self, bus: Bus) -> None:
        super().__init__(bus)
        folder = tempfile.mkdtemp(prefix="wmbus-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.device = str(Path(folder, "bus"))

    def _plug_in(self) -> None:
        self._terminal = Terminal(Path(self.device))

    def _serve(self) -> None:
        while self._wait_for(self._terminal):
            try:
                self._terminal.write(self._pass_on(self._terminal.read(), self._terminal.runs_at))
            except HangUpError:
                self._terminal.close()
                self._plug_in()
        self._terminal.close()


class TcpConverter(Converter):
    """A serial-to-LAN box on the loopback interface. It serves one master at a time."""

    _port = 0

    def _plug_in(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", self._port))
        self._port = self._listener.getsockname()[1]
        self.device = f"socket://127.0.0.1:{self._port}"

    def _serve(self) -> None:
        with self._listener:
            while self._wait_for(self._listener):
                with contextlib.suppress(HangUpError, OSError):
                    self._serve_master(self._listener.accept()[0])

    def _serve_master(self, master: socket.socket) -> None:
        with master:
            master.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._wait_for(master) and (data := master.recv(4096)):
                master.sendall(self._pass_on(data))


class PromptLine(Line):
    """A real port to an emulated converter, on which silence is known rather than waited for.

    So an empty address takes no time, and a busy machine cannot make a meter look dead.
    """

    def __init__(self, converter: Converter, baud: int) -> None:
        super().__init__(converter.device, baud)
        self._converter = converter
        self._written = self._read = 0

    async def open(self) -> None:
        await super().open()
        self._written, self._read = self._converter.bytes_taken, self._converter.bytes_given

    async def write(self, data: bytes) -> None:
        self._written += len(data)
        await super().write(data)

    async def read(self, wait: float) -> bytes:
        converter = self._converter
        while converter.bytes_taken < self._written or converter.bytes_given > self._read:
            if data := await super().read(CHECK_FOR_SILENCE_S):
                self._read += len(data)
                return data
        await asyncio.sleep(0)
        return b""
