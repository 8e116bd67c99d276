"""What every source of frames offers, be it a stick, a chip, a process, a socket or a file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from dongles.errors import SettingError
from dongles.events import Event


class Receiver(ABC):
    """A source of frames. After `close` it can be opened again, by the same name."""

    name: str
    """As the user gave it, without any password."""
    kind: str | None = None
    modes: tuple[str, ...] = ()
    """The radio modes it is tuned to, such as `("T1", "C1")`."""
    can_wait: bool = False
    """Whether it loses nothing when it is read slowly, as a file or a pipe does."""

    @abstractmethod
    async def open(self) -> None:
        """Connect and tune, or raise `DongleError`. Frames heard meanwhile wait for `read`."""

    @abstractmethod
    async def read(self) -> list[Event]:
        """Wait for the next events. Cancelling loses none.

        Raises `ConnectionLostError` when the receiver is gone, and `EOFError` at the end of a file.
        """

    @abstractmethod
    async def close(self) -> None:
        """Let go of the device. Does nothing if it is not open."""

    async def tune(self, modes: Sequence[str]) -> None:
        """Change the radio modes while open."""
        raise SettingError(f"{self.name} cannot change its radio mode")

    async def transmit(self, frame: bytes) -> None:
        """Send a frame, given without link CRCs and from its length byte on."""
        raise SettingError(f"{self.name} cannot transmit; use an iM871A, an Amber stick or a CUL")
