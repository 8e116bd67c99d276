"""From a frame's bytes to a `Telegram`, layer by layer. No I/O, and no clock of its own.

Each step writes what it has learnt into the telegram. A step that cannot go on raises a
`FrameError`, which becomes the telegram's state, so that whatever was read before it stays.
"""

from __future__ import annotations

import datetime
from functools import lru_cache, partial
from typing import TYPE_CHECKING

from msgspec.structs import replace

from wmbus import errors
from wmbus.application import Application
from wmbus.keys.ring import KeyLike, KeyRing, Keys, Meter, as_key_ring, merge
from wmbus.link import ell
from wmbus.link.frame import TO_THE_METER
from wmbus.link.framing import as_bytes, resolve
from wmbus.link.framing import parse as parse_link
from wmbus.memory import Memory
from wmbus.meters.vendors import find_dialect
from wmbus.security import cbc, gcm
from wmbus.security.envelope import Context
from wmbus.security.secret import Secret
from wmbus.telegram import Radio, Security, State, Telegram
from wmbus.transport import afl, link_cipher, protection, tpl
from wmbus.transport.fragments import Fragments
from wmbus.transport.message import Message, Opened, Part
from wmbus.trust import check_chance, check_detected_framing, check_protection

if TYPE_CHECKING:
    from wmbus.meters.models import Models
    from wmbus.meters.vendors.dialect import Dialect

MAX_FRAME_SIZE = 1024
MAX_CIPHER_CONTEXTS = 131_072
STATES: dict[type[errors.FrameError], State] = {
    errors.DamagedError: "damaged",
    errors.DuplicateError: "duplicate",
    errors.NoKeyError: "no_key",
    errors.ReplayError: "replay",
    errors.UnprotectedError: "unprotected",
    errors.UnsupportedError: "unsupported",
    errors.WaitingError: "waiting",
    errors.WrongKeyError: "wrong_key",
}


