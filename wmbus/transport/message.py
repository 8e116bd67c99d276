"""One message with every header as parsed. Decoding fills it in; encoding reads it back."""

from collections.abc import Callable
from typing import NamedTuple

import msgspec

from wmbus.link.ell import Ell
from wmbus.link.frame import TO_THE_METER, Link
from wmbus.security.envelope import Context, Envelope
from wmbus.security.secret import Secret
from wmbus.transport.afl import Afl
from wmbus.transport.tpl import Tpl


class Part(msgspec.Struct, gc=False):
    """One frame of a message."""

    frame: bytes
    link: Link
    data: bytes
    """What follows the headers read so far. In the end, this frame's piece of the TPDU."""
    ell: Ell | None = None
    afl: Afl | None = None
    link_encrypted: bool | None = None
    """Whether what follows the ELL came encrypted. None where the ELL does not say."""
    link_key: Secret | None = None
    """The key that decrypted what follows the ELL, if one did."""


class Opened(msgspec.Struct, gc=False):
    """A message's application data, and how well it was protected."""

    mode: int
    payload: bytes
    """The application data, with fillers and padding."""
    data: bytes
    """The same without padding."""
    encrypted: bool = False
    key: Secret | None = None
    """The key that decrypted or authenticated it."""
    proof: bytes | None = None
    """The MAC or tag that was found right."""
    counter: int | None = None
    trusted: int | None = None
    """How many leading bytes of `data` were protected, where not all of them were."""
    guessed: bool = False
    """Only the two check bytes say that this is plaintext."""
    by_default_key: bool = False
    """A key that anyone can look up decrypted it, so it does not count as encrypted."""

    @property
    def wholly_protected(self) -> bool:
        return (self.encrypted or self.proof is not None) and self.trusted is None


class VendorField(NamedTuple):
    size: int
    meaning: str
    records: range
    """The positions, in the telegram's records, of what was read from it."""
    alarms: list[str]


class Reseal(NamedTuple):
    """How to encrypt a manufacturer's data again, and where in the application data it goes."""

    start: int
    key_sizes: tuple[int, ...]
    encrypt: Callable[[Secret], bytes]


class VendorData(msgspec.Struct, gc=False):
    """The stretch of the application data that was read in a manufacturer's own layout."""

    start: int
    data: bytes
    """As read, so decrypted."""
    fields: list[VendorField]
    holds_records: bool
    """What follows the fields is standard records."""
    encrypted_from: int | None
    reseal: Reseal | None


class Message(msgspec.Struct, gc=False):
    parts: list[Part]
    tpl: Tpl | None = None
    context: Context | None = None
    envelope: Envelope | None = None
    plaintext: bytes | None = None
    """The envelope's ciphertext, where we have decrypted it."""
    mac_checked: bool = False
    opened: Opened | None = None
    expanded: bytes | None = None
    """The records rebuilt from a compact frame."""
    vendor: VendorData | None = None
    dlms: bytes | None = None
    """The whole DLMS APDU that this message ends, where that came encrypted."""
    joined: tuple["Message", ...] = ()
    """In an answer of several telegrams, all that were read. This message is the first."""

    def __repr__(self) -> str:
        return f"<Message of {len(self.parts)} frames>"

    @property
    def tpdu(self) -> bytes:
        """From the transport layer's CI field to the end, as sent."""
        parts = self.parts
        return parts[0].data if len(parts) == 1 else b"".join([part.data for part in parts])

    @property
    def downlink(self) -> bool:
        """Whether it travels towards the meter."""
        stated = None if self.tpl is None else self.tpl.ci.downlink
        return self.parts[-1].link.message in TO_THE_METER if stated is None else stated
