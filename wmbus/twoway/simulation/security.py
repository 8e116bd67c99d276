"""The simulated meter's transport layer: its counter, what it accepts, and its TLS client."""

from wmbus.builder import FRAGMENT_SIZE
from wmbus.decoder import Decoder
from wmbus.security import gcm
from wmbus.security.envelope import CHECK_BYTES
from wmbus.security.modes import TLS
from wmbus.security.secret import Secret
from wmbus.telegram import Telegram
from wmbus.twoway.errors import SendError
from wmbus.twoway.key_change import P2_RECORD
from wmbus.twoway.outgoing import CLEAR, PROFILE_MODES, Outgoing, Protection, transport_header
from wmbus.twoway.simulation.firmware import BAD_SECURITY, ERROR, NEEDS_TLS, Firmware, Reply, error
from wmbus.twoway.station import FormatsOnly
from wmbus.twoway.tls import Identity, Session
from wmbus.twoway.tls_channel import CHANNEL_REQUEST, RECORDS

HANDSHAKE, HEADER_ONLY = 0x9E, 0x8A
COUNTER_WINDOW = 100
APPLICATION_ERROR = 0x02  # in the status byte
P2_KEY_ID = 1


class RejectedError(Exception):
    """A message that is not obeyed, and the answer that says why."""

    def __init__(self, code: int) -> None:
        self.reply = error(code)


class Transport:
    def __init__(self, firmware: Firmware, profile: str, identity: Identity | None) -> None:
        self._firmware, self._profile, self._identity = firmware, profile, identity
        self.counter = 1000
        self.fragment_size = FRAGMENT_SIZE
        self._key = firmware.keys.get(0)
        self._decoder = Decoder(self._key, memory=FormatsOnly())
        self._session: Session | None = None
        self._greeted = False

    def decode(self, frame: bytes) -> Telegram:
        return self._decoder.decode(frame, "stripped")

    def follow_key(self) -> None:
        """Take up a new master key, and count from the start."""
        if (key := self._firmware.keys.get(0)) != self._key:
            self._decoder.keys = self._key = key
            self.counter = 0

    def open(self, telegram: Telegram) -> bytes | None:
        """The application data of a whole message, or None if it was for TLS itself."""
        message = telegram.layers
        assert message and message.tpl
        header, opened = message.tpl, message.opened
        if header.mode == TLS:
            return self._open_tls(telegram, header.body)
        if self._profile == "C" and not self._session:
            raise RejectedError(NEEDS_TLS)
        if opened is None:
            raise RejectedError(BAD_SECURITY)
        if self._profile == "P2":
            may_be_clear = self._key is None or header.body.startswith(P2_RECORD)
        else:
            may_be_clear = not header.body
        if not (header.mode == 0 and may_be_clear):
            if opened.key is None or header.mode != PROFILE_MODES[self._profile]:
                raise RejectedError(BAD_SECURITY)
            if self._profile != "A":
                self._accept(telegram.security.counter if telegram.security else None)
        return opened.data.removeprefix(CHECK_BYTES)

    def unasked(self, number: int, reply: Reply) -> Outgoing:
        return self._seal(number, reply, self._protection())

    def acknowledge(self, number: int, *, failed: bool) -> Outgoing:
        protection = self._protection() if self._profile == "P2" else CLEAR
        return self._seal(number, (HEADER_ONLY, b""), protection, failed)

    def answer(self, number: int, reply: Reply) -> Outgoing:
        ci, data = reply
        if reply in (error(BAD_SECURITY), error(NEEDS_TLS)):
            key = self._protection().key if reply == error(NEEDS_TLS) else None
            return self._seal(number, reply, Protection(0, key), failed=True)
        if self._session is None:
            return self._seal(number, reply, self._protection(), ci == ERROR)
        session, key = self._session, None
        if records := session.take_records():
            ci, key = HANDSHAKE, None if self._greeted else self._protection().key
        elif session.is_open:
            session.write(data)
            records = session.take_records()
        self._greeted, self._session = True, None if session.is_closed else session
        return self._seal(number, (ci, RECORDS + records), Protection(TLS, key), ci == ERROR)

    def _open_tls(self, telegram: Telegram, body: bytes) -> bytes | None:
        message = telegram.layers
        assert message and message.context
        if body == CHANNEL_REQUEST and self._identity and message.mac_checked:
            self._accept(message.context.counter)
            self._session, self._greeted = Session(self._identity), False
        elif body == CHANNEL_REQUEST or self._session is None:
            raise RejectedError(BAD_SECURITY)
        try:
            data = self._session.feed(b"" if body == CHANNEL_REQUEST else body[1:])
        except SendError:
            return None  # its alert is waiting to be fetched
        if self._session.is_closed:
            self._session.close()
        return data or None

    def _accept(self, counter: int | None) -> None:
        if not self._firmware.checks_counters:
            return
        if counter is None or not 0 < counter - self.counter <= COUNTER_WINDOW:
            raise RejectedError(BAD_SECURITY)
        self.counter = counter

    def _protection(self) -> Protection:
        if self._key is None:
            return CLEAR
        if self._profile == "P2":
            return Protection(PROFILE_MODES["P2"], Secret(self._key), P2_KEY_ID, gcm.P2)
        outside_tls = "B" if self._profile == "C" else self._profile
        return Protection(PROFILE_MODES[outside_tls], Secret(self._key))

    def _seal(
        self, number: int, reply: Reply, protection: Protection, failed: bool = False
    ) -> Outgoing:
        self.counter += protection.is_counted
        header = transport_header(reply[0], number, APPLICATION_ERROR * failed, reply[1])
        address = self._firmware.address
        return Outgoing(address, header, protection, self.counter, self.fragment_size)