class Decoder:
    """Decodes frames, and remembers counters, compact formats and fragments between them.

    Give each thread its own.
    """

    def __init__(
        self, keys: Keys = None, *, models: Models | None = None, memory: Memory | None = None
    ) -> None:
        self.keys = keys
        self._memory = Memory(journal=False) if memory is None else memory
        self._fragments = Fragments()
        self._secret = lru_cache(maxsize=MAX_CIPHER_CONTEXTS)(Secret)
        self._application = Application(self._memory, models)
        self.reader = self._application.reader

    @property
    def keys(self) -> KeyRing:
        """Assign to it to change keys and keep everything else."""
        return self._keys

    @keys.setter
    def keys(self, keys: Keys) -> None:
        self._keys = as_key_ring(keys)

    def decode(
        self,
        frame: bytes | str,
        framing: str = "auto",
        *,
        time: datetime.datetime | None = None,
        radio: Radio | None = None,
    ) -> Telegram:
        """Never raises because of the frame's bytes: see the telegram's `state` and `problem`."""
        data = frame if type(frame) is bytes else as_bytes(frame)
        telegram = Telegram("ok", None, time, radio, (data,), resolve(data, framing))
        try:
            self._read(telegram)
            if telegram.state == "partial" and framing == "auto":
                check_detected_framing(telegram)
        except errors.FrameError as error:
            self._fail(telegram, error)
        return telegram

    def reset_counter(self, meter_id: str) -> None:
        """Accept whatever counter this meter sends next, as after a repair."""
        self._memory.reset_counter(meter_id.upper().zfill(8))

    def _read(self, telegram: Telegram) -> None:
        part = self._read_link(telegram)
        link_key = (
            self._read_ell(telegram, part) if part.data and part.data[0] in ell.SIZES else None
        )
        message = self._join_fragments(telegram, part)
        if not message.parts[0].data:
            self._identify_sender(telegram)
            return
        message.tpl = tpl.parse(message.tpdu, telegram.framing == "wired")
        dialect = find_dialect(message)
        meter = self._read_transport_header(telegram, message, dialect)
        opened = self._open(telegram, message, meter, link_key, dialect)
        heads = self._application.read(telegram, message, meter, self._keys, dialect)
        check_chance(telegram, message, meter)
        if dialect:
            dialect.complete(telegram, meter, self.reader, self._secret)
        check_protection(telegram, meter)
        if heads and telegram.state == "ok":
            owner = meter.id if meter and meter.named else None
            self._memory.learn_format(heads, protected=opened.wholly_protected, owner=owner)

    def _read_link(self, telegram: Telegram) -> Part:
        (frame,) = telegram.frames
        if len(frame) > MAX_FRAME_SIZE:
            raise errors.DamagedError(f"{len(frame)} bytes are too many for a frame")
        assert telegram.framing is not None
        link = parse_link(frame, telegram.framing)
        part = Part(frame, link, link.body)
        telegram.layers = Message([part])
        telegram.message, telegram.primary_address = link.message, link.primary_address
        if link.damage:
            raise errors.DamagedError(link.damage)
        return part

    def _read_ell(self, telegram: Telegram, part: Part) -> Secret | None:
        """Returns the key that decrypted the link, if one did."""
        part.ell, part.data = ell.parse(part.data)
        telegram.access_number = part.ell.access_number
        assert telegram.layers is not None
        meter = self._identify(telegram, telegram.layers, telegram.message in TO_THE_METER)
        if part.ell.session is None:
            return None
        if part.ell.encryption:
            telegram.security = Security(0, True, False)
        keys = self._find_keys(meter, 0, None)
        part.data, key = link_cipher.open_payload(part.link, part.ell, part.data, keys)
        telegram.security = Security(0, key is not None, False)
        return key

    def _join_fragments(self, telegram: Telegram, part: Part) -> Message:
        message = telegram.layers
        assert message is not None
        if part.data and part.data[0] == afl.CI:
            part.afl, part.data = afl.parse(part.data)
            if part.afl.fragment or part.afl.more:
                message.parts = self._fragments.join(_channel(telegram, part), part, telegram.time)
                telegram.frames = tuple(part.frame for part in message.parts)
        return message

    def _read_transport_header(
        self, telegram: Telegram, message: Message, dialect: Dialect | None
    ) -> Meter | None:
        header = message.tpl
        assert header is not None
        downlink = header.ci.downlink
        if downlink is None:
            downlink = telegram.message in TO_THE_METER
        meter = self._identify(telegram, message, downlink, dialect)
        telegram.ci, telegram.status = header.ci.hex, header.status
        if header.access_number is not None:
            telegram.access_number = header.access_number
        if header.status and not downlink:
            telegram.alarms += tpl.ALARMS[header.status & tpl.STANDARD_STATUS_BITS]
        first = message.parts[0].afl
        message.context = Context(
            telegram.address.raw if telegram.address else bytes(8),
            header.ci.code,
            header.access_number or 0,
            header.status or 0,
            header.config,
            downlink,
            first.counter if first else None,
            telegram.time,
        )
        return meter

    def _open(
        self,
        telegram: Telegram,
        message: Message,
        meter: Meter | None,
        link_key: Secret | None,
        dialect: Dialect | None,
    ) -> Opened:
        header, context = message.tpl, message.context
        assert header is not None and context is not None
        try:
            message.envelope = envelope = protection.parse_envelope(message)
            if envelope.counter is not None:
                context.counter = envelope.counter
            message.opened = opened = self._remove_protection(message, meter, dialect)
        except errors.FrameError:
            telegram.security = Security(header.mode, header.mode != 0, False, context.counter)
            raise
        counter = context.counter if envelope.counter is None else envelope.counter
        if link_key and not opened.encrypted and _link_protects(message, meter, link_key):
            opened.encrypted, opened.guessed = True, False
        if envelope.form != gcm.STANDARD:
            telegram.alarms.clear()  # P2 sends a signal level in the status byte
        telegram.payload = opened.payload
        telegram.security = Security(opened.mode, opened.encrypted, bool(opened.proof), counter)
        if opened.proof and opened.key and meter and counter is not None:
            # Only the id and the key are sure to be authenticated, so only they name the counter.
            name = f"{telegram.id}:{opened.key.label}:{'down' if context.downlink else 'up'}"
            self._memory.advance_counter(name, counter, opened.proof, named=meter.named)
        return opened

    def _remove_protection(
        self, message: Message, meter: Meter | None, dialect: Dialect | None
    ) -> Opened:
        if dialect and dialect.own_config:
            return protection.leave_as_sent(message)
        defaults = list(map(self._secret, dialect.keys_for(meter))) if dialect else ()
        return protection.open_message(message, partial(self._find_keys, meter), defaults)

    def _identify(
        self, telegram: Telegram, message: Message, downlink: bool, dialect: Dialect | None = None
    ) -> Meter | None:
        """Name the meter as well as the layers read so far can, and look up its key file."""
        address, sender = message.meter_address(downlink), message.parts[0].link.address
        if dialect and dialect.addresses:
            address, sender = dialect.addresses
        if address is None:
            return None
        telegram.address, telegram.medium = address, address.medium
        meter = self._keys.find(address)
        if sender is not None and sender.raw != address.raw:
            telegram.sender = sender
            meter = _with_adapter(meter, self._keys.find(sender))
        telegram.name, telegram.model = (meter.name, meter.model) if meter else (None, None)
        return meter

    def _identify_sender(self, telegram: Telegram) -> None:
        """For a frame that ended before any layer above the link could name the meter."""
        if telegram.address is None and telegram.layers is not None:
            self._identify(telegram, telegram.layers, False, find_dialect(telegram.layers))

    def _fail(self, telegram: Telegram, error: errors.FrameError) -> None:
        self._identify_sender(telegram)
        telegram.state, telegram.problem = STATES[type(error)], str(error)
        telegram.readings, telegram.history = {}, []
        if telegram.state == "wrong_key" and telegram.address:
            meter = self._keys.find(telegram.address)
            if meter and meter.unassigned:
                telegram.state, telegram.problem = "no_key", "encrypted, and no listed key fits"
        if telegram.state == "no_key" and telegram.id:
            telegram.problem += (
                f"; ask its supplier for the key, then: wmbus keys add {telegram.id}"
            )

    def _find_keys(self, meter: Meter | None, key_id: int, version: int | None) -> list[Secret]:
        return list(map(self._secret, meter.candidates(key_id, version))) if meter else []


