"""Radio frames: formats A and B with their CRCs, and the stripped form that sticks hand over."""

from collections.abc import Iterator

from wmbus.errors import DamagedError, UsageError
from wmbus.link.address import parse_address
from wmbus.link.crc import crc16
from wmbus.link.frame import Framing, Link

HEADER_SIZE = 10
CRC_SIZE = 2
A_BLOCK = 16
B_FIRST_BLOCK = 126
LONGEST_FRAME = 290


def parse(frame: bytes, framing: Framing) -> Link:
    if len(frame) < HEADER_SIZE:
        raise DamagedError(f"{len(frame)} bytes are too few for a frame, which has at least 10")
    size = size_on_air(frame[0], framing)
    data, damage = frame[:size], None
    if len(data) < HEADER_SIZE:
        raise DamagedError(f"the length byte announces {size} bytes, too few for a frame")
    if len(frame) < size:
        damage = f"the frame is cut short: {len(frame)} of {size} bytes arrived"
    elif framing != "stripped":
        data, damage = _without_crcs(data, framing)
    address = parse_address(frame[2:HEADER_SIZE])
    return Link(framing, frame[1], address, data[HEADER_SIZE:], frame[size:], None, damage)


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
    if len(frame) < HEADER_SIZE + CRC_SIZE:
        return "stripped"
    announced = frame[0] + 1
    if len(frame) == announced:
        # The usual case. One CRC can hold by chance, so format A, cut short, must show two.
        if _holds(frame, 0, HEADER_SIZE) and _holds(frame, 12, 12 + A_BLOCK):
            return "A"
    elif len(frame) == size_on_air(frame[0], "A") or _any_holds(frame[:LONGEST_FRAME], "A"):
        return "A"
    return "B" if _any_holds(frame[:announced], "B") else "stripped"


def _holds(frame: bytes, start: int, end: int) -> bool:
    return crc16(frame[start:end]).to_bytes(CRC_SIZE) == frame[end : end + CRC_SIZE]


def _any_holds(frame: bytes, framing: Framing) -> bool:
    return any(_holds(frame, start, end) for start, end in blocks(len(frame), framing))


def _without_crcs(frame: bytes, framing: Framing) -> tuple[bytes, str | None]:
    data, end = b"", 0
    for number, (start, end) in enumerate(blocks(len(frame), framing), 1):
        if not _holds(frame, start, end):
            damage = f"the CRC of block {number} is wrong (format {framing}, byte {end})"
            if framing == "A" and number == 1:
                raise DamagedError(damage)  # this block is the address
            return data, damage
        data += frame[start:end]
    if len(data) < HEADER_SIZE or end + CRC_SIZE != len(frame):
        return data, f"no frame of format {framing} has {len(frame)} bytes"
    return data, None
