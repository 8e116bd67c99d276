"""The bus as bytes: a port in M-Bus format, and how long to wait on it."""

import contextlib
from collections.abc import Iterator

from dongles.errors import DongleError, SettingError
from dongles.port import Port
from wmbus.errors import DeviceError, UsageError
from wmbus.wired.errors import ConnectionLostError
from wmbus.wired.parser import MAX_FRAME_SIZE

BITS_PER_BYTE = 11  # start, eight data bits, parity, stop
# A meter starts its answer within 330 bit times and 50 ms.
ANSWER_BITS, ANSWER_S = 330, 0.05
IDLE_BITS, IDLE_S = 33, 0.005
USB_ROOM_S, NETWORK_ROOM_S = 0.1, 0.3
# A pause of our own process uses up only one step, and so is not taken for a silent meter.
WAIT_STEPS = 4


class Line:
    """`timeout`, if given, replaces the waiting times that follow from the baud rate."""

    def __init__(self, device: str, baud: int, timeout: float | None = None) -> None:
        with _raising(DeviceError):
            self._port = Port(device, baud, "E")
        self._timeout = timeout
        self._is_remote = "://" in device
        self.name = self._port.name
        self.sets_baud = not device.lower().startswith("socket://")
        self.is_open = False
        self.openings = 0

    @property
    def baud(self) -> int:
        return self._port.baud

    @property
    def pause_s(self) -> float:
        """The silence after which no answer, or no rest of one, will come."""
        room = NETWORK_ROOM_S if self._is_remote else USB_ROOM_S
        return self._timeout or ANSWER_BITS / self.baud + ANSWER_S + room

    @property
    def idle_s(self) -> float:
        """The silence that shows that nobody else is answering too."""
        return min(IDLE_BITS / self.baud + IDLE_S, self.pause_s)

    def answer_s(self, request_size: int, *, long_answer: bool) -> float:
        """From writing a request, which returns before it is sent, to the answer's first byte."""
        # Some network converters pass a frame on only once they have all of it.
        held_back = MAX_FRAME_SIZE if long_answer and self._is_remote else 0
        on_the_wire = (request_size + held_back) * BITS_PER_BYTE / self.baud
        return self._timeout or on_the_wire + self.pause_s

    async def open(self) -> None:
        with _raising(ConnectionLostError if self.openings else DeviceError):
            await self._port.open()
        self.is_open = True
        self.openings += 1

    async def read(self, wait: float) -> bytes:
        """The next bytes, or none after `wait` seconds of silence."""
        with _raising(ConnectionLostError):
            for _ in range(WAIT_STEPS if wait else 1):
                if data := await self._port.read(wait / WAIT_STEPS):
                    return data
        return b""

    async def write(self, data: bytes) -> None:
        with _raising(ConnectionLostError):
            await self._port.write(data)

    async def set_baud(self, baud: int) -> None:
        with _raising(ConnectionLostError):
            await self._port.set_baud(baud)

    async def close(self) -> None:
        self.is_open = False
        await self._port.close()


@contextlib.contextmanager
def _raising(kind: type[DeviceError]) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise UsageError(str(error)) from error
    except DongleError as error:
        raise kind(str(error)) from error
