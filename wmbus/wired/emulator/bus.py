"""The emulated wire and its converter: who hears what, collisions, and faults. No I/O."""

import functools
import itertools
import operator
from collections import deque
from collections.abc import Callable, Iterable
from typing import Literal

from msgspec.structs import replace

from wmbus.link import wired
from wmbus.wired.emulator.slave import ACKNOWLEDGE, Slave
from wmbus.wired.parser import WrongByteError, first_frame

Fault = Literal["silence", "checksum", "cut", "address", "noise", "stale", "late", "hang up"]
IDLE = 0xFF
REMEMBERED_REQUESTS = 10_000


class HangUpError(Exception):
    """The converter drops its connection, after the slaves have heard the request."""


class Bus:
    """Each entry of `faults` spoils one answer, in order; None lets one pass.

    With `in_step`, slaves that answer together start on the same bit, which is the hardest case
    for a master: their acknowledgements merge into a perfect one.
    """

    def __init__(
        self, slaves: Iterable[Slave], *, echo: bool = False, in_step: bool = True
    ) -> None:
        self.slaves = list(slaves)
        self.faults: deque[Fault | None] = deque()
        self.requests: deque[bytes] = deque(maxlen=REMEMBERED_REQUESTS)
        self._echo = echo
        self._in_step = in_step
        self._unread = b""
        self._late = b""

    def feed(self, data: bytes, runs_at: Callable[[int], bool] = lambda baud: True) -> bytes:
        """What comes back for these bytes of the master, whose speed `runs_at` tells."""
        self._unread += data
        reply = data if self._echo else b""
        while frame := self._next_request():
            self.requests.append(frame)
            link = wired.parse(frame)
            answers = [slave.answer(link) for slave in self.slaves if runs_at(slave.baud)]
            late, self._late = self._late, b""
            reply += late + self._spoil(self._overlay(list(filter(None, answers))))
        return reply

    def _next_request(self) -> bytes | None:
        while True:
            try:
                frame = first_frame(self._unread)
            except WrongByteError:
                self._unread = self._unread[1:]
            else:
                self._unread = self._unread[len(frame or b"") :]
                return frame

    def _overlay(self, answers: list[bytes]) -> bytes:
        """A slave sends a 0 by drawing current, so any 0 wins over every 1."""
        if not self._in_step:
            answers[1:] = [bytes((byte << 1) & IDLE for byte in answer) for answer in answers[1:]]
        columns = itertools.zip_longest(*answers, fillvalue=IDLE)
        return bytes(functools.reduce(operator.and_, column) for column in columns)

    def _spoil(self, answer: bytes) -> bytes:
        match self.faults.popleft() if answer and self.faults else None:
            case "silence":
                return b""
            case "checksum":
                return answer[:-2] + bytes(byte ^ 0x01 for byte in answer[-2:-1]) + answer[-1:]
            case "cut":
                return answer[: len(answer) // 2]
            case "address" if answer != ACKNOWLEDGE:
                link = wired.parse(answer)
                return wired.build(replace(link, primary_address=(link.primary_address or 0) ^ 1))
            case "noise":
                return b"\x00" + answer
            case "stale":
                return answer + b"\x00\xff\x00"
            case "late":
                self._late = answer
                return b""
            case "hang up":
                raise HangUpError
        return answer
