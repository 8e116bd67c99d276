"""The link CRCs of frame formats A and B (EN 13757-4), for receivers that deal in on-air bytes.

A "stripped" frame has no CRCs, and its first byte counts the bytes that follow.
"""

from collections.abc import Callable

import crcmod

# crcmod wants the start value with the final XOR already applied.
_crc16: Callable[[bytes], int] = crcmod.mkCrcFun(0x13D65, initCrc=0xFFFF, rev=False, xorOut=0xFFFF)

SHORTEST_FRAME = 10
"""L, C, manufacturer and address."""

_BLOCK_SIZES = {"A": (10, 16), "B": (126, 126)}  # the first block, and every later one


def size_on_air(length: int, framing: str) -> int:
    """How many bytes, CRCs included, a frame has whose first byte on air is `length`."""
    if framing == "B":
        return length + 1
    return length + 3 + 2 * ((length + 6) // 16)


def add_crcs(frame: bytes, framing: str) -> bytes:
    """A stripped frame as it goes on air in format "A" or "B"."""
    first, later = _BLOCK_SIZES[framing]
    if framing == "B":
        length = len(frame) + (1 if len(frame) <= first else 3)
        if length > 0xFF:
            raise ValueError(f"a frame of {len(frame)} bytes is too long for format B")
        frame = bytes([length]) + frame[1:]
    blocks = [frame[:first], *(frame[at : at + later] for at in range(first, len(frame), later))]
    return b"".join(block + _crc16(block).to_bytes(2) for block in blocks)


def strip_crcs(data: bytes, framing: str) -> bytes | None:
    """The stripped frame, or None if the size or a CRC is wrong."""
    if len(data) < SHORTEST_FRAME + 2 or len(data) != size_on_air(data[0], framing):
        return None
    size, later = _BLOCK_SIZES[framing]
    frame = bytearray()
    while data:
        block, data = data[: size + 2], data[size + 2 :]
        if len(block) < 3 or _crc16(block[:-2]).to_bytes(2) != block[-2:]:
            return None
        frame += block[:-2]
        size = later
    frame[0] = len(frame) - 1
    return bytes(frame)


def with_length(body: bytes) -> bytes:
    """The stripped frame for the bytes from the C field on."""
    return bytes([len(body)]) + body
