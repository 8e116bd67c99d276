"""The CC1101: any chips after a sync word, in any portions, from a chip that may fail.

The first byte of an input picks the band. Each step is one catch of the sync word.
"""

from collections.abc import Iterator

from dongles.cc1101 import registers as reg
from dongles.cc1101.chip import Chip
from dongles.errors import ConnectionLostError
from dongles.events import Event, Frame
from dongles.framing import SHORTEST_FRAME, add_crcs, with_length
from dongles.linecodes import SYNC_S, SYNC_T, pack, to_chips
from tools.fuzz.sticks import check_event
from tools.fuzz.target import GAS, WATER, Target, held_bytes, step, steps

CHIPS, FRAME, FRAME_WITHOUT_CRCS, FAULT = range(4)
MOST_HELD = 8192
_PORTIONS = (2, 7, 30, 62, 63, 64, 3, 40)
_SIGNALS = (("T1", "A"), ("C1", "A"), ("C1", "B"), ("T1", "A"))


class Radio:
    """The registers and the FIFO, as seen over SPI."""

    def __init__(self) -> None:
        self.registers = bytearray(0x40)
        self.registers[reg.VERSION], self.registers[reg.MARCSTATE] = 0x14, reg.IDLE
        self.fifo = bytearray()
        self.restarts = 0

    def transfer(self, data: bytes) -> bytes:
        address, size = data[0] & 0x3F, len(data) - 1
        if not data[0] & reg.READ:
            if size:
                self.registers[address] = data[1]
            elif address == reg.SFRX:
                self.fifo.clear()
                self.restarts += 1
            return bytes(len(data))
        if address != reg.FIFO:
            self.registers[reg.RXBYTES] = min(len(self.fifo), reg.FIFO_SIZE)
            return b"\0" + self.registers[address : address + size]
        assert size < len(self.fifo), "the FIFO's last byte was read"
        taken, self.fifo = self.fifo[:size], self.fifo[size:]
        return b"\0" + taken


class Bench:
    def __init__(self, sync: str) -> None:
        self.sync, self.radio, self.now = sync, Radio(), 0.0
        self.chip = Chip(self.radio.transfer, sync)
        self.chip.start(self.now)

    def play(self, action: int, data: bytes) -> list[Event]:
        mode, framing = ("S1", "A") if self.sync == SYNC_S else _SIGNALS[action >> 2 & 3]
        if action & 3 == FAULT and len(data) >= 2:
            self.radio.registers[data[0] & 0x3F] = data[1]
        elif action & 3 == FRAME and SHORTEST_FRAME <= len(data) + 1 < 250:
            data = self._on_air(add_crcs(with_length(data), framing), mode, framing)
        elif action & 3 == FRAME_WITHOUT_CRCS and data:
            data = self._on_air(data, mode, framing)
        return self._hear(data, _PORTIONS[action >> 4 & 7], pause=2.0 if action & 0x80 else 0.0)

    def _on_air(self, frame: bytes, mode: str, framing: str) -> bytes:
        return pack(to_chips(frame, mode, framing).partition(self.sync)[2]) + b"\x55\x55"

    def _hear(self, data: bytes, portion: int, pause: float) -> list[Event]:
        events: list[Event] = []
        restarts = self.radio.restarts
        while data and self.radio.restarts == restarts:
            self.radio.fifo, data = self.radio.fifo + data[:portion], data[portion:]
            events += self.chip.poll(self.now)
            assert held_bytes(self.chip) <= MOST_HELD, "chips are hoarded"
        self.now += pause
        events += self.chip.poll(self.now)
        for event in events:
            check_event(event)
        return events


def check(data: bytes) -> None:
    bench = Bench(SYNC_S if data[:1] == b"S" else SYNC_T)
    try:
        for action, piece in steps(data[1:]):
            bench.play(action, piece)
        bench.play(0x80, b"")
        bench.radio.fifo.clear()  # one byte may be left over, where a real chip would send more
        events = bench.play(FRAME | 0x20, GAS[1:])
    except ConnectionLostError:
        assert any(action & 3 == FAULT for action, _ in steps(data[1:])), "a sound chip was lost"
        return
    assert [event.data for event in events if isinstance(event, Frame)] == [GAS], "it is deaf"


def seeds() -> Iterator[bytes]:
    for band in (b"T", b"S"):
        for signal in range(0, 12, 4):
            yield band + step(FRAME | signal, WATER[1:]) + step(FRAME | signal | 0x50, GAS[1:])
            yield band + step(FRAME_WITHOUT_CRCS | signal | 0x20, add_crcs(GAS, "A"))
        chips = to_chips(add_crcs(WATER, "A"), f"{band.decode()}1")
        yield band + step(CHIPS, pack(chips.partition(SYNC_S if band == b"S" else SYNC_T)[2]))
        yield band + step(FAULT | 0x80, b"\x04\x00")


TARGETS = {"cc1101": Target(check, seeds)}
