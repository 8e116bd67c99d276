"""Whose a message is, and so whose keys apply. That is worked out once for each meter."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from wmbus.keys.ring import MOST_KEYS_REMEMBERED, KeyRing, Meter, merge
from wmbus.link.address import REMEMBERED_ADDRESSES, Address
from wmbus.records.fixed import parse_fixed
from wmbus.security.secret import Secret
from wmbus.transport.message import Message

if TYPE_CHECKING:
    from wmbus.meters.vendors.dialect import Dialect


class Identity(msgspec.Struct, gc=False):
    """A meter as one sender presents it, with what the key ring says about the two."""

    address: Address | None = None
    sender: Address | None = None
    medium: str | None = None
    meter: Meter | None = None
    name: str | None = None
    model: str | None = None
    named_id: str | None = None
    """The id, if a key file gives this very one and not a wildcard."""
    usual_keys: Sequence[Secret] = ()
    """For a message that names no key id and no key version."""
    secret: Callable[[bytes], Secret] = Secret

    def find_keys(self, key_id: int, version: int | None) -> Sequence[Secret]:
        if self.meter is None or (key_id == 0 and version is None):
            return self.usual_keys
        return list(map(self.secret, self.meter.candidates(key_id, version)))


class Directory:
    """The identities under one key ring. Other keys need another directory."""

    def __init__(self, ring: KeyRing, secret: Callable[[bytes], Secret]) -> None:
        self.ring = ring
        self._secret = secret
        self._known: dict[bytes, Identity] = {}

    def identify(self, message: Message, dialect: Dialect | None) -> Identity:
        """Name the meter, as well as the layers read so far can."""
        first, header = message.parts[0], message.tpl
        # The link address is the sender's, who may be a gateway or a radio adapter.
        address = sender = first.link.address
        if dialect is not None and dialect.addresses:
            address, sender = dialect.addresses
        elif header is not None and header.address is not None:
            address = header.address
        elif first.ell is not None and first.ell.receiver is not None and message.downlink:
            address = first.ell.receiver
        elif sender is None and header is not None and header.ci.content == "fixed":
            address = parse_fixed(header.body, header.ci.msb_first).address
        if address is None:
            return Identity(secret=self._secret)
        if sender is address or (sender and sender.raw == address.raw):
            sender = None
        identity = self._known.get(address.raw)
        if identity is None or identity.address != address or identity.sender != sender:
            return self._look_up(address, sender)
        return identity

    def _look_up(self, address: Address, sender: Address | None) -> Identity:
        meter = self.ring.find(address)
        if sender:
            meter = _with_adapter(meter, self.ring.find(sender))
        identity = Identity(address, sender, address.medium, meter, secret=self._secret)
        if meter:
            identity.name, identity.model = meter.name, meter.model
            identity.named_id = meter.id if meter.named else None
            identity.usual_keys = tuple(map(self._secret, meter.candidates()))
        if self.ring.is_fixed and (meter is None or len(meter.keys) <= MOST_KEYS_REMEMBERED):
            if len(self._known) >= REMEMBERED_ADDRESSES:
                self._known.clear()
            self._known[address.raw] = identity
        return identity


def _with_adapter(meter: Meter | None, adapter: Meter | None) -> Meter | None:
    """Suppliers file a key under the meter's id or under its radio module's."""
    if meter is None or adapter is None or adapter is meter or (meter.named and meter.keys):
        return meter or adapter
    # Whoever names the sender must not thereby choose how little the meter has to show.
    decider = meter if meter.keys and not meter.unassigned else adapter
    both = merge([meter, adapter])
    return replace(both, min_security=decider.min_security, unassigned=decider.unassigned)
