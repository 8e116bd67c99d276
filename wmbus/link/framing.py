"""Any frame, by the name of its framing."""

from wmbus.errors import DamagedError, UsageError
from wmbus.link import radio, wired
from wmbus.link.frame import Framing, Link

FRAMINGS = ("auto", "A", "B", "stripped", "wired")
MAX_FRAME_SIZE = 1024
_STATED: dict[str, Framing] = {"A": "A", "B": "B", "stripped": "stripped", "wired": "wired"}


def resolve(frame: bytes, framing: str) -> Framing:
    """The framing as stated, or as the frame's checksums show it."""
    if framing == "auto":
        return "wired" if wired.detect(frame) else radio.detect(frame)
    try:
        return _STATED[framing]
    except (KeyError, TypeError):
        raise UsageError(
            f"unknown framing {framing!r}; choose from {', '.join(FRAMINGS)}"
        ) from None


def parse(frame: bytes, framing: Framing) -> Link:
    if len(frame) > MAX_FRAME_SIZE:
        raise DamagedError(f"{len(frame)} bytes are too many for a frame")
    return wired.parse(frame) if framing == "wired" else radio.parse(frame, framing)


def build(link: Link) -> bytes:
    return wired.build(link) if link.framing == "wired" else radio.build(link)


def as_bytes(data: bytes | bytearray | memoryview | str, what: str = "a frame") -> bytes:
    """Bytes from bytes or hex text. The error does not quote the text, which might be a key."""
    if isinstance(data, str):
        try:
            return bytes.fromhex(data.strip().lower().removeprefix("0x"))
        except ValueError:
            pass
    elif isinstance(data, bytes | bytearray | memoryview):
        return bytes(data)
    raise UsageError(f"{what} is bytes, or text of an even number of hex digits")
