"""Radio frames: formats A and B with their CRCs, and the stripped form that sticks hand over."""

from collections.abc import Callable, Iterator
from functools import cache
from struct import Struct

import msgspec

from wmbus.errors import DamagedError, UsageError
from wmbus.link.address import parse_address
from wmbus.link.crc import SOUND, crc16, remainder
from wmbus.link.frame import Framing, Link

HEADER_SIZE = 10
CRC_SIZE = 2
A_BLOCK = 16
B_FIRST_BLOCK = 126
LONGEST_FRAME = 290


class _Shape(msgspec.Struct, gc=False):
    """How to cut up every frame that has one length byte and one framing."""

    size: int
    body: Callable[[bytes], tuple[bytes, ...]]
    """The pieces between the CRCs, from the first CI field on."""
    blocks: Callable[[bytes], tuple[bytes, ...]]
    """Each with its CRC."""
    damage: str | None


def parse(frame: bytes, framing: Framing) -> Link:
    size = len(frame)
    if size < HEADER_SIZE:
        raise DamagedError(f"{size} bytes are too few for a frame, which has at least 10")
    shape = _shape(frame[0], framing)
    address = parse_address(frame[2:HEADER_SIZE])
    if size < shape.size:
        damage = f"the frame is cut short: {size} of {shape.size} bytes arrived"
        return Link(framing, frame[1], address, frame[HEADER_SIZE:], damage=damage)
    surplus = frame[shape.size :] if size > shape.size else b""
    if framing == "stripped":
        return Link(framing, frame[1], address, frame[HEADER_SIZE : shape.size], surplus)
    body = b"".join(shape.body(frame))
    link = Link(framing, frame[1], address, body, surplus, None, shape.damage)
    for block in shape.blocks(frame):
        if remainder(block) != SOUND:
            return _up_to_the_damage(link, frame[: shape.size])
    return link


def build(link: Link) -> bytes:
    assert link.control is not None and link.address is not None
    data = bytes((link.control,)) + link.address.raw + link.body
    length = len(data)
    if link.framing == "B":
        length += CRC_SIZE if length < B_FIRST_BLOCK else 2 * CRC_SIZE
    if length > 255:
        raise UsageError(f"{len(link.body)} bytes do not fit into one frame")
    frame = bytes((length,)) + data
    for start, end in blocks(size_on_air(length, link.framing), link.framing):
        frame = frame[:end] + crc16(frame[start:end]).to_bytes(CRC_SIZE) + frame[end:]
    return frame + link.surplus


def size_on_air(length: int, framing: Framing) -> int:
    """How many bytes a frame with this L field has."""
    if framing != "A":
        return length + 1
    return length + 1 + CRC_SIZE * (1 + (max(length - 9, 0) + A_BLOCK - 1) // A_BLOCK)


def blocks(size: int, framing: Framing) -> Iterator[tuple[int, int]]:
    """Start and end of each stretch that a CRC follows, in a frame of this size."""
    if framing == "stripped":
        return
    start, block = 0, HEADER_SIZE if framing == "A" else B_FIRST_BLOCK
    while start + CRC_SIZE < size:
        end = min(start + block, size - CRC_SIZE)
        yield start, end
        start, block = end + CRC_SIZE, A_BLOCK if framing == "A" else size


def detect(frame: bytes) -> Framing:
    """Tell the formats apart by their CRCs. A frame with some sound blocks is a damaged one."""
    size = len(frame)
    if size < HEADER_SIZE + CRC_SIZE:
        return "stripped"
    announced = frame[0] + 1
    if size == announced:
        # The usual case. One CRC can hold by chance, so format A, cut short, must show two.
        if remainder(frame[:12]) == SOUND and size >= 30 and remainder(frame[12:30]) == SOUND:
            return "A"
    elif size == _SIZES_IN_A[frame[0]] or _any_holds(frame[:LONGEST_FRAME], "A"):
        return "A"
    if size == announced <= B_FIRST_BLOCK + CRC_SIZE:
        return "B" if remainder(frame) == SOUND else "stripped"
    return "B" if _any_holds(frame[:announced], "B") else "stripped"


_SIZES_IN_A = [size_on_air(length, "A") for length in range(256)]


def _any_holds(frame: bytes, framing: Framing) -> bool:
    return any(_holds(frame, start, end) for start, end in blocks(len(frame), framing))


def _holds(frame: bytes, start: int, end: int) -> bool:
    return remainder(frame[start : end + CRC_SIZE]) == SOUND


@cache
def _shape(length: int, framing: Framing) -> _Shape:
    size = size_on_air(length, framing)
    if size < HEADER_SIZE:
        raise DamagedError(f"the length byte announces {size} bytes, too few for a frame")
    sizes = [end - start for start, end in blocks(size, framing)] or [size]
    is_possible = sum(sizes) >= HEADER_SIZE and sum(sizes) + CRC_SIZE * len(sizes) == size
    in_body = [max(sizes[0] - HEADER_SIZE, 0), *sizes[1:]]
    return _Shape(
        size,
        Struct(f"{HEADER_SIZE}x" + f"{CRC_SIZE}x".join(f"{n}s" for n in in_body)).unpack_from,
        Struct("".join(f"{n + CRC_SIZE}s" for n in sizes)).unpack_from,
        None if is_possible else f"no frame of format {framing} has {size} bytes",
    )


def _up_to_the_damage(link: Link, frame: bytes) -> Link:
    """Keep of the body what the sound blocks before the first bad one hold."""
    data = b""
    for number, (start, end) in enumerate(blocks(len(frame), link.framing), 1):
        if not _holds(frame, start, end):
            link.damage = f"the CRC of block {number} is wrong (format {link.framing}, byte {end})"
            if link.framing == "A" and number == 1:
                raise DamagedError(link.damage)  # this block is the address
            break
        data += frame[start:end]
    link.body = data[HEADER_SIZE:]
    return link
