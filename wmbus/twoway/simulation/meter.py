"""The simulated meter's link: when it sends, when it listens, and its frequent access cycle."""

import math

from wmbus.builder import CONTROLS
from wmbus.link import ell
from wmbus.link.address import Address
from wmbus.link.ell import Ell
from wmbus.telegram import Telegram
from wmbus.twoway.conversation import CYCLE_S
from wmbus.twoway.link import COUNT_BIT, COUNTED_REQUESTS
from wmbus.twoway.outgoing import Outgoing, bare_frame
from wmbus.twoway.peer import last_part, radio_address
from wmbus.twoway.simulation.firmware import ALARM, ERROR, Firmware, Reply
from wmbus.twoway.simulation.security import RejectedError, Transport
from wmbus.twoway.tls import Identity

P2_HOURLY = ell.SYNCHRONOUS | ell.ALWAYS_LISTENING


class SimulatedMeter:
    """It has no clock: call `transmit` when it is `due`, and `receive` with what it may hear."""

    def __init__(self, firmware: Firmware, profile: str, identity: Identity | None = None) -> None:
        self.firmware, self.profile = firmware, profile
        self.transport = Transport(firmware, profile, identity)
        self.interval_s, self.repeat_s = 30.0, 2.0
        self.window_s = (0.0015, 0.0035)
        """When a frame must begin, after one of its own."""
        self.unasked = "SND-NR"
        """What it sends by itself. SND-IR and ACC-DMD last until they are answered."""
        self.takes_snd_ud2 = True
        self._number = 0
        self._sent_at, self._unasked_due = -math.inf, 0.0
        self._cycle_ends = self._repeat_due = 0.0
        self._answer: bytes | None = None
        self._last_request: object = None
        self._result: Reply | None = None
        self._fragments: Outgoing | None = None
        self._fragments_sent = 0

    @property
    def due(self) -> float:
        return min(self._unasked_due, self._repeat_due if self.is_in_cycle else math.inf)

    @property
    def is_in_cycle(self) -> bool:
        return self._answer is not None and self._repeat_due < self._cycle_ends

    def transmit(self, now: float) -> bytes:
        self._sent_at = self.firmware.now = now
        if self._answer and self.is_in_cycle and self._repeat_due <= self._unasked_due:
            self._repeat_due = now + self.repeat_s
            self._unasked_due = max(self._unasked_due, now + self.repeat_s / 2)
            return self._answer
        self._repeat_due = max(self._repeat_due, now + self.repeat_s / 2)
        self._unasked_due, self._number = now + self.interval_s, (self._number + 1) % 256
        if self.unasked in ("ACC-NR", "ACC-DMD"):
            outgoing = self.transport.acknowledge(self._number, failed=False)
        else:
            outgoing = self.transport.unasked(self._number, self.firmware.data())
        control = P2_HOURLY if self.profile == "P2" else ell.BIDIRECTIONAL | ell.SYNCHRONOUS
        if outgoing.fragments > 1:  # too long to send unasked, so it only offers a window
            outgoing = self.transport.acknowledge(self._number, failed=False)
        return outgoing.frame(0, CONTROLS[self.unasked], self._address, Ell(control, self._number))

    def receive(self, frame: bytes, now: float) -> None:
        if not self.window_s[0] <= now - self._sent_at <= self.window_s[1]:
            return
        self.firmware.now = now
        telegram = self.transport.decode(frame)
        if telegram.address != self._address or telegram.state == "damaged":
            return
        if now >= self._cycle_ends or telegram.message == "SND-NKE":
            self._answer = self._last_request = self._fragments = None
        if (self.unasked, telegram.message) in (("SND-IR", "CNF-IR"), ("ACC-DMD", "ACK")):
            self.unasked = "SND-NR"
        elif telegram.message in (*COUNTED_REQUESTS, "SND-UD2"):
            self._hear_request(telegram)
            self._cycle_ends, self._repeat_due = now + CYCLE_S, self._sent_at + self.repeat_s

    @property
    def _address(self) -> Address:
        return self.firmware.address

    def _hear_request(self, telegram: Telegram) -> None:
        """A request is new if its frame count bit is, or failing that its access number."""
        part = last_part(telegram)
        is_counted = telegram.message in COUNTED_REQUESTS and self.profile != "P2"
        mark = (
            bool((part.link.control or 0) & COUNT_BIT) if is_counted else (telegram.access_number,)
        )
        if mark == self._last_request:
            return
        self._last_request = mark
        header = Ell(ell.BIDIRECTIONAL, part.ell.access_number if part.ell else self._number)
        if telegram.layers and telegram.layers.tpl:
            message, self._fragments = self._respond(telegram)
            self._fragments_sent = 0
        else:
            message = "ACK" if part.afl else "RSP-UD"
        outgoing = self._fragments
        if outgoing is None or outgoing.fragments > 1 or part.afl:
            header.receiver = radio_address(telegram)
        if outgoing is None or self._fragments_sent == outgoing.fragments:
            self._answer = bare_frame(CONTROLS["ACK"], self._address, header)
            return
        self._answer = outgoing.frame(
            self._fragments_sent, CONTROLS[message], self._address, header
        )
        self._fragments_sent += 1

    def _respond(self, telegram: Telegram) -> tuple[str, Outgoing]:
        transport, number, request = self.transport, telegram.access_number or 0, telegram.message
        if request == "SND-UD2" and not self.takes_snd_ud2:
            return "ACK", transport.acknowledge(number, failed=False)
        self._obey(telegram)
        if request == "REQ-UD1" and self._result is None and self.firmware.alarm:
            self._result = ALARM, self.firmware.alarm
        if request == "SND-UD" or (request == "REQ-UD1" and self._result is None):
            failed = self._result is not None and self._result[0] == ERROR
            return "ACK", transport.acknowledge(number, failed=failed)
        if self.profile == "P2":  # it proves a new key at once; others answer under the old one
            transport.follow_key()
        result, self._result = self._result, None
        outgoing = transport.answer(number, result or self.firmware.data())
        transport.follow_key()
        return "RSP-UD", outgoing

    def _obey(self, telegram: Telegram) -> None:
        is_command = telegram.message in ("SND-UD", "SND-UD2")
        try:
            data = self.transport.open(telegram)
        except RejectedError as rejection:
            self._result = rejection.reply if is_command else self._result or rejection.reply
            return
        if is_command:
            ci, p2 = int(telegram.ci or "0", 16), self.profile == "P2"
            self._result = self.firmware.obey(ci, data, p2=p2) if data else None
