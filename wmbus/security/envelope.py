"""What the security modes share: the parts of a secured payload, and what a mode must offer."""

import datetime
from collections.abc import Sequence
from typing import Protocol

import msgspec

from wmbus.errors import DamagedError, UnsupportedError
from wmbus.link.cursor import Cursor
from wmbus.security.secret import Secret

FILLER = b"\x2f"
CHECK_BYTES = FILLER * 2


class Envelope(msgspec.Struct, gc=False):
    """Everything after the configuration field, in the order sent."""

    fields: Sequence[tuple[str, bytes]]
    ciphertext: bytes
    clear: bytes
    tag: bytes = b""
    trailer: bytes = b""
    counter: int | None = None
    key_id: int = 0
    key_version: int | None = None
    derived: bool | None = None
    """Whether message keys come from KDF-A. None where the mode has no say."""
    padded: bool = False
    missing: int = 0
    """How many of the announced encrypted bytes are not there."""
    form: str = "standard"

    @property
    def head(self) -> bytes:
        return b"".join(field for _, field in self.fields)


class Context(msgspec.Struct, gc=False):
    """What the layers around an envelope feed into its cipher."""

    address: bytes
    """The meter's, in both directions."""
    ci: int
    access_number: int
    status: int
    config: int
    downlink: bool = False
    counter: int | None = None
    """The envelope's, or else the AFL's."""
    time: datetime.datetime | None = None

    @property
    def mode(self) -> int:
        return self.config >> 8 & 0x1F

    @property
    def header(self) -> bytes:
        """The transport header as a tag covers it: without the address."""
        return bytes((self.ci, self.access_number, self.status)) + self.config.to_bytes(2, "little")


class Plan(msgspec.Struct, frozen=True):
    """What a new message is to carry."""

    secret_data: bytes
    clear: bytes = b""
    counter: int = 0
    key_id: int = 0
    form: str = "standard"


class Mode(Protocol):
    """A security mode. Each is a module."""

    NAME: str
    KEY_SIZE: int
    COVERS_CLEAR_DATA: bool
    """Whether its tag vouches for the clear data, and for where that begins."""

    def parse(self, config: int, body: bytes) -> Envelope: ...

    def lay_out(self, plan: Plan) -> tuple[int, bytes]:
        """The low bits and flags of the configuration field, and a body not yet encrypted."""

    def decrypt(self, envelope: Envelope, context: Context, secret: Secret) -> bytes | None:
        """The plaintext, or None if the key does not fit."""

    def encrypt(
        self, envelope: Envelope, context: Context, secret: Secret, plaintext: bytes
    ) -> tuple[bytes, bytes]:
        """Ciphertext and tag."""


def split(cursor: Cursor, encrypted: int | None, tag: int = 0, trailer: int = 0) -> Envelope:
    """Cut up what follows a mode's fields. With `encrypted` None there is no clear part."""
    rest = cursor.rest
    end = len(rest) - tag - trailer
    if end < 0:
        raise DamagedError("the frame ends before its authentication tag")
    size = end if encrypted is None else encrypted
    data = rest[:end]
    envelope = Envelope(cursor.fields, data[:size], data[size:], rest[end : end + tag])
    envelope.trailer, envelope.missing = rest[end + tag :], max(size - end, 0)
    return envelope


def select_key(envelope: Envelope, selector: int) -> Envelope:
    """Read the bits `DD KKKK`, which several modes have: key derivation and key id."""
    derivation = selector >> 4 & 3
    if derivation > 1:
        raise UnsupportedError(f"key derivation {derivation} is reserved")
    envelope.derived, envelope.key_id = derivation == 1, selector & 0x0F
    return envelope


def fill(data: bytes, block: int) -> bytes:
    """Put the check bytes in front, and fill up the last block."""
    return CHECK_BYTES + data + FILLER * (-(len(data) + 2) % block)