def decode(
    frame: bytes | str,
    key: KeyLike | None = None,
    *,
    keys: Keys = None,
    framing: str = "auto",
    time: datetime.datetime | None = None,
) -> Telegram:
    """Decode one frame by itself. Fragments, compact frames and replays need a `Decoder`."""
    if key is not None and keys is not None:
        raise errors.UsageError("give either key or keys, not both")
    return Decoder(keys if key is None else key).decode(frame, framing, time=time)


def fingerprint(telegram: Telegram) -> bytes:
    """The same for one frame however it reached us: by another stick, or through a repeater."""
    message = telegram.layers
    if message is None or telegram.state == "damaged":
        return telegram.frame
    part = message.parts[-1]
    link, body = part.link, bytearray(part.link.body)
    if part.ell:
        body[1] &= ~ell.REPEATER_BITS
    if message.tpl and message.tpl.status is not None and message.tpl.mode in (0, 5):
        config_at = len(body) - len(message.tpl.body) - 2
        if len(message.parts) == 1 and not (part.ell and part.ell.encryption):
            body[config_at] &= ~cbc.REPEATER_BITS
    sender = link.address.raw if link.address else bytes((link.primary_address or 0,))
    return bytes((link.control or 0,)) + sender + body


def _channel(telegram: Telegram, part: Part) -> tuple[object, ...]:
    """Whose fragments belong together. Receivers lag each other, and buses share addresses."""
    receiver = telegram.radio and telegram.radio.receiver
    addressee = telegram.message in TO_THE_METER and telegram.id
    return receiver, part.link.address or part.link.primary_address, addressee


def _with_adapter(meter: Meter | None, adapter: Meter | None) -> Meter | None:
    """Suppliers file a key under the meter's id or under its radio module's."""
    if meter is None or adapter is None or adapter is meter or (meter.named and meter.keys):
        return meter or adapter
    # Whoever names the sender must not thereby choose how little the meter has to show.
    decider = meter if meter.keys and not meter.unassigned else adapter
    both = merge([meter, adapter])
    return replace(both, min_security=decider.min_security, unassigned=decider.unassigned)


def _link_protects(message: Message, meter: Meter | None, key: Secret) -> bool:
    """Whether the link's key vouches for this meter, which a long header may have named anew."""
    whole = all(part.ell and part.ell.frame_number is not None for part in message.parts)
    return whole and meter is not None and key.key in meter.candidates()
