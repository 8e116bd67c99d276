"""Any frame, by the name of its framing."""

from typing import cast

from wmbus.errors import UsageError
from wmbus.link import radio, wired
from wmbus.link.frame import Framing, Link

FRAMINGS = ("auto", "A", "B", "stripped", "wired")


def resolve(frame: bytes, framing: str) -> Framing:
    """The framing as stated, or as the frame's checksums show it."""
    if framing == "auto":
        return "wired" if wired.detect(frame) else radio.detect(frame)
    if framing not in FRAMINGS:
        raise UsageError(f"unknown framing {framing!r}; choose from {', '.join(FRAMINGS)}")
    return cast(Framing, framing)


def parse(frame: bytes, framing: Framing) -> Link:
    return wired.parse(frame) if framing == "wired" else radio.parse(frame, framing)


def build(link: Link) -> bytes:
    return wired.build(link) if link.framing == "wired" else radio.build(link)


def as_bytes(data: bytes | bytearray | memoryview | str, what: str = "a frame") -> bytes:
    """Bytes from bytes or hex text. The error does not quote the text, which might be a key."""
    if isinstance(data, bytes | bytearray | memoryview):
        return bytes(data)
    try:
        return bytes.fromhex(data.strip().lower().removeprefix("0x"))
    except (AttributeError, ValueError):
        raise UsageError(f"{what} is bytes, or text of an even number of hex digits") from None
