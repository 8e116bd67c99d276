"""The extended link layer (CI 8C to 8F): reply windows, repeater bits and link encryption."""

import msgspec

from wmbus.errors import DamagedError
from wmbus.link.address import ADDRESS_SIZE, Address, parse_address
from wmbus.link.crc import crc16

SIZES = {0x8C: 3, 0x8D: 7, 0x8E: 11, 0x8F: 15}
WITH_SESSION, WITH_RECEIVER = 0x01, 0x02  # bits of the CI field

BIDIRECTIONAL = 0x80
FAST_REPLY = 0x40
SYNCHRONOUS = 0x20
REPEATED = 0x10
PRIORITY = 0x08
ALWAYS_LISTENING = 0x04
REPEATED_ACCESS = 0x02
REPEATER_BITS = REPEATED | REPEATED_ACCESS

AES_CTR = 1


class Ell(msgspec.Struct, gc=False):
    control: int
    access_number: int
    receiver: Address | None = None
    session: int | None = None
    """With a session number, a payload CRC follows the header."""
    frame_number: int | None = None
    """Never sent. Set where the payload was really encrypted, to the number that opened it."""

    @property
    def encryption(self) -> int:
        return (self.session or 0) >> 29


def parse(body: bytes) -> tuple[Ell, bytes]:
    """The header, and what follows it. That begins with the payload CRC, if there is one."""
    ci = body[0]
    size = SIZES[ci]
    if len(body) < size + (2 if ci & WITH_SESSION else 0):
        raise DamagedError("the frame ends inside its extended link layer")
    receiver = parse_address(body[3 : 3 + ADDRESS_SIZE]) if ci & WITH_RECEIVER else None
    session = int.from_bytes(body[size - 4 : size], "little") if ci & WITH_SESSION else None
    return Ell(body[1], body[2], receiver, session), body[size:]


def build(ell: Ell) -> bytes:
    ci, fields = 0x8C, bytes((ell.control, ell.access_number))
    if ell.receiver is not None:
        ci, fields = ci | WITH_RECEIVER, fields + ell.receiver.raw
    if ell.session is not None:
        ci, fields = ci | WITH_SESSION, fields + ell.session.to_bytes(4, "little")
    return bytes((ci,)) + fields


def with_crc(payload: bytes) -> bytes:
    return crc16(payload).to_bytes(2, "little") + payload


def without_crc(data: bytes) -> bytes | None:
    """The payload, or None if its CRC fails."""
    return data[2:] if with_crc(data[2:]) == data else None


def counter_block(ell: Ell, sender: Address, frame_number: int) -> bytes:
    """The first AES-CTR block. It leaves out the bits that a repeater changes."""
    return (
        sender.raw
        + bytes((ell.control & ~REPEATER_BITS,))
        + (ell.session or 0).to_bytes(4, "little")
        + frame_number.to_bytes(2, "little")
        + b"\0"
    )
