"""From a frame's bytes to a `Telegram`, layer by layer. No I/O, and no clock of its own.

Each step writes what it has learnt into the message, and then into the telegram. A step that cannot
go on raises a `FrameError`, which becomes the telegram's state; whatever was read before it stays.
"""

from __future__ import annotations

import datetime
from functools import lru_cache
from typing import TYPE_CHECKING

from wmbus import errors
from wmbus.decoding import trust
from wmbus.decoding.application import Application
from wmbus.decoding.heading import begin_telegram
from wmbus.decoding.identity import Directory, Identity
from wmbus.keys.ring import KeyRing, Keys, Meter, as_key_ring
from wmbus.link import ell
from wmbus.link.frame import TO_THE_METER
from wmbus.link.framing import as_bytes, resolve
from wmbus.link.framing import parse as parse_link
from wmbus.memory import Memory
from wmbus.meters.vendors import find_dialect
from wmbus.security.envelope import Context
from wmbus.security.secret import Secret
from wmbus.telegram import Radio, State, Telegram
from wmbus.transport import afl, link_cipher, protection, tpl
from wmbus.transport.fragments import Fragments
from wmbus.transport.message import Message, Opened, Part
from wmbus.transport.tpl import Tpl

if TYPE_CHECKING:
    from wmbus.meters.models import Models
    from wmbus.meters.vendors.dialect import Dialect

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
        self._secret = lru_cache(maxsize=MAX_CIPHER_CONTEXTS)(Secret)
        self.keys = keys
        self._memory = Memory(journal=False) if memory is None else memory
        self._fragments = Fragments()
        self._application = Application(self._memory, models)
        self.reader = self._application.reader

    @property
    def keys(self) -> KeyRing:
        """Assign to it to change keys and keep everything else."""
        return self._directory.ring

    @keys.setter
    def keys(self, keys: Keys) -> None:
        self._directory = Directory(as_key_ring(keys), self._secret)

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
        resolved = resolve(data, framing)
        try:
            link = parse_link(data, resolved)
        except errors.DamagedError as error:
            return Telegram("damaged", str(error), time, radio, (data,), resolved)
        telegram = self._read(Message([Part(data, link, link.body)]), time, radio)
        if telegram.state != "ok" and framing == "auto":
            return self._doubt_framing(telegram)
        return telegram

    def reset_counter(self, meter_id: str) -> None:
        """Accept whatever counter this meter sends next, as after a repair."""
        self._memory.reset_counter(meter_id.upper().zfill(8))

    def _read(
        self, message: Message, time: datetime.datetime | None, radio: Radio | None
    ) -> Telegram:
        """The layers from the outside in."""
        telegram = None
        try:
            tpdu = self._read_link_layers(message, time, radio)
            if not tpdu:
                return self._headers_only(message, time, radio)
            message.tpl = header = tpl.parse(tpdu, message.parts[0].link.framing == "wired")
            dialect = find_dialect(message)
            identity = self._directory.identify(message, dialect)
            message.opened = opened = _open(message, header, identity, dialect, time)
            telegram = begin_telegram(message, identity, time, radio)
            if opened.proof is not None:
                self._accept_once(opened, identity, message.downlink)
            heads = self._read_application(telegram, message, identity.meter, dialect)
            if heads and telegram.state == "ok":
                protected = opened.wholly_protected
                self._memory.learn_format(heads, protected=protected, owner=identity.named_id)
        except errors.FrameError as error:
            telegram = telegram or self._headers_only(message, time, radio)
            self._fail(telegram, error)
        return telegram

    def _read_link_layers(
        self, message: Message, time: datetime.datetime | None, radio: Radio | None
    ) -> bytes:
        """The ELL and the AFL. Gives what follows them, in this fragment and the earlier ones."""
        part = message.parts[0]
        if part.link.damage is not None:
            raise errors.DamagedError(part.link.damage)
        if part.data and part.data[0] in ell.SIZES:
            part.ell, part.data = ell.parse(part.data)
            if part.ell.session is not None:
                keys = self._directory.identify(message, None).usual_keys
                link_cipher.open_part(part, part.ell, keys)
        if part.data and part.data[0] == afl.CI:
            part.afl, part.data = afl.parse(part.data)
            if part.afl.fragment or part.afl.more:
                message.parts = self._fragments.join(_channel(part, radio), part, time)
                return message.parts[0].data and message.tpdu
        return part.data

    def _read_application(
        self, telegram: Telegram, message: Message, meter: Meter | None, dialect: Dialect | None
    ) -> bytes | None:
        """Read the data and judge it. Gives the record headers, if they can serve as a format."""
        heads = self._application.read(telegram, message, meter, self._directory.ring, dialect)
        trust.check_chance(telegram, message, meter)
        if dialect is not None:
            dialect.complete(telegram, meter, self.reader, self._secret)
        trust.check_protection(telegram, meter)
        return heads

    def _accept_once(self, opened: Opened, identity: Identity, downlink: bool) -> None:
        address, meter = identity.address, identity.meter
        if opened.proof and opened.key and address and meter and opened.counter is not None:
            # Only the id and the key are sure to be authenticated, so only they name the counter.
            name = f"{address.id}:{opened.key.label}:{'down' if downlink else 'up'}"
            self._memory.advance_counter(name, opened.counter, opened.proof, named=meter.named)

    def _headers_only(
        self, message: Message, time: datetime.datetime | None, radio: Radio | None
    ) -> Telegram:
        # Behind an ELL there may be ciphertext, which must not pass for a maker's format.
        is_legible = message.tpl is not None or message.parts[0].ell is None
        identity = self._directory.identify(message, find_dialect(message) if is_legible else None)
        return begin_telegram(message, identity, time, radio)

    def _doubt_framing(self, telegram: Telegram) -> Telegram:
        """A CRC can hold or fail by chance, so a detected framing may be why reading failed."""
        if trust.has_crc_left_over(telegram):
            telegram.records = []
            problem = "this looks like format B with a wrong CRC; if not, state the framing"
            self._fail(telegram, errors.DamagedError(problem))
        elif trust.may_end_in_data(telegram):
            again = self.decode(
                telegram.frame, "stripped", time=telegram.time, radio=telegram.radio
            )
            return again if again.state == "ok" else telegram
        return telegram

    def _fail(self, telegram: Telegram, error: errors.FrameError) -> None:
        telegram.state, telegram.problem = STATES[type(error)], str(error)
        telegram.readings, telegram.history = {}, []
        if telegram.state == "wrong_key" and telegram.address:
            meter = self.keys.find(telegram.address)
            if meter and meter.unassigned:
                telegram.state, telegram.problem = "no_key", "encrypted, and no listed key fits"
        if telegram.state == "no_key" and telegram.id:
            telegram.problem += (
                f"; ask its supplier for the key, then: wmbus keys add {telegram.id}"
            )

    def _drop_unfinished(self) -> None:
        """For `wmbus.decode`, whose frames must not join up."""
        self._fragments = Fragments()
        self._application.drop_unfinished()


