"""Who a device is: id, manufacturer, version and device type, in both orders they are sent."""

from functools import lru_cache

import msgspec

from wmbus.errors import UsageError
from wmbus.link.media import MEDIA

ADDRESS_SIZE = 8
REMEMBERED_ADDRESSES = 16_384


class Address(msgspec.Struct, frozen=True, gc=False):
    """A device's address, as in `Address("12345678", "ELS", version=0x33, device_type=3)`."""

    id: str
    manufacturer: str
    version: int = 0
    device_type: int = 0
    raw: bytes = b""
    """The bytes as sent, manufacturer first. Ciphers need them, odd bits included."""

    def __post_init__(self) -> None:
        if not self.raw:
            msgspec.structs.force_setattr(self, "raw", _pack(self))

    def __str__(self) -> str:
        return f"{self.manufacturer} {self.id}"

    @property
    def medium(self) -> str:
        return MEDIA.get(self.device_type, "unknown")

    @property
    def id_first(self) -> bytes:
        """The bytes in the order of a long transport header."""
        return self.raw[2:6] + self.raw[:2] + self.raw[6:]


@lru_cache(maxsize=REMEMBERED_ADDRESSES)
def parse_address(raw: bytes) -> Address:
    """Read the link layer's order: manufacturer, id, version, device type."""
    letters = manufacturer_letters(int.from_bytes(raw[:2], "little"))
    return Address(raw[5:1:-1].hex().upper(), letters, raw[6], raw[7], raw)


def parse_id_first(raw: bytes) -> Address:
    """Read the transport layer's order: id, manufacturer, version, device type."""
    return parse_address(raw[4:6] + raw[:4] + raw[6:8])


def manufacturer_letters(code: int) -> str:
    return chr(64 + (code >> 10 & 31)) + chr(64 + (code >> 5 & 31)) + chr(64 + (code & 31))


def manufacturer_code(letters: str) -> int:
    values = [ord(letter) - 64 for letter in letters.upper()]
    if len(values) != 3 or not all(0 <= value < 32 for value in values):
        raise UsageError(f"a manufacturer is three letters, such as ELS, not {letters!r}")
    return values[0] << 10 | values[1] << 5 | values[2]


def _pack(address: Address) -> bytes:
    if len(address.id) != 8 or address.id.strip("0123456789ABCDEFabcdef"):
        raise UsageError(f"a meter's id has 8 digits, such as 12345678, not {address.id!r}")
    if not (0 <= address.version <= 255 and 0 <= address.device_type <= 255):
        raise UsageError("version and device type are numbers from 0 to 255")
    return (
        manufacturer_code(address.manufacturer).to_bytes(2, "little")
        + bytes.fromhex(address.id)[::-1]
        + bytes((address.version, address.device_type))
    )
