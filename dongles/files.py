"""Lines of text from a file, a FIFO or standard input."""

import asyncio
import os

from dongles.errors import ConnectionLostError, DongleError
from dongles.events import Event, Notice
from dongles.receiver import Receiver
from dongles.text.stream import TextStream, WarningLimit

_READ_SIZE = 1 << 14


class TextFile(Receiver):
    """Reads no faster than it is asked to, and ends with `EOFError`."""

    kind = "text"
    can_wait = True

    def __init__(self, path: str) -> None:
        self._path = path
        self.name = "stdin" if path == "-" else path
        self._descriptor: int | None = None
        self._stream: TextStream | None = None
        self._warnings = WarningLimit()
        self._ready = asyncio.Event()

    async def open(self) -> None:
        await self.close()
        # Without O_NONBLOCK, opening a FIFO would wait for its writer. Standard input keeps its
        # flags, which the shell shares.
        flags = os.O_RDONLY | os.O_NONBLOCK
        try:
            self._descriptor = os.dup(0) if self._path == "-" else os.open(self._path, flags)
        except OSError as error:
            raise DongleError(f"cannot read {self.name}: {error.strerror}") from error
        self._stream = TextStream()

    async def read(self) -> list[Event]:
        while self._descriptor is not None:
            if self._stream is None:
                raise EOFError
            if not await self._readable(self._descriptor):
                break
            if events := list(self._warnings.thin_out(self._take(self._descriptor, self._stream))):
                return events
        raise ConnectionLostError(f"{self.name} is not open")

    async def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            asyncio.get_running_loop().remove_reader(descriptor)
            os.close(descriptor)
            self._ready.set()

    async def _readable(self, descriptor: int) -> bool:
        """Wait for input. False if `close` came first."""
        loop = asyncio.get_running_loop()
        self._ready = asyncio.Event()
        try:
            loop.add_reader(descriptor, self._ready.set)
        except PermissionError:  # epoll takes no regular file, since one is always ready
            loop.call_soon(self._ready.set)
        try:
            await self._ready.wait()
        finally:
            if self._descriptor is not None:
                loop.remove_reader(descriptor)
        return self._descriptor is not None

    def _take(self, descriptor: int, stream: TextStream) -> list[Event]:
        failure: list[Event] = []
        try:
            if data := os.read(descriptor, _READ_SIZE):
                return stream.feed(data)
        except BlockingIOError:
            return []
        except OSError as error:
            # Opening it again would repeat every frame, so this is the end too.
            failure.append(Notice(f"cannot read on: {error.strerror}", "warning"))
        self._stream = None
        return stream.finish() + failure
