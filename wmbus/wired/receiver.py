"""A meter's customer port, where it pushes wired frames without being asked."""

from dongles import Event, Frame, Notice, Receiver
from dongles.errors import SettingError
from dongles.port import Port
from wmbus.link.wired import LONG_START
from wmbus.wired.parser import WrongByteError, first_frame
from wmbus.wired.settings import DEFAULT_BAUD

# Meters pause for some 160 ms between two segments, and for seconds between two messages.
BROKEN_OFF_S = 1.5
# So many bytes without one frame are more than a message that we joined halfway.
PUZZLING_BYTES = 1500


class CustomerPort(Receiver):
    """Listens only. The port runs at 2400 baud 8E1 unless its name says `?baud=` or `?parity=`."""

    kind = "wired"

    def __init__(self, device: str) -> None:
        if device == "demo":
            raise SettingError(
                "there is no demo customer port; try `wmbus wired poll --device demo`"
            )
        self._port = Port(device, DEFAULT_BAUD, "E")
        self.name = self._port.name
        self._unread = b""
        self._skipped = 0

    async def open(self) -> None:
        self._unread = b""
        await self._port.open()

    async def read(self) -> list[Event]:
        events: list[Event] = []
        while not events:
            data = await self._port.read(BROKEN_OFF_S if self._unread else None)
            self._unread += data
            events = self._take_events(more_may_come=bool(data))
        return events

    async def close(self) -> None:
        await self._port.close()

    def _take_events(self, *, more_may_come: bool) -> list[Event]:
        events: list[Event] = []
        while self._unread:
            try:
                frame = first_frame(self._unread) if self._unread[0] == LONG_START else b""
            except WrongByteError as error:
                frame = b""
                if error.size:
                    events.append(Notice(f"a frame was lost: {error}", "damaged"))
            if frame is None and more_may_come:
                break
            if frame:
                events.append(Frame(frame, "wired"))
                self._unread, self._skipped = self._unread[len(frame) :], 0
            else:
                events += self._skip_a_byte()
        return events

    def _skip_a_byte(self) -> list[Event]:
        """One byte only, since a whole frame may start inside one that broke off."""
        self._unread = self._unread[1:]
        self._skipped += 1
        if self._skipped != PUZZLING_BYTES:
            return []
        text = (
            f"{self.name} sends bytes, but no M-Bus frames; check the baud rate "
            f"({self._port.baud}) and the parity. Ports that speak HDLC or DSMR are not read"
        )
        return [Notice(text, "warning")]
