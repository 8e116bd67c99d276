"""Profile C: the gateway asks the meter to connect, and serves TLS in transport messages."""

import contextlib

from wmbus.decoder import Decoder
from wmbus.decoding.application import Application
from wmbus.errors import FrameError
from wmbus.memory import Memory
from wmbus.meters.models import Models
from wmbus.security.modes import TLS
from wmbus.security.secret import Secret
from wmbus.telegram import Security, Telegram
from wmbus.transport.message import Opened
from wmbus.twoway.channel import Answer, Channel, Command
from wmbus.twoway.errors import CycleLostError, RefusedError, SendError, UnconfirmedError
from wmbus.twoway.link import Dialogue, Link, Request
from wmbus.twoway.outgoing import Outgoing, Protection
from wmbus.twoway.tls import Identity, Session
from wmbus.twoway.vault import Vault

HANDSHAKE = 0x5F  # the CI field, also for alerts
CHANNEL_REQUEST, RECORDS = bytes(6), b"\x01"  # each begins with the configuration extension
MOST_FLIGHTS = 8
WRONG_KEY = 0x20


class TlsChannel(Channel):
    outlasts_cycle = False

    def __init__(self, link: Link, vault: Vault, identity: Identity, models: Models | None) -> None:
        super().__init__(link, vault, None)
        self._identity = identity
        self._application = Application(Memory(journal=False), models)
        self._session = Session(identity)
        self._sealed: int | None = None
        self.master_key: bytes | None = None
        """The key under which the meter began the handshake."""

    def open(self) -> Dialogue[None]:
        if self._session.is_open:
            return
        peer = self.peer
        meter = self.vault.keys.find(peer.address)
        keys = [key for key in meter.candidates() if len(key) == 16] if meter else []
        if not keys:
            raise SendError(f"profile C needs the master key: wmbus keys add {peer.address.id}")
        if not peer.counters:
            # It will refuse to talk outside TLS, but under a MAC, which shows key and counter.
            with contextlib.suppress(RefusedError):
                yield from super().poll()
        latest = peer.protection.key.key if peer.protection.key else None
        keys.sort(key=lambda key: (key != latest, key not in peer.counters))
        yield from self.open_with(keys)

    def open_with(self, keys: list[bytes]) -> Dialogue[None]:
        for key in keys:
            try:
                return (yield from self._connect(Secret(key)))
            except RefusedError as refusal:
                if refusal.code != WRONG_KEY or key == keys[-1]:
                    raise

    def close(self) -> Dialogue[None]:
        session = self._session
        if session.is_open and not session.is_closed:
            session.close()
            yield from self._send_records()
            yield from super().poll()

    def poll(self, message: str = "REQ-UD2") -> Dialogue[Answer]:
        yield from self.open()
        answer = yield from super().poll(message)
        if answer.telegram.message != "ACK":
            self.require_protection(answer)
        return answer

    def require_protection(self, answer: Answer) -> None:
        if not (answer.authenticated and _records(answer.telegram)):
            raise UnconfirmedError("an answer came outside the TLS channel; try again")

    def _connect(self, key: Secret) -> Dialogue[None]:
        self._session = session = Session(self._identity)
        number = self.link.next_access_number()
        opening = self._seal(HANDSHAKE, number, CHANNEL_REQUEST, Protection(TLS, key))
        yield from self._ask(Request("SND-UD", opening))
        for flight in range(MOST_FLIGHTS):
            telegram = (yield from super().poll()).telegram
            if flight == 0:
                self._check_hello(telegram, key)
            session.feed(_records(telegram))
            yield from self._send_records()
            if session.is_open:
                self.master_key = key.key
                return
        raise SendError("the meter does not finish the TLS handshake")

    def _check_hello(self, telegram: Telegram, key: Secret) -> None:
        decoder = Decoder(key.key)
        *_, message = (
            decoder.decode(frame, telegram.framing or "auto").layers for frame in telegram.frames
        )
        if not (_records(telegram) and message and message.mac_checked and message.context):
            raise SendError("the meter did not begin TLS under its master key; is it profile C?")
        self.peer.note_counter(key.key, message.context.counter or 0)

    def _send_records(self) -> Dialogue[None]:
        if records := self._session.take_records():
            number = self.link.next_access_number()
            outgoing = self._seal(HANDSHAKE, number, RECORDS + records, Protection(TLS))
            yield from self._ask(Request("SND-UD", outgoing))

    def _seal_command(self, command: Command, number: int) -> Outgoing:
        if number == self._sealed:
            raise CycleLostError  # TLS cannot leave out a record, so a late one costs the channel
        self._sealed = number
        self._session.write(command.data())
        records = RECORDS + self._session.take_records()
        self._command = self._seal(command.ci, number, records, Protection(TLS))
        return self._command

    def _judge(self, telegram: Telegram, earlier: dict[bytes, int]) -> Answer:
        """The decoder stops at TLS records. Open them, and let it read on."""
        message, records = telegram.layers, _records(telegram)
        if not (records and message and message.tpl):
            return super()._judge(telegram, earlier)
        telegram.state, telegram.problem = "ok", None
        data = self._session.feed(records) if self._session.is_open else b""
        if not data or message.tpl.ci.content == "tls":
            return Answer(telegram, False)
        message.opened = Opened(TLS, data, data, encrypted=True)
        telegram.payload, telegram.security = data, Security(TLS, True, True)
        keys = self.vault.keys
        try:
            self._application.read(telegram, message, keys.find(self.peer.address), keys, None)
        except FrameError as error:
            raise UnconfirmedError(f"the meter's answer cannot be used: {error}") from None
        return Answer(telegram, True)


def _records(telegram: Telegram) -> bytes:
    header = telegram.layers and telegram.layers.tpl
    return header.body[1:] if header and header.mode == TLS and header.body[:1] == RECORDS else b""
