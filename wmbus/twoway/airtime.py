"""When a frame may go out: the start of a meter's window, and the gateway's duty cycle."""

from collections import deque
from typing import NamedTuple

from wmbus.errors import UsageError
from wmbus.link import ell
from wmbus.link.ell import Ell
from wmbus.link.radio import size_on_air

HOUR_S = 3600
PREAMBLE_BYTES = 8
REPEATER_DELAY_S = 0.085


class RadioMode(NamedTuple):
    """The way from the gateway to the meter."""

    bits_per_s: int
    duty_cycle: float
    fast_s: float
    """From the end of the meter's frame to the start of its window."""
    slow_s: float


RADIO_MODES = {
    "T2": RadioMode(16_384, 0.01, 0.002, 0.002),
    "C2": RadioMode(50_000, 0.10, 0.1, 1.0),
    "S2": RadioMode(16_384, 0.01, 0.003, 0.003),
}


class Airtime:
    def __init__(self, mode: str) -> None:
        if mode not in RADIO_MODES:
            raise UsageError(f"sending needs one two-way mode: {', '.join(RADIO_MODES)}")
        self._mode = RADIO_MODES[mode]
        self._spent: deque[tuple[float, float]] = deque()
        self._spent_s = 0.0

    def delay_s(self, header: Ell | None) -> float:
        """How long after a frame with this ELL the answer to it is due."""
        fast_s, slow_s = self._mode.fast_s, self._mode.slow_s
        if header is None or fast_s == slow_s:
            return fast_s
        delay_s = fast_s if header.control & ell.FAST_REPLY else slow_s
        return delay_s - REPEATER_DELAY_S if header.control & ell.REPEATED else delay_s

    def spend(self, frame: bytes, now: float) -> bool:
        """Book a frame, unless the last hour has no room for it."""
        while self._spent and self._spent[0][0] <= now - HOUR_S:
            self._spent_s -= self._spent.popleft()[1]
        seconds = 8 * (PREAMBLE_BYTES + size_on_air(frame[0], "A")) / self._mode.bits_per_s
        if self._spent_s + seconds > HOUR_S * self._mode.duty_cycle:
            return False
        self._spent.append((now, seconds))
        self._spent_s += seconds
        return True
