"""What every frame has in common, on the air or on a wire: who sent it, and to what end."""

from typing import Literal

import msgspec

from wmbus.link.address import Address

Framing = Literal["A", "B", "stripped", "wired"]

# By C field, with the frame count and status bits clear.
MESSAGES = {
    0x00: "ACK",
    0x01: "NACK",
    0x06: "CNF-IR",
    0x08: "RSP-UD",
    0x0B: "RSP-SKE",
    0x40: "SND-NKE",
    0x43: "SND-UD2",
    0x44: "SND-NR",
    0x46: "SND-IR",
    0x47: "ACC-NR",
    0x48: "ACC-DMD",
    0x49: "REQ-SKE",
    0x4A: "REQ-UD1",
    0x4B: "REQ-UD2",
}
SND_UD = 0x53
# SND-UD is SND-UD2 with a valid frame count bit.
MESSAGE_NAMES: dict[int | None, str | None] = {
    control: "SND-UD" if control & 0xDF == SND_UD else MESSAGES.get(control & 0xCF)
    for control in range(256)
}
MESSAGE_NAMES[None] = "ACK"
TO_THE_METER = frozenset(
    ("CNF-IR", "SND-NKE", "SND-UD", "SND-UD2", "REQ-SKE", "REQ-UD1", "REQ-UD2")
)


class Link(msgspec.Struct, gc=False):
    """A frame without its checksums."""

    framing: Framing
    control: int | None
    """The C field. The wired acknowledgement, a single byte, has none."""
    address: Address | None = None
    """The sender, on the air."""
    body: bytes = b""
    """From the first CI field on."""
    surplus: bytes = b""
    """Whatever followed the announced length, such as a stick's RSSI byte."""
    primary_address: int | None = None
    damage: str | None = None
    """Why the body cannot be trusted. The address may still tell whose frame it was."""

    @property
    def message(self) -> str | None:
        return MESSAGE_NAMES[self.control]
