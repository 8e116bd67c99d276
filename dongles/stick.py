"""What the protocols of all serial sticks share. They do no I/O and have no clock.

A protocol is fed bytes and told of silence, and collects events. Its commands are generators that
yield a `Request` and are sent the answer, so that they read like a conversation.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Hashable, Mapping
from typing import ClassVar, NamedTuple

import crcmod.predefined

from dongles.errors import DongleError, SettingError
from dongles.events import Event, Frame, Framing, Notice
from dongles.framing import SHORTEST_FRAME
from dongles.modes import DEFAULT_MODES, Modes
from dongles.scanner import Silence

MOST_EVENTS = 10_000
"""Reached only by a caller that keeps transmitting and never reads."""

crc_x25: Callable[[bytes], int] = crcmod.predefined.mkCrcFun("x-25")


class Request(NamedTuple):
    """Bytes to write, and the key of the answer to wait for."""

    data: bytes
    answer: Hashable = None
    """None if there will be no answer."""
    wait: float = 1.0
    tries: int = 3
    optional: bool = False
    """Without an answer the dialogue goes on, as if it had been empty."""
    is_long: bool = False
    """The answer may take longer than `wait` on a slow link, so wait on while bytes come."""
    tunes: Modes | None = None
    """Frames that follow the answer were heard in these modes."""


Dialogue = Generator[Request, bytes, None]


class NoAnswerError(DongleError):
    """The stick kept silent, or is not of the kind that was asked."""


class Stick(ABC):
    """The protocol of one kind of stick, for one connection."""

    title: str
    bauds: ClassVar[tuple[int, ...]]
    """The usual speed, then others that the stick may have been left at."""
    probe: ClassVar[Request]
    """A harmless question that only this kind of stick answers."""
    mode_codes: Mapping[Modes, int]

    def __init__(self) -> None:
        self.modes: Modes = ()
        self.answer: bytes | None = None
        """To the request last asked."""
        self.recognised = False
        """Whether a message came that can only be from this kind of stick."""
        self.frames_heard = 0
        self.farewell = b""
        """What must be written if a dialogue is broken off at this point."""
        self._request: Request | None = None
        self._events: deque[Event] = deque(maxlen=MOST_EVENTS)

    @abstractmethod
    def feed(self, data: bytes, silence: Silence = Silence.NONE) -> None:
        """Take the bytes that arrived, or no bytes and how long none have."""

    @abstractmethod
    def identify(self, answer: bytes) -> Dialogue:
        """Given the answer to `probe`, learn what is needed to read and to tune this stick."""

    @abstractmethod
    def _set_mode(self, code: int, modes: Modes) -> Dialogue:
        """Listen in a mode, without touching the flash. Raises `SettingError` if refused."""

    def assume_defaults(self) -> None:  # noqa: B027
        """Read frames as well as can be done without `identify`."""

    def tune(self, modes: Modes | None) -> Dialogue:
        """Without modes: T1 and C1, or else the first that the stick has, with a notice."""
        if modes is None:
            try:
                yield from self.tune(DEFAULT_MODES)
            except SettingError:
                yield from self.tune(next(iter(self.mode_codes)))
                wanted, got = " and ".join(DEFAULT_MODES), ",".join(self.modes)
                self._notice(f"the {self.title} cannot hear {wanted} at once; listening in {got}")
        elif modes in self.mode_codes:
            yield from self._set_mode(self.mode_codes[modes], modes)
        else:
            raise self._refusal(modes)

    def check(self, modes: Modes | None) -> Dialogue:
        """Ask whether the stick is alive, and set its mode again in case it has restarted."""
        yield self.probe
        yield from self.tune(modes)

    def transmit(self, frame: bytes) -> Dialogue:
        raise SettingError(f"the {self.title} cannot transmit; use an iM871A, Amber stick or CUL")

    def ask(self, request: Request) -> bytes:
        """Start to look out for the answer. Returns the bytes to write."""
        self._request, self.answer = request, None
        return request.data

    def take_events(self) -> list[Event]:
        events = list(self._events)
        self._events.clear()
        return events

    def _awaits(self, key: Hashable) -> bool:
        return self._request is not None and self._request.answer == key

    def _answered(self, key: Hashable, payload: bytes) -> None:
        if self._request and self._awaits(key):
            self.modes = self._request.tunes or self.modes
            self._request, self.answer = None, payload

    def _heard(
        self,
        frame: bytes,
        rssi_dbm: float | None,
        framing: Framing = "stripped",
        mode: str | None = None,
    ) -> None:
        if len(frame) < SHORTEST_FRAME:
            self._damaged()
            return
        self.frames_heard += 1
        self._events.append(Frame(frame, framing, self._mode_of(mode), rssi_dbm))

    def _mode_of(self, told: str | None) -> str | None:
        """Few sticks tell a frame's mode, but one that listens in a single mode need not."""
        return told or (self.modes[0] if len(self.modes) == 1 else None)

    def _damaged(self, text: str = "a message from the stick arrived cut or damaged") -> None:
        self._events.append(Notice(text, "damaged"))

    def _notice(self, text: str) -> None:
        self._events.append(Notice(text))

    def warn(self, text: str) -> None:
        self._events.append(Notice(text, "warning"))

    def _refusal(self, modes: Modes) -> SettingError:
        others = " ".join(",".join(known) for known in self.mode_codes if known != modes)
        return SettingError(
            f"the {self.title} cannot listen in {','.join(modes)}; choose one of: {others}"
        )


def half_steps_dbm(raw: int) -> float:
    """The signal level as Texas Instruments' radio chips report it."""
    return (raw - 256 if raw > 127 else raw) / 2 - 74
