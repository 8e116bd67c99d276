"""The transport of CI 00-1F: an APDU cut into numbered segments, each led by two SAP bytes."""

from collections.abc import Hashable
from typing import NamedTuple

from wmbus.errors import DamagedError, WaitingError

SEGMENT_CIS = range(0x20)
LAST_SEGMENT = 0x10
SEQUENCE = 0x0F
SAP_SIZE = 2
MAX_SEGMENTS = 32
MAX_FRAMES = 255
"""A segment can itself come in fragments."""
MAX_SOURCES = 64


class Segments(NamedTuple):
    """As much of an APDU as has arrived, and the frames that brought it."""

    apdu: bytes = b""
    frames: tuple[bytes, ...] = ()
    number: int = 0
    """That of the next segment."""
    complete: bool = False


class SegmentJoiner:
    """Keeps one unfinished APDU for each source, and forgets the oldest of too many."""

    def __init__(self) -> None:
        self._unfinished: dict[Hashable, Segments] = {}

    def add(self, source: Hashable, ci: int, payload: bytes, frames: tuple[bytes, ...]) -> Segments:
        """Take the bytes after a segment's CI. Raises after a gap."""
        before = self._unfinished.pop(source, Segments())
        sequence = ci & SEQUENCE
        if sequence != before.number & SEQUENCE:  # the number wraps after 16 segments
            if sequence:
                raise WaitingError(
                    f"segment {sequence} of a message whose earlier ones were not heard"
                )
            before = Segments()
        if before.number == MAX_SEGMENTS:
            raise DamagedError(f"the message has more than {MAX_SEGMENTS} segments")
        if len(before.frames) + len(frames) > MAX_FRAMES:
            raise DamagedError(f"the segments came in more than {MAX_FRAMES} frames")
        segments = Segments(
            before.apdu + payload[SAP_SIZE:],
            before.frames + frames,
            before.number + 1,
            complete=bool(ci & LAST_SEGMENT),
        )
        if not segments.complete:
            if len(self._unfinished) == MAX_SOURCES:
                del self._unfinished[next(iter(self._unfinished))]
            self._unfinished[source] = segments
        return segments
