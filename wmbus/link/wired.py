"""Wired M-Bus frames: long, short, and the single byte that acknowledges."""

from wmbus.errors import DamagedError, UsageError
from wmbus.link.frame import Link

ACKNOWLEDGE = 0xE5
SHORT_START = 0x10
LONG_START = 0x68
STOP = 0x16


def parse(frame: bytes) -> Link:
    if frame[:1] == bytes((ACKNOWLEDGE,)):
        return Link("wired", None, surplus=frame[1:])
    span = checked_span(frame)
    if span is None:
        raise DamagedError("a wired frame starts with E5, 10 or 68 L L 68, and this one does not")
    begin, end = span
    if len(frame) < end + 2:
        raise DamagedError(f"the frame is cut short: {len(frame)} of {end + 2} bytes arrived")
    data = frame[begin:end]
    if frame[end] != checksum(data):
        raise DamagedError(f"the checksum is {frame[end]:02X}, not {checksum(data):02X}")
    if frame[end + 1] != STOP:
        raise DamagedError(f"the frame ends in {frame[end + 1]:02X}, not in the stop byte 16")
    return Link("wired", data[0], None, data[2:], frame[end + 2 :], primary_address=data[1])


def build(link: Link) -> bytes:
    if link.control is None:
        return bytes((ACKNOWLEDGE,)) + link.surplus
    data = bytes((link.control, link.primary_address or 0)) + link.body
    if len(data) > 258:
        raise UsageError(f"{len(link.body)} bytes do not fit into one frame")
    length = len(data) & 0xFF
    start = (LONG_START, length, length, LONG_START) if link.body else (SHORT_START,)
    return bytes(start) + data + bytes((checksum(data), STOP)) + link.surplus


def checked_span(frame: bytes) -> tuple[int, int] | None:
    """Where the bytes that the checksum covers begin and end, going by the frame's start."""
    if frame[:1] == bytes((SHORT_START,)):
        return 1, 3
    return (4, 4 + _length(frame)) if _opens_long_frame(frame) else None


def checksum(data: bytes) -> int:
    return sum(data) & 0xFF


def detect(frame: bytes) -> bool:
    if len(frame) <= 5:
        return frame == bytes((ACKNOWLEDGE,)) or (len(frame) == 5 and frame[0] == SHORT_START)
    if frame[0] != LONG_START:
        return False
    # A radio frame with L = 68 could start alike, but then its size gives it away.
    return _opens_long_frame(frame) and (len(frame) == _length(frame) + 6 or len(frame) != 0x69)


def _opens_long_frame(frame: bytes) -> bool:
    return len(frame) >= 4 and frame[0] == frame[3] == LONG_START and frame[1] == frame[2]


def _length(frame: bytes) -> int:
    # No frame has fewer than three bytes. Some electricity meters send 257, and let L overflow.
    return frame[1] if frame[1] >= 3 else frame[1] + 256
