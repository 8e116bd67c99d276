"""A message whose transport layer is settled, and whose frames get their link headers when sent."""

from typing import NamedTuple

from wmbus.builder import FRAGMENT_SIZE, MAC_MODE, draft_message, split_message
from wmbus.encoder import encode_message
from wmbus.link.address import Address
from wmbus.link.ell import Ell
from wmbus.link.frame import Link
from wmbus.security import gcm
from wmbus.security.envelope import Plan
from wmbus.security.modes import TLS
from wmbus.security.secret import Secret
from wmbus.transport.ci import LONG, look_up
from wmbus.transport.message import Message, Part
from wmbus.transport.tpl import Tpl

PROFILE_MODES = {"A": 5, "B": 7, "C": TLS, "D": 10, "P2": 9}
TLS_CONFIG = 0x00FF
GCM, GCM_DERIVED_KEY = 9, 0x0010


class Protection(NamedTuple):
    """A security mode and its key. In modes 0 and 13 a key adds a MAC, and encrypts nothing."""

    mode: int = 0
    key: Secret | None = None
    key_id: int = 0
    form: str = gcm.STANDARD
    derived: bool | None = None
    """Whether each message has a key of its own. Only in mode 9 is that left to the meter."""

    @property
    def config(self) -> int:
        """The bits of the configuration field that its mode does not set by itself."""
        if self.mode == GCM and self.derived:
            return GCM_DERIVED_KEY
        return TLS_CONFIG if self.mode == TLS else 0

    @property
    def is_counted(self) -> bool:
        """Whether messages carry a counter, and with it a MAC or tag."""
        return self.key is not None and self.mode != PROFILE_MODES["A"]


CLEAR = Protection()


class Outgoing:
    """However often it is sent, the same bytes are encrypted under its counter."""

    def __init__(
        self,
        meter: Address,
        header: Tpl,
        protection: Protection = CLEAR,
        counter: int | None = None,
        fragment_size: int = FRAGMENT_SIZE,
    ) -> None:
        """The header's `body` is the plaintext."""
        self.access_number, self.counter, self.key = header.access_number, counter, protection.key
        mode = protection.mode
        header.address = meter if header.ci.header_size == LONG else None
        header.config = protection.config
        plan = Plan(header.body, b"", counter or 0, protection.key_id, protection.form)
        self._message = draft_message(meter, header, mode, plan)
        with_mac = self.key is not None and mode in (0, MAC_MODE, TLS)
        split_message(self._message, _part(0, meter, None), fragment_size, with_mac=with_mac)
        self.fragments = len(self._message.parts)

    def frame(self, index: int, control: int, sender: Address, header: Ell | None) -> bytes:
        part = self._message.parts[index]
        part.link, part.ell = Link("stripped", control, sender), header
        return encode_message(self._message, self.key)[index]


def transport_header(ci: int, access_number: int, status: int, data: bytes = b"") -> Tpl:
    return Tpl(look_up(ci), data, access_number, status)


def bare_frame(control: int, sender: Address, header: Ell | None) -> bytes:
    """A frame that ends after its ELL, as those that ask for or acknowledge a fragment do."""
    return encode_message(Message([_part(control, sender, header)]), None)[0]


def _part(control: int, sender: Address, header: Ell | None) -> Part:
    return Part(b"", Link("stripped", control, sender), b"", header)
