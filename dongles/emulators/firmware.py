"""What the firmware of every emulated stick has in common. It does no I/O."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from dongles.modes import Modes


def band(mode: str) -> str:
    """A mode without its direction: T1 and T2 are heard alike."""
    return mode[0] + mode[2:]


def bands_by_code(mode_codes: Mapping[Modes, int]) -> dict[int, set[str]]:
    return {code: {band(mode) for mode in modes} for modes, code in mode_codes.items()}


class Firmware(ABC):
    """A stick from power-up on. It hears nothing until the host sets a mode."""

    def __init__(self) -> None:
        self.bands: set[str] = set()
        self.flash_writes: list[bytes] = []
        """Commands that would have worn the flash."""
        self.transmitted: list[bytes] = []
        self._input = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Take bytes from the host, and give the answers to them."""
        self._input += data
        answers = []
        while self._input and (size := self._command_size(self._input)) <= len(self._input):
            command, self._input = self._input[:size], self._input[size:]
            answers.append(self._run(command))
        return [answer for answer in answers if answer]

    def time_out(self) -> None:
        """The host has been silent for two seconds."""
        self._input = b""

    @property
    def listening(self) -> bool:
        return bool(self.bands)

    @abstractmethod
    def report(self, frame: bytes, mode: str, framing: str, rssi_dbm: float) -> bytes:
        """What the host gets for a stripped frame that was on air in this mode and framing."""

    @abstractmethod
    def _command_size(self, data: bytes) -> int:
        """Of the command that the data starts with; more than there is if it is incomplete."""

    @abstractmethod
    def _run(self, command: bytes) -> bytes:
        """Carry out a command, and give its answer if it has one."""


def to_byte(value: float, lowest: int = 0) -> bytes:
    """The nearest that one byte can say; signed if `lowest` is -128."""
    return bytes([min(max(round(value), lowest), lowest + 255) & 0xFF])


def half_steps(rssi_dbm: float) -> bytes:
    return to_byte((rssi_dbm + 74) * 2, -128)
