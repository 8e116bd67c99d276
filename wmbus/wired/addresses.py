"""The two ways to call a meter: by its primary address, or by selecting its secondary one."""

import re
from typing import NamedTuple

from wmbus.errors import UsageError
from wmbus.link.address import Address, manufacturer_code, manufacturer_letters

PRIMARY_ADDRESSES = range(251)
SELECTED = 0xFD
ANY_METER = 0xFE
BROADCAST = 0xFF
ANY = 0xFF
ANY_DIGIT = "F"
ANY_MANUFACTURER = b"\xff\xff"

_SECONDARY = r"([0-9A-F]{8})(?:\.([A-Z]{3}))?|([0-9A-F]{8})([0-9A-F]{8})"


class Secondary(NamedTuple):
    """A secondary address. Each F in the id, and each field of all ones, matches anything."""

    id: str = ANY_DIGIT * 8
    manufacturer: bytes = ANY_MANUFACTURER
    version: int = ANY
    device_type: int = ANY

    @classmethod
    def parse(cls, raw: bytes) -> "Secondary":
        return cls(raw[3::-1].hex().upper(), raw[4:6], raw[6], raw[7])

    def build(self) -> bytes:
        """The order of a selection, which is that of a long transport header too."""
        rest = self.manufacturer + bytes((self.version, self.device_type))
        return bytes.fromhex(self.id)[::-1] + rest

    def matches_id(self, meter_id: str) -> bool:
        return all(mine in (ANY_DIGIT, its) for mine, its in zip(self.id, meter_id, strict=True))

    def matches(self, other: "Secondary") -> bool:
        return (
            self.matches_id(other.id)
            and self.manufacturer in (ANY_MANUFACTURER, other.manufacturer)
            and self.version in (ANY, other.version)
            and self.device_type in (ANY, other.device_type)
        )

    def __str__(self) -> str:
        if (self.version, self.device_type) != (ANY, ANY):
            return self.id + self.build()[4:].hex().upper()
        if self.manufacturer == ANY_MANUFACTURER:
            return self.id
        return f"{self.id}.{manufacturer_letters(int.from_bytes(self.manufacturer, 'little'))}"


Target = int | Secondary
AddressLike = int | str | Address


def parse_target(address: AddressLike) -> Target:
    """Up to three digits are a primary address, and eight or sixteen a secondary one."""
    if isinstance(address, Address):
        return Secondary.parse(address.id_first)
    text = str(address).strip().upper()
    if re.fullmatch("[0-9]{1,3}", text) and int(text) <= BROADCAST:
        return int(text)
    if found := re.fullmatch(_SECONDARY, text):
        short_id, letters, long_id, rest = found.groups()
        if long_id:
            return Secondary.parse(bytes.fromhex(long_id)[::-1] + bytes.fromhex(rest))
        code = manufacturer_code(letters).to_bytes(2, "little") if letters else ANY_MANUFACTURER
        return Secondary(short_id, code)
    shown = repr(text) if len(text) < 20 else "that"  # anything longer may be a misplaced key
    raise UsageError(
        f"{shown} is not a bus address; give a primary address from 0 to 250, "
        "or the meter's id in 8 digits, such as 12345678"
    )


def parse_answering_target(address: AddressLike) -> Target:
    target = parse_target(address)
    if target == BROADCAST:
        raise UsageError("no meter answers at address 255; 254 reaches a meter that is alone")
    return target


def describe(target: Target) -> str:
    return f"address {target}" if isinstance(target, int) else f"meter {target}"
