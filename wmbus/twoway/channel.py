"""Requests under a meter's own security mode, and how far each answer can be believed."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from wmbus.keys.ring import Key
from wmbus.telegram import Telegram
from wmbus.transport import notices, sitp
from wmbus.twoway.errors import CycleLostError, RefusedError, SendError, UnconfirmedError
from wmbus.twoway.link import HEADER_ONLY, Dialogue, Link, Request
from wmbus.twoway.outgoing import CLEAR, PROFILE_MODES, Outgoing, Protection, transport_header
from wmbus.twoway.peer import READABLE
from wmbus.twoway.vault import Vault

# A meter takes counters up to 100 above its own, which goes on rising while we try again.
COUNTER_LEAD = 32
BUSY_ERROR = 0x08
REMEDIES = {0x20: "; check its key", 0x22: "; for profile C, give the certificates"}
MAYBE_DONE = (
    "the command was sent but its answer was lost, and a second one might be carried out twice; "
    "read the meter to see"
)


Care = Literal["none", "once", "timely"]
"""`once` must never be carried out twice, and `timely` must never be sent late."""


class Command(NamedTuple):
    ci: int
    data: Callable[[], bytes]
    """Called for each new message, so that times and inner counters are fresh."""
    care: Care = "none"
    clear: bool = False


class Answer(NamedTuple):
    telegram: Telegram
    authenticated: bool
    """It is the meter's, and was made after the command that it answers."""

    @property
    def blocks(self) -> list[sitp.Block]:
        message = self.telegram.layers
        if not (message and message.opened and "sitp" in (self.telegram.details or ())):
            return []
        return sitp.parse(message.opened.data)


