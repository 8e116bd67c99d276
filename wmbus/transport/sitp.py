"""SITP (CI C3 to C6): blocks that manage keys, or carry a command under a key of its own."""

import msgspec

from wmbus.link.cursor import Cursor
from wmbus.security.envelope import CHECK_BYTES, FILLER
from wmbus.security.secret import Secret

RESPONSE = 0x80  # in the control field
TRANSFER, APPLICATION_DATA = 0x00, 0x20  # control fields
STATUS, WITH_CMAC_8, WITH_CMAC_16 = 0x22, 0x32, 0x33  # structures
MAC_SIZES = {WITH_CMAC_8: 8, WITH_CMAC_16: 16}
UNUSED = 0xFF
RECORDS = 0x01  # protocol id
NOW, NO_TIME = bytes.fromhex("0000000030"), bytes.fromhex("0000008030")

STATUSES = {
    0x00: "done",
    0x01: "scheduled",
    0x08: "busy",
    0x09: "skipped, since another block failed",
    0x11: "the block's control field is refused",
    0x19: "unknown key id or version",
    0x21: "unknown key id or version",
    0x23: "the target time is refused",
    0x24: "the key counter is refused",
    0x26: "the MAC is wrong",
    0x80: "the certificate is refused",
    0x81: "the key pair does not match",
}


class Block(msgspec.Struct, frozen=True):
    id: int
    control: int
    recipient: int
    structure: int
    key_id: int
    key_version: int
    content: bytes

    def __repr__(self) -> str:
        return f"<SITP block {self.id}, control {self.control:02X}>"  # the content may be a key

    @property
    def bares_a_key(self) -> bool:
        """A transfer that names no wrapping key relies on the layers around it."""
        return self.control == TRANSFER and self.key_id == UNUSED


class Command(msgspec.Struct, frozen=True):
    """The content of a block that ASP10 protects with a MAC."""

    key_counter: int
    target_time: bytes
    protocol: int
    apdu: bytes

    @property
    def signed(self) -> bytes:
        head = self.key_counter.to_bytes(4, "little") + self.target_time
        return head + bytes((self.protocol,)) + self.apdu

    def mac(self, key: Secret, size: int = 8) -> bytes:
        return key.cmac(self.signed)[:size]


def parse(data: bytes) -> list[Block]:
    cursor, blocks = Cursor(data.removeprefix(CHECK_BYTES)), []
    while cursor.rest.strip(FILLER) and (size := cursor.number("SITP block length", 2)):
        block = Cursor(cursor.take("SITP block", size))
        number, control, recipient, structure, key_id, version = block.take("SITP header", 6)
        blocks.append(Block(number, control, recipient, structure, key_id, version, block.rest))
    return blocks


def build(blocks: list[Block]) -> bytes:
    bodies = (bytes(msgspec.structs.astuple(block)[:6]) + block.content for block in blocks)
    return b"".join(len(body).to_bytes(2, "little") + body for body in bodies)


def parse_command(block: Block) -> tuple[Command, bytes]:
    """The command in a block whose structure is in `MAC_SIZES`, and its MAC."""
    size = MAC_SIZES[block.structure]
    cursor = Cursor(block.content[:-size])
    counter = cursor.number("SITP key counter", 4)
    time, protocol = cursor.take("SITP target time", 5), cursor.number("SITP protocol id")
    return Command(counter, time, protocol, cursor.rest), block.content[-size:]
