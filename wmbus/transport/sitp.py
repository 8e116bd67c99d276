"""SITP (CI C3 to C6): blocks that manage keys, or carry a command under a key of its own."""

import msgspec
from cryptography.hazmat.primitives import keywrap

from wmbus.link.cursor import Cursor
from wmbus.security.envelope import CHECK_BYTES, FILLER
from wmbus.security.secret import Secret

RESPONSE = 0x80  # in the control field
TRANSFER, EXCHANGE, LIST_COUNTERS, APPLICATION_DATA = 0x00, 0x04, 0x09, 0x20  # control fields
NOTHING, KEY, KEY_EXCHANGE, STATUS, COUNTERS = 0x00, 0x01, 0x03, 0x22, 0x23  # structures
WITH_CMAC_8, WITH_CMAC_16 = 0x32, 0x33
MAC_SIZES = {WITH_CMAC_8: 8, WITH_CMAC_16: 16}
UNUSED = 0xFF
RECORDS, CLOCK = 0x01, 0x04  # protocol ids
NOW, NO_TIME = bytes.fromhex("0000000030"), bytes.fromhex("0000008030")
WRAP_CHECK = bytes.fromhex("A65959A6")

DONE, SCHEDULED, BUSY, BAD_CONTROL, BAD_KEY, BAD_COUNTER, BAD_MAC = 0, 1, 8, 0x11, 0x19, 0x24, 0x26
STATUSES = {
    DONE: "done",
    SCHEDULED: "scheduled",
    BUSY: "busy",
    0x09: "skipped, since another block failed",
    BAD_CONTROL: "the block's control field is refused",
    BAD_KEY: "unknown key id or version",
    0x21: "unknown key id or version",
    0x23: "the target time is refused",
    BAD_COUNTER: "the key counter is refused",
    BAD_MAC: "the MAC is wrong",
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

    def content(self, key: Secret) -> bytes:
        """For a block of the structure `WITH_CMAC_8`."""
        return self.signed + self.mac(key)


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


def parse_counters(block: Block) -> dict[int, int]:
    """The key counters in a block of the structure `COUNTERS`, by key id."""
    rows = (block.content[start : start + 6] for start in range(0, len(block.content) - 5, 6))
    return {row[0]: int.from_bytes(row[2:], "little") for row in rows}


def wrap(data: bytes, wrapper: bytes | None) -> bytes:
    """AES key wrap with padding. Inside TLS there is no wrapper key, and only the layout stays."""
    if wrapper is None:
        return WRAP_CHECK + len(data).to_bytes(4) + data + bytes(-len(data) % 8)
    return keywrap.aes_key_wrap_with_padding(wrapper, data)


def unwrap(content: bytes, wrapper: bytes | None) -> bytes | None:
    """None if the wrapper key does not fit."""
    if wrapper is None:
        return content[8:][: int.from_bytes(content[4:8])] if content[:4] == WRAP_CHECK else None
    try:
        return keywrap.aes_key_unwrap_with_padding(wrapper, content)
    except keywrap.InvalidUnwrap:
        return None
