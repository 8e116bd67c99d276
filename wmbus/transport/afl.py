"""The authentication and fragmentation layer (CI 90): one fragment's header, and the MAC."""

import msgspec

from wmbus.errors import DamagedError, UnsupportedError
from wmbus.link.cursor import Cursor
from wmbus.security import gcm
from wmbus.security.envelope import Context
from wmbus.security.secret import Secret

CI = 0x90
MORE, HAS_CONTROL, HAS_LENGTH, HAS_COUNTER, HAS_MAC, HAS_KEY = (0x4000 >> n for n in range(6))
_RESERVED = 0x8100
MESSAGE_HAS_LENGTH, MESSAGE_HAS_COUNTER = 0x40, 0x20  # in the message control field

CMAC_8, GMAC = 5, 8
MAC_SIZES = {3: 2, 4: 4, CMAC_8: 8, 6: 12, 7: 16, GMAC: 12}  # by authentication type


class Afl(msgspec.Struct, gc=False):
    fragment: int = 0
    """0 in a message of one frame; fragments count from 1."""
    more: bool = False
    control: int | None = None
    key: int | None = None
    """Key version, derivation and key id, for the MAC."""
    counter: int | None = None
    mac: bytes | None = None
    length: int | None = None
    reserved_bits: int = 0
    unknown: bytes = b""
    """Whatever a later edition adds after the fields that we know."""

    @property
    def authentication(self) -> int:
        return (self.control or 0) & 0x0F


def parse(data: bytes) -> tuple[Afl, bytes]:
    """The header, and the piece of the message that follows it."""
    if len(data) < 2 or len(data) < 2 + data[1]:
        raise DamagedError("the frame ends inside its authentication layer")
    end = 2 + data[1]
    cursor = Cursor(data[2:end])
    flags = cursor.number("fragment control", 2)
    afl = Afl(flags & 0xFF, bool(flags & MORE), reserved_bits=flags & _RESERVED)
    if flags & HAS_CONTROL:
        afl.control = cursor.number("message control")
    if flags & HAS_KEY:
        afl.key = cursor.number("key information", 2)
    if flags & HAS_COUNTER:
        afl.counter = cursor.number("message counter", 4)
    if flags & HAS_MAC:
        # Only the first fragment names the MAC's type, so in a later one it fills the room left.
        room = max(len(cursor.rest) - (2 if flags & HAS_LENGTH else 0), 1)
        afl.mac = cursor.take("MAC", MAC_SIZES.get(afl.authentication, room))
    if flags & HAS_LENGTH:
        afl.length = cursor.number("message length", 2)
    afl.unknown = cursor.rest
    return afl, data[end:]


def fields(afl: Afl) -> list[tuple[int, str, bytes]]:
    """The optional fields that are present, in the order sent: flag, name and bytes."""
    optional = (
        (HAS_CONTROL, "message control", _number(afl.control, 1)),
        (HAS_KEY, "key information", _number(afl.key, 2)),
        (HAS_COUNTER, "message counter", _number(afl.counter, 4)),
        (HAS_MAC, "MAC", afl.mac or b""),
        (HAS_LENGTH, "message length", _number(afl.length, 2)),
    )
    return [field for field in optional if field[2]]


def build(afl: Afl) -> bytes:
    present = fields(afl)
    flags = afl.fragment | afl.reserved_bits | MORE * afl.more | sum(flag for flag, _, _ in present)
    header = flags.to_bytes(2, "little") + b"".join(data for _, _, data in present) + afl.unknown
    return bytes((CI, len(header))) + header


def mac(first: Afl, fragment: int, data: bytes, context: Context, key: Secret) -> bytes:
    """The MAC that the fragment with this number carries over `data`."""
    if first.authentication not in MAC_SIZES:
        raise UnsupportedError(f"authentication type {first.authentication} is not supported")
    covered = (
        _number(first.control, 1)
        + _number(first.key, 2)
        + _number(first.counter, 4)
        + _number(first.length, 2)
        + data
    )
    if first.authentication == GMAC:
        iv = context.address + (context.counter or 0).to_bytes(4) + bytes((fragment,))
        return gcm.seal(key, iv, covered)[1][: MAC_SIZES[GMAC]]
    return key.cmac(covered)[: MAC_SIZES[first.authentication]]


def _number(value: int | None, size: int) -> bytes:
    return b"" if value is None else value.to_bytes(size, "little")
