"""What bridges send over a network: lines of text, or frames as raw bytes without their CRCs."""

from dongles.events import Event, Frame, Notice
from dongles.framing import SHORTEST_FRAME
from dongles.text.hexes import is_whole
from dongles.text.stream import TextStream

MESSAGE_LIMIT = 1 << 16

_TEXT = bytes(range(0x20, 0x7F)) + b"\t\r\n"
# What a meter sends unasked, or as an answer. Others would be mistaken for the start of text.
_FIRST_CONTROLS = b"\x44\x46\x47\x48\x08\x18\x28\x38"
# Address, CI and access number: a frame's bytes are as good as never all printable that far.
_TELLING_SIZE = 16


def parse_message(payload: bytes) -> list[Event]:
    """The frames in one datagram or MQTT message."""
    stream = BridgeStream()
    return stream.feed(payload) + stream.finish()


class BridgeStream:
    """One connection of a bridge. Its first bytes tell whether it is text or raw frames."""

    def __init__(self) -> None:
        self._text: TextStream | None = None
        self._raw = False
        self._buffer = b""
        self._in_step = True

    def feed(self, data: bytes) -> list[Event]:
        if self._text:
            return self._text.feed(data)
        self._buffer += data
        self._raw = self._raw or _is_raw(self._buffer)
        if self._raw:
            return self._cut_frames()
        return self._as_text().feed(self._take()) if len(self._buffer) >= _TELLING_SIZE else []

    def finish(self) -> list[Event]:
        if self._raw:
            return self._lose_step() if self._take() else []
        text = self._as_text()
        return text.feed(self._take()) + text.finish()

    def _as_text(self) -> TextStream:
        self._text = self._text or TextStream(MESSAGE_LIMIT)
        return self._text

    def _take(self) -> bytes:
        data, self._buffer = self._buffer, b""
        return data

    def _cut_frames(self) -> list[Event]:
        events: list[Event] = []
        buffer, start = self._buffer, 0
        while start < len(buffer) and start + buffer[start] < len(buffer):
            data = buffer[start : start + buffer[start] + 1]
            if self._in_step and is_whole(data):
                events.append(Frame(data, "stripped"))
                start += len(data)
            else:
                events += self._lose_step()
                start = len(buffer)
        self._buffer = buffer[start:]
        return events

    @property
    def is_lost(self) -> bool:
        """Raw frames have no mark and no checksum: only a new connection gets back in step."""
        return not self._in_step

    def _lose_step(self) -> list[Event]:
        was_in_step, self._in_step = self._in_step, False
        notice = Notice("raw bytes that do not fit their length byte", "damaged")
        return [notice] if was_in_step else []


def _is_raw(head: bytes) -> bool:
    if len(head) < SHORTEST_FRAME or head[1] not in _FIRST_CONTROLS:
        return False
    return bool(head[:_TELLING_SIZE].translate(None, _TEXT))