def _open(
    message: Message,
    header: Tpl,
    identity: Identity,
    dialect: Dialect | None,
    time: datetime.datetime | None,
) -> Opened:
    """Remove the message's protection with the meter's keys, or else with its maker's."""
    first = message.parts[0].afl
    message.context = context = Context(
        bytes(8) if identity.address is None else identity.address.raw,
        header.ci.code,
        header.access_number or 0,
        header.status or 0,
        header.config,
        message.downlink if header.ci.downlink is None else header.ci.downlink,
        None if first is None else first.counter,
        time,
    )
    if dialect is None:
        opened = protection.open_message(message, header, context, identity.find_keys)
    elif dialect.own_config:
        opened = protection.leave_as_sent(message, header, context)
    else:
        defaults = list(map(identity.secret, dialect.keys_for(identity.meter)))
        opened = protection.open_message(message, header, context, identity.find_keys, defaults)
    if not opened.encrypted and trust.link_protects(message, identity.meter):
        opened.encrypted, opened.guessed = True, False
    return opened


def _channel(part: Part, radio: Radio | None) -> tuple[object, ...]:
    """Whose fragments belong together. Receivers lag each other, and buses share addresses."""
    link = part.link
    addressee = link.message in TO_THE_METER and (part.ell and part.ell.receiver,)
    return radio and radio.receiver, link.address or link.primary_address, addressee
