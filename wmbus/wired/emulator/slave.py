"""One meter on the emulated bus: frames in, frames out. No I/O."""

from collections.abc import Callable, Sequence

from msgspec.structs import replace

from wmbus.link import wired
from wmbus.link.address import Address
from wmbus.link.frame import Link
from wmbus.wired import requests
from wmbus.wired.addresses import ANY_METER, BROADCAST, SELECTED, Secondary

ACKNOWLEDGE = bytes((wired.ACKNOWLEDGE,))
RSP_SKE = 0x0B
BAUD_RATES = {ci: baud for baud, ci in requests.BAUD_RATE_CIS.items()}

Readout = Callable[[int], Sequence[bytes]]
"""From the number of earlier readouts to the frames of the next one."""


class Slave:
    """Answers with `frames` in turn, which it sends from its own primary address."""

    def __init__(
        self, primary_address: int, address: Address, frames: Sequence[bytes] | Readout
    ) -> None:
        self.primary_address = primary_address
        self.address = address
        self.baud = 2400
        self.application: int | None = None
        self.alarm: bytes | None = None
        """A frame for the next REQ-UD1."""
        self.received: list[bytes] = []
        """The latest data that it was sent, each from its CI field on."""
        self._readout: Readout = frames if callable(frames) else lambda _: frames
        self._readouts = 0
        self._selected = False
        self._reset()

    def answer(self, link: Link) -> bytes:
        """What it sends on hearing a frame, which may be nothing."""
        address = link.primary_address
        if address == SELECTED and link.body[:1] == bytes((requests.SELECTION,)):
            return self._select(link.body[1:])
        called = address in (self.primary_address, ANY_METER, BROADCAST)
        if not (called or (address == SELECTED and self._selected)):
            return b""
        answer = self._obey(link)
        return b"" if address == BROADCAST else answer

    def _reset(self) -> None:
        self._frames: list[bytes] = []
        self._last: dict[bool, tuple[int | None, bytes]] = {}

    def _select(self, mask: bytes) -> bytes:
        own = Secondary.parse(self.address.id_first)
        self._selected = len(mask) == len(own.build()) and Secondary.parse(mask).matches(own)
        if not self._selected:
            return b""
        self._reset()
        return ACKNOWLEDGE

    def _obey(self, link: Link) -> bytes:
        match link.message:
            case "SND-NKE":
                self._selected &= link.primary_address != SELECTED
                self._reset()
                return ACKNOWLEDGE
            case "REQ-SKE":
                control = RSP_SKE | requests.ALARM_WAITING * bool(self.alarm)
                return wired.build(Link("wired", control, primary_address=self.primary_address))
            case "SND-UD" | "REQ-UD1" | "REQ-UD2":
                return self._counted(link)
        return b""

    def _counted(self, link: Link) -> bytes:
        """An unchanged frame count bit says that the last answer was lost."""
        is_sent = link.message == "SND-UD"
        control, answer = self._last.get(is_sent, (None, b""))
        if control != link.control:
            answer = self._take(link.body) if is_sent else self._give(link.message)
            self._last[is_sent] = link.control, answer
        return answer

    def _give(self, message: str | None) -> bytes:
        if message == "REQ-UD1":
            alarm, self.alarm = self.alarm, None
            return self._as_own(alarm) if alarm else ACKNOWLEDGE
        if not self._frames:
            self._frames = list(self._readout(self._readouts))
            self._readouts += 1
        return self._as_own(self._frames.pop(0)) if self._frames else b""

    def _take(self, body: bytes) -> bytes:
        self.received = [*self.received[-99:], body]
        ci, data = body[0] if body else None, body[1:]
        if ci == requests.APPLICATION_RESET:
            self.application, self._frames = data[0] if data else None, []
        elif ci == requests.DATA and data[:-1] == requests.BUS_ADDRESS_RECORD:
            self.primary_address = data[-1]
        elif ci in BAUD_RATES:
            self.baud = BAUD_RATES[ci]
        return ACKNOWLEDGE

    def _as_own(self, frame: bytes) -> bytes:
        return wired.build(replace(wired.parse(frame), primary_address=self.primary_address))
