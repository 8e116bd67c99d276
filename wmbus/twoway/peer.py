"""What a meter's own frames have told us about it, and how we appear to it."""

import datetime
from typing import NamedTuple

from wmbus.link import ell
from wmbus.link.address import Address
from wmbus.link.ell import Ell
from wmbus.security import gcm
from wmbus.telegram import Telegram
from wmbus.transport.message import Part
from wmbus.twoway.outgoing import CLEAR, PROFILE_MODES, Protection

READABLE = ("ok", "partial")
CONFIG_BIDIRECTIONAL = 0x8000  # in modes 0 and 5
COMMUNICATION_CONTROLLER = 0x31


class Style(NamedTuple):
    """What the standard leaves to the gateway."""

    address: Address = Address("00000001", "XYZ", 1, COMMUNICATION_CONTROLLER)
    control: int = ell.BIDIRECTIONAL | ell.ALWAYS_LISTENING
    names_adapter: bool = True
    """Whether a request to a meter behind a radio adapter names the adapter in its ELL."""
    first_numbers: tuple[int, int] | None = None
    """The ELL's and the transport layer's first access numbers. Random unless given."""


class Peer:
    def __init__(self, telegram: Telegram) -> None:
        assert telegram.address is not None
        self.address = telegram.address
        self.radio = radio_address(telegram)
        """Differs from `address` where a radio adapter speaks for the meter."""
        self.protection = CLEAR
        """That of its latest message under one of our keys."""
        self.counters: dict[bytes, int] = {}
        """Its highest authenticated counter under each key."""
        self.said_to_be_p2 = False
        self.latest = telegram

    def sent(self, answer: Telegram) -> bool:
        """A fragment may name only the radio. Data must not come under another meter's key."""
        header = answer.layers and answer.layers.tpl
        has_data = bool(header and header.body)
        is_its_radio = radio_address(answer) == self.radio
        return is_its_radio and (answer.address == self.address or not has_data)

    def learn(self, telegram: Telegram) -> None:
        self.latest = telegram
        message, security = telegram.layers, telegram.security
        if not (message and message.opened and message.envelope and security):
            return
        key, envelope = message.opened.key, message.envelope
        if key and security.authenticated and security.counter is not None:
            self.note_counter(key.key, security.counter)
        # Neither a clear frame nor an old one in mode 5 may talk us into less protection.
        shown = Protection(security.mode, key, envelope.key_id, envelope.form, envelope.derived)
        if shown.is_counted:
            believed = security.authenticated
        else:
            believed = key is not None and telegram.state in READABLE
            believed = believed and not self.protection.is_counted
        if believed and security.mode in PROFILE_MODES.values():
            self.protection = shown

    def note_counter(self, key: bytes, counter: int) -> None:
        self.counters[key] = max(counter, self.counters.get(key, 0))

    @property
    def is_p2(self) -> bool:
        return self.said_to_be_p2 or self.protection.form != gcm.STANDARD

    @property
    def ell(self) -> Ell | None:
        return last_part(self.latest).ell

    @property
    def is_listening(self) -> bool:
        """Whether a window follows its latest frame."""
        if self.ell:
            # P2 marks the frame that opens its window in a way that others use for "not now".
            bits = ell.BIDIRECTIONAL | (ell.ALWAYS_LISTENING if self.is_p2 else 0)
            return bool(self.ell.control & bits)
        header = self.latest.layers and self.latest.layers.tpl
        return bool(header and header.mode in (0, 5) and header.config & CONFIG_BIDIRECTIONAL)

    @property
    def level(self) -> int:
        """How well we hear it, as the status byte of a frame to it."""
        rssi_dbm = self.latest.radio and self.latest.radio.rssi_dbm
        return min(max(round((rssi_dbm + 130) / 2), 1), 63) if rssi_dbm else 0

    @property
    def time(self) -> datetime.datetime:
        assert self.latest.time is not None
        return self.latest.time


def last_part(telegram: Telegram) -> Part:
    assert telegram.layers is not None
    return telegram.layers.parts[-1]


def radio_address(telegram: Telegram) -> Address:
    address = last_part(telegram).link.address
    assert address is not None
    return address