class Channel:
    """Profiles A, B and D, and mode 9. It lasts for one attempt at one exchange."""

    outlasts_cycle = True
    """Whether a message can be sent again, or an answer fetched, in a later cycle."""

    def __init__(self, link: Link, vault: Vault, profile: str | None) -> None:
        self.link, self.peer, self.vault = link, link.peer, vault
        self._profile = profile
        self._command: Outgoing | None = None

    def open(self) -> Dialogue[None]:
        """Learn how the meter protects its messages, if its frames have not shown it yet."""
        if self.peer.protection is CLEAR and not self.peer.is_p2:
            yield from self.poll()
        self.check_profile()

    def check_profile(self) -> None:
        mode = self.peer.protection.mode
        awaits_first_key = (self._profile, mode) == ("P2", 0)
        if self._profile and mode != PROFILE_MODES[self._profile] and not awaits_first_key:
            raise SendError(f"the meter uses security mode {mode}, not profile {self._profile}")

    def close(self) -> Dialogue[None]:
        yield from ()

    def end_cycle(self) -> bytes:
        return self.link.tell("SND-NKE", self._header_only())

    def poll(self, message: str = "REQ-UD2") -> Dialogue[Answer]:
        while True:
            answer = yield from self._ask(Request(message, self._header_only()))
            if not self._is_busy(answer):
                return answer

    def send(self, command: Command) -> Dialogue[Answer]:
        """Deliver a command. The answer only acknowledges it; `fetch` gets the result."""
        request = self._request("SND-UD", command)
        if command.care != "once":
            return (yield from self._ask(request))
        sent_before = False
        while True:
            try:
                return (yield from self._ask(request))
            except CycleLostError:
                # The meter takes a counter once, so the very same bytes are safe to send again.
                if not (self.outlasts_cycle and self._is_ahead(request.outgoing)):
                    raise UnconfirmedError(MAYBE_DONE) from None
                sent_before = True
            except RefusedError as refusal:
                if sent_before and not refusal.authenticated:
                    raise UnconfirmedError(MAYBE_DONE) from None
                raise

    def fetch(self, command: Command) -> Dialogue[Answer]:
        while True:
            try:
                return (yield from self.poll())
            except CycleLostError:
                if command.care != "once":
                    raise
                if not self.outlasts_cycle:
                    raise UnconfirmedError(MAYBE_DONE) from None

    def query(self, command: Command) -> Dialogue[Answer]:
        """Deliver a command and get its result: in one step, if the meter can do that."""
        if command.care != "once" and self.outlasts_cycle:
            answer = yield from self._ask(self._request("SND-UD2", command))
            if answer.telegram.message != "ACK":
                return (yield from self.poll()) if self._is_busy(answer) else answer
        yield from self.send(command)
        return (yield from self.fetch(command))

    def require_protection(self, answer: Answer) -> None:
        """For an answer that claims success: anyone can send one in the clear."""
        protection, security = self.peer.protection, answer.telegram.security
        if protection.key and not (
            security and (security.authenticated if protection.is_counted else security.encrypted)
        ):
            raise UnconfirmedError("an answer came without the meter's protection; try again")

    @property
    def keys(self) -> tuple[Key, ...]:
        meter = self.vault.keys.find(self.peer.address)
        return meter.keys if meter else ()

    def _request(self, message: str, command: Command) -> Request:
        seal = partial(self._seal_command, command, self.link.next_access_number())
        renew = seal if command.care == "timely" else None
        return Request(message, seal(), command.care != "none", renew)

    def _seal_command(self, command: Command, number: int) -> Outgoing:
        protection = CLEAR if command.clear else self.peer.protection
        self._command = self._seal(command.ci, number, command.data(), protection)
        return self._command

    def _header_only(self) -> Outgoing:
        protection = self.peer.protection if self.peer.is_p2 else CLEAR
        return self._seal(HEADER_ONLY, self.link.next_access_number(), b"", protection)

    def _seal(self, ci: int, number: int, data: bytes, protection: Protection) -> Outgoing:
        peer, key, counter = self.peer, protection.key, None
        if key and protection.is_counted:
            lowest = peer.counters.get(key.key, 0) + COUNTER_LEAD
            counter = self.vault.next_counter(peer.address, key, lowest)
        header = transport_header(ci, number, peer.level, data)
        return Outgoing(peer.address, header, protection, counter)

    def _is_ahead(self, sent: Outgoing) -> bool:
        """Whether the meter's counter has yet to reach this message's."""
        if sent.key is None or sent.counter is None:
            return False
        return self.peer.counters.get(sent.key.key, 0) < sent.counter

    def _ask(self, request: Request) -> Dialogue[Answer]:
        earlier = dict(self.peer.counters)
        telegram = yield from self.link.ask(request)
        answer = self._judge(telegram, earlier)
        if telegram.message == "NACK":
            raise RefusedError("it did not accept the frame")
        if telegram.state not in READABLE:
            raise UnconfirmedError(f"the meter's answer cannot be used: {telegram.problem}")
        code = _application_error(telegram)
        if code is not None and code != BUSY_ERROR:
            meaning = notices.application_error(bytes((code,)))["meaning"]
            reason = f"{meaning} (application error {code:02X}){REMEDIES.get(code, '')}"
            raise RefusedError(reason, code, answer.authenticated)
        return answer

    def _judge(self, telegram: Telegram, earlier: dict[bytes, int]) -> Answer:
        opened, security = telegram.layers and telegram.layers.opened, telegram.security
        counter = security.counter if security and security.authenticated else None
        if not (opened and opened.key) or counter is None:
            return Answer(telegram, False)
        key, command = opened.key.key, self._command
        if counter <= earlier.get(key, -1):
            raise CycleLostError  # an old message, played again
        if command and command.key and command.key.key == key:
            return Answer(telegram, counter > (command.counter or 0))
        return Answer(telegram, True)

    def _is_busy(self, answer: Answer) -> bool:
        telegram = answer.telegram
        if blocks := answer.blocks:
            return (blocks[0].structure, blocks[0].content) == (sitp.STATUS, bytes((sitp.BUSY,)))
        # Until a command's result is ready, the meter answers with what it has.
        waiting = self._command is not None and "busy" in telegram.alarms and not self.peer.is_p2
        return waiting or _application_error(telegram) == BUSY_ERROR


def _application_error(telegram: Telegram) -> int | None:
    return (telegram.details or {}).get("application_error")
