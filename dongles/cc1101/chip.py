"""Receiving with a CC1101, over a function that does one SPI transfer. Nothing here sleeps.

The chip only finds the sync word and fills its FIFO with chips. Length, line code and CRCs are
ours. Two errata shape the reading: a changing status register may be read wrong, and a byte that
arrives while the FIFO's last one is being read comes out twice.
"""

from collections.abc import Callable

from dongles.cc1101 import registers as reg
from dongles.errors import ConnectionLostError
from dongles.events import Event, Frame, Notice
from dongles.framing import strip_crcs
from dongles.linecodes import Packet, find_packet, unpack

Transfer = Callable[[bytes], bytes]

CHECK_S = 1.0
# Each start calibrates the synthesiser, which drifts with temperature.
CALIBRATE_S = 300.0
# Chips come without pause, noise if nothing else, so a packet that gets none is stuck.
STUCK_S = 0.1

_TRIES = 1000
# A byte arrives every 80 µs, so on a slow computer two reads of the count are never equal.
_GROWTH = 12
_RSSI_OFFSET_DB = 74
_SLOW = "this computer is too busy to empty it every 5 ms; a USB stick has no such limit"


class Chip:
    def __init__(self, transfer: Transfer, sync: str) -> None:
        self._transfer = transfer
        self._sync = sync
        self._chips = ""
        self._packet: Packet | None = None
        self._rssi_dbm = 0.0
        self._started = self._checked = self._fed = 0.0
        self.overflows = 0
        """Frames lost because the FIFO ran over."""

    @property
    def is_in_packet(self) -> bool:
        return bool(self._chips)

    def reset(self) -> None:
        """Give the chip a few milliseconds before `start`."""
        self._strobe(reg.SRES)

    def start(self, now: float) -> None:
        """Raises `ConnectionLostError` unless a CC1101 answers and keeps its settings."""
        if self._status(reg.PARTNUM) != 0 or self._status(reg.VERSION) in (0x00, 0xFF):
            raise ConnectionLostError("no CC1101 answers")
        for address, value in (reg.SETTINGS[self._sync] | reg.CALIBRATION).items():
            self._transfer(bytes([address, value]))
        if not self._is_configured():
            raise ConnectionLostError("the CC1101 does not keep its settings")
        self._listen(now)

    def stop(self) -> None:
        self._strobe(reg.SIDLE)

    def poll(self, now: float) -> list[Event]:
        """Take what the FIFO holds. Call this well within the 5 ms that it takes to fill."""
        count = self._status(reg.RXBYTES, _GROWTH)
        # A full FIFO counts too: the chip does not always raise the flag.
        overflowed = count >= reg.FIFO_SIZE
        # The last byte stays. More follow even after a frame's end, as the packet is endless.
        size = min(count & ~reg.OVERFLOW_FLAG, reg.FIFO_SIZE) - 1
        if size > 0:
            self._drain(size, now)
        elif not overflowed:
            self._look_after(now)
            return []
        return self._advance(overflowed, now)

    def _drain(self, size: int, now: float) -> None:
        if not self._chips:
            # Frozen since the sync word, so it is the packet's however late we come.
            raw = int.from_bytes([self._status(reg.RSSI)], signed=True)
            self._rssi_dbm = raw / 2 - _RSSI_OFFSET_DB
        self._chips += unpack(self._read(reg.FIFO, size))
        self._fed = now

    def _advance(self, overflowed: bool, now: float) -> list[Event]:
        if self._packet is None and len(self._chips) >= Packet.HEAD_CHIPS:
            self._packet = find_packet(self._chips, self._sync)
        packet, chips = self._packet, self._chips
        # Noise often matches the sync word. Give it up early, or it would hide a real frame.
        is_noise = not packet.is_plausible(chips) if packet else len(chips) >= Packet.HEAD_CHIPS
        is_complete = packet is not None and len(chips) >= packet.chip_count
        if not (is_noise or is_complete or overflowed):
            return []
        self._listen(now)
        if packet is None or is_noise:
            return []
        if not is_complete:
            return self._count_overflow()
        frame = strip_crcs(packet.decode(chips) or b"", packet.framing)
        if frame is None:
            return [Notice(f"a frame in mode {packet.mode} failed its CRC", "damaged")]
        return [Frame(frame, "stripped", packet.mode, self._rssi_dbm)]

    def _count_overflow(self) -> list[Event]:
        self.overflows += 1
        events: list[Event] = [Notice("the CC1101's FIFO overflowed", "damaged")]
        if str(self.overflows).rstrip("0") == "1":  # the 1st, the 10th, the 100th
            text = f"frames lost to an overflow of the CC1101's FIFO: {self.overflows}; {_SLOW}"
            events.append(Notice(text, "warning"))
        return events

    def _look_after(self, now: float) -> None:
        if self._chips:
            if now - self._fed > STUCK_S:
                self._listen(now)
        elif now - self._checked > CHECK_S:
            self._checked = now
            # A dip in its supply resets the chip, and it is deaf without any error.
            if not self._is_configured():
                raise ConnectionLostError("the CC1101 has lost its settings")
            is_receiving = self._status(reg.MARCSTATE) == reg.RECEIVING
            if not is_receiving or now - self._started > CALIBRATE_S:
                self._listen(now)

    def _listen(self, now: float) -> None:
        self._strobe(reg.SIDLE)
        resting = (reg.IDLE, reg.OVERFLOWED)
        if not any(self._status(reg.MARCSTATE) in resting for _ in range(_TRIES)):
            raise ConnectionLostError("the CC1101 does not follow commands")
        self._strobe(reg.SFRX)
        self._strobe(reg.SRX)
        self._chips, self._packet = "", None
        self._started = self._checked = now

    def _is_configured(self) -> bool:
        settings = reg.SETTINGS[self._sync]
        values = self._read(0, max(settings) + 1)
        return all(values[address] == value for address, value in settings.items())

    def _status(self, address: int, growth: int = 0) -> int:
        """A value that the next read confirms, by being the same or at most `growth` more."""
        (last,) = self._read(address, 1)
        for _ in range(_TRIES):
            (value,) = self._read(address, 1)
            if last <= value <= last + growth:
                return last
            last = value
        raise ConnectionLostError("the CC1101's answers are noise")

    def _read(self, address: int, size: int) -> bytes:
        return self._transfer(bytes([reg.READ | reg.BURST | address]) + bytes(size))[1:]

    def _strobe(self, command: int) -> None:
        self._transfer(bytes([command]))
