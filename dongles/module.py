"""What Amber and Radiocrafts modules share: settings in their flash decide how frames look.

We never write those settings, so frames that arrive before they have been read are held back.
"""

from abc import abstractmethod
from collections import deque

from dongles.headers import HEADER_SIZE, header_score
from dongles.scanner import Match, Piece
from dongles.stick import MOST_EVENTS, Stick


def match_bare(data: bytearray, at: int) -> Match:
    """A length byte and as many bytes, with nothing around them."""
    if at >= len(data):
        return Match(at + 1, None)
    return Match(at + 1 + data[at], header_score(data[at : at + HEADER_SIZE]))


class Module(Stick):
    def __init__(self) -> None:
        super().__init__()
        self._held: deque[Piece] | None = deque(maxlen=MOST_EVENTS)

    @abstractmethod
    def _unpack(self, piece: Piece) -> None:
        """Report the frame in a message, now that the settings are known."""

    def assume_defaults(self) -> None:
        self.warn(
            f"the {self.title} did not tell its settings; if it appends the signal level, "
            "every frame will end in a surplus byte"
        )
        self._release()

    def _received(self, piece: Piece) -> None:
        if self._held is None:
            self._unpack(piece)
        else:
            self._held.append(piece)

    def _release(self) -> None:
        held, self._held = self._held, None
        for piece in held or ():
            self._unpack(piece)
