"""A register-level model of the CC1101, from its data sheet, with the errata that matter.

It hears chips on a clock of its own. Every SPI byte costs time, so chips arrive mid-transfer.
"""

import random
import threading
from collections import deque

IDLE, RX, OVERFLOW = 0x01, 0x0D, 0x11
CRYSTAL_HZ = 26e6
BYTE_S = 2e-6
AIR = {"T": (868.95e6, 100_000), "C": (868.95e6, 100_000), "S": (868.3e6, 32_768)}
# Reset values of the registers that the model obeys.
DEFAULTS = {0x04: 0xD3, 0x05: 0x91, 0x07: 0x04, 0x08: 0x45, 0x0D: 0x1E, 0x0E: 0xC4, 0x0F: 0xEC}
DEFAULTS |= {0x10: 0x8C, 0x11: 0x22, 0x12: 0x02, 0x18: 0x04}


class Model:
    def __init__(self, seed=0, misreads=0.0, flags_overflow=True, call_s=20e-6):
        self._call_s = call_s
        self.now = 0.0
        self.present = True
        self.duplicated_bytes = 0
        self._random = random.Random(seed)
        self._misreads = misreads
        self._flags_overflow = flags_overflow
        self._air = deque()
        self._lock = threading.RLock()
        self._owed_chips = 0.0
        self.reset()

    def reset(self):
        self.registers = bytearray(DEFAULTS.get(address, 0) for address in range(0x2F))
        self.state = IDLE
        self._fifo = deque()
        self._restart()

    @property
    def frequency(self):
        return int.from_bytes(self.registers[0x0D:0x10]) * CRYSTAL_HZ / 2**16

    @property
    def chip_rate(self):
        return (256 + self.registers[0x11]) * 2 ** (self.registers[0x10] & 15) * CRYSTAL_HZ / 2**28

    @property
    def gdo2(self):
        assert self.registers[0x00] == 0x06, "only the sync word signal is modelled"
        return self._synced and self.state == RX

    @property
    def is_quiet(self):
        return not self._air

    def send(self, chips, mode="T", dbm=-70):
        """Queue a transmission. A chip that is tuned elsewhere hears nothing of it."""
        frequency, rate = AIR[mode[0]]
        with self._lock:
            if abs(self.frequency - frequency) < 10e3 and abs(self.chip_rate / rate - 1) < 0.04:
                self._air.extend((chip, dbm) for chip in chips)

    def pause(self, seconds):
        with self._lock:
            self._air.extend([None] * round(seconds * self.chip_rate))

    def run(self, seconds):
        with self._lock:
            self.now += seconds
            self._owed_chips += seconds * self.chip_rate
            while self._owed_chips >= 1:
                self._owed_chips -= 1
                self._hear(self._air.popleft() if self._air else None)

    def transfer(self, data):
        with self._lock:
            self.run(self._call_s)
            if not self.present:
                return bytes(len(data))
            header, address = data[0], data[0] & 0x3F
            if 0x30 <= address <= 0x3D and not header & 0x40:
                assert len(data) == 1
                self._strobe(address)
            elif header & 0x80:
                assert header & 0x40 or len(data) == 2
                return bytes([0, *(self._read(address, at) for at in range(len(data) - 1))])
            else:
                assert self.state == IDLE, "settings may change only in idle"
                self.registers[address : address + len(data) - 1] = data[1:]
            return bytes(len(data))

    def _restart(self):
        self._synced = False
        self._window = self._byte = ""
        self._rssi = -110

    def _hear(self, signal):
        if self.state != RX:
            return
        if self._synced:
            self._byte += signal[0] if signal else self._random.choice("01")
            if len(self._byte) == 8:
                self._store(int(self._byte, 2))
                self._byte = ""
        elif signal is None:
            self._window = ""
        else:
            self._window = (self._window + signal[0])[-16:]
            if self._window == f"{int.from_bytes(self.registers[4:6]):016b}":
                self._synced, self._rssi = True, signal[1]

    def _store(self, byte):
        if len(self._fifo) < 64:
            self._fifo.append(byte)
        elif self._flags_overflow:
            self.state = OVERFLOW

    def _strobe(self, command):
        if command == 0x30:
            self.reset()
        elif command == 0x36 and self.state != OVERFLOW:
            self.state = IDLE
        elif command == 0x3A:
            assert self.state in (IDLE, OVERFLOW), "SFRX is allowed in idle and overflow only"
            self._fifo.clear()
            self.state = IDLE
        elif command == 0x34 and self.state == IDLE:
            assert self.registers[0x08] == 0x02, "only raw, endless packets are modelled"
            assert self.registers[0x12] & 0x7B == 0x02, "only plain 2-FSK, 16 sync bits"
            assert self.registers[0x18] & 0x30 == 0x10, "the synthesiser is never calibrated"
            self.registers[0x25] = self._random.randrange(0x10, 0x20)
            self.state = RX
            self._restart()
        else:
            assert command in (0x34, 0x36), f"strobe {command:02X} must not be sent"

    def _read(self, address, offset):
        if address == 0x3F:
            return self._pop()
        before = self._status(address) if address >= 0x30 else None
        self.run(BYTE_S)
        if before is None:
            return self.registers[address + offset]
        # Erratum: a register that changes while it is read gives any mixture of bits.
        if before != self._status(address):
            return self._random.randrange(256)
        if address == 0x3B and self._synced and self._random.random() < self._misreads:
            return self._random.randrange(256)
        return before

    def _status(self, address):
        count = len(self._fifo) | (0x80 if self.state == OVERFLOW else 0)
        rssi = round((self._rssi + 74) * 2) & 0xFF
        return {0x30: 0x00, 0x31: 0x14, 0x34: rssi, 0x35: self.state, 0x3B: count}[address]

    def _pop(self):
        assert self._fifo, "the FIFO was read past its end"
        byte = self._fifo.popleft()
        was_last = not self._fifo
        self.run(BYTE_S)
        # Erratum: a byte that arrives while the last one is read makes that one come twice.
        if was_last and self._fifo:
            self._fifo.appendleft(byte)
            self.duplicated_bytes += 1
        return byte
