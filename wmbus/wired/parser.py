"""Finds the frames in a stream of bytes, and fails at the first byte that cannot be right. No I/O.

Failing early matters on a bus: a wrong length byte would have us wait for data that never comes.
"""

from wmbus.errors import DamagedError
from wmbus.link.wired import ACKNOWLEDGE, LONG_START, SHORT_START, STOP, checked_span, checksum

STARTS = (ACKNOWLEDGE, SHORT_START, LONG_START)
LONG_HEADER_SIZE = 4
MAX_FRAME_SIZE = 264


class WrongByteError(DamagedError):
    """`size` is that of the frame as it was announced, or None if it never got that far."""

    def __init__(self, problem: str, size: int | None = None) -> None:
        super().__init__(problem)
        self.size = size


def first_frame(data: bytes) -> bytes | None:
    """The frame that `data` starts with, or None while it is right so far but not yet whole."""
    if not data:
        return None
    if data[0] == ACKNOWLEDGE:
        return data[:1]
    if data[0] != SHORT_START:
        _check_long_header(data[:LONG_HEADER_SIZE])
    span = checked_span(data)
    if span is None:
        return None
    begin, end = span
    if len(data) > end and data[end] != checksum(data[begin:end]):
        raise WrongByteError("its checksum is wrong", end + 2)
    if len(data) > end + 1 and data[end + 1] != STOP:
        raise WrongByteError("its stop byte is wrong", end + 2)
    return data[: end + 2] if len(data) > end + 1 else None


def _check_long_header(header: bytes) -> None:
    if header[0] != LONG_START:
        raise WrongByteError(f"no frame starts with {header[0]:02X}")
    if header[2:3] not in (b"", header[1:2]):
        raise WrongByteError("its two length bytes differ")
    if header[3:] not in (b"", header[:1]):
        raise WrongByteError("its second start byte is wrong")
