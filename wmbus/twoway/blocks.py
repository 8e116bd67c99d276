"""SITP as the gateway uses it: one block and its response, and commands under ASP10."""

from collections.abc import Callable
from hmac import compare_digest

from wmbus.keys.ring import Key
from wmbus.security.secret import Secret
from wmbus.transport import sitp
from wmbus.transport.sitp import Block
from wmbus.twoway.channel import Answer, Care, Channel, Command
from wmbus.twoway.errors import RefusedError, SendError, UnconfirmedError
from wmbus.twoway.link import Dialogue

SITP = 0xC3  # the CI field


def find_key(keys: tuple[Key, ...], ids: range | tuple[int, ...]) -> Key | None:
    """The latest version of a key that is filed under one of these ids. Others never stand in."""
    filed = (key for key in keys if key.id in ids and len(key.secret) == 16)
    return max(filed, key=lambda key: key.version or 0, default=None)


def require_key(keys: tuple[Key, ...], ids: range | tuple[int, ...]) -> Key:
    if key := find_key(keys, ids):
        return key
    raise SendError(
        f"this needs the meter's key {ids[0]:02X} from its supplier; "
        f"add it to the meter's key file under [[keys]] with key_id = 0x{ids[0]:02X}"
    )


def make_block(control: int, structure: int, key: Key | None, content: bytes = b"") -> Block:
    named = (key.id or 0, key.version or 0) if key else (sitp.UNUSED, sitp.UNUSED)
    return Block(0, control, 0, structure, *named, content)


def ask(
    channel: Channel, control: int, block: Callable[[], Block], care: Care = "none"
) -> Dialogue[tuple[Answer, Block]]:
    """Send a block. Raises unless the response is to it, protected, and no refusal."""
    answer = yield from channel.query(Command(SITP, lambda: sitp.build([block()]), care))
    response = next((b for b in answer.blocks if b.control == control | sitp.RESPONSE), None)
    if response is None or not response.content:
        raise UnconfirmedError("the meter answered, but not to the command; read it to see")
    code = response.content[0]
    if response.structure == sitp.STATUS and code not in (sitp.DONE, sitp.SCHEDULED):
        reason = f"{sitp.STATUSES.get(code, 'no known reason')} (SITP status {code:02X})"
        raise RefusedError(reason, code, answer.authenticated)
    channel.require_protection(answer)
    return answer, response


class SecuredCommand:
    """A command under an application key of its own, with that key's counter and MAC."""

    def __init__(self, channel: Channel, key_id: int, protocol: int, apdu: Callable[[], bytes]):
        self._channel, self._protocol, self._apdu = channel, protocol, apdu
        self._key = require_key(channel.keys, (key_id,))
        self._secret = Secret(self._key.secret)
        self._counter = 0

    def run(self, care: Care = "none") -> Dialogue[tuple[Answer, Block]]:
        try:
            answer, response = yield from self._ask(care)
        except RefusedError as refusal:
            # Someone else has used the key. A refusal that may be forged earns no second try.
            may_retry = refusal.authenticated or care != "once"
            if (
                refusal.code != sitp.BAD_COUNTER
                or not may_retry
                or not (yield from self._catch_up())
            ):
                raise
            answer, response = yield from self._ask(care)
        if response.structure != sitp.STATUS and not self._is_signed(response):
            raise UnconfirmedError("the answer does not bear this command's counter and key")
        return answer, response

    def _ask(self, care: Care) -> Dialogue[tuple[Answer, Block]]:
        return ask(self._channel, sitp.APPLICATION_DATA, self._block, care)

    def _block(self) -> Block:
        vault, address = self._channel.vault, self._channel.peer.address
        self._counter = vault.next_counter(address, self._secret, self._counter + 1)
        command = sitp.Command(self._counter, sitp.NOW, self._protocol, self._apdu())
        content = command.content(self._secret)
        return make_block(sitp.APPLICATION_DATA, sitp.WITH_CMAC_8, self._key, content)

    def _catch_up(self) -> Dialogue[bool]:
        question = make_block(sitp.LIST_COUNTERS, sitp.NOTHING, None)
        try:
            _, response = yield from ask(self._channel, question.control, lambda: question)
        except SendError:
            return False
        counters = sitp.parse_counters(response) if response.structure == sitp.COUNTERS else {}
        self._counter = counters.get(self._key.id or 0, 0)
        return self._counter > 0

    def _is_signed(self, response: Block) -> bool:
        if response.structure not in sitp.MAC_SIZES:
            return False
        command, mac = sitp.parse_command(response)
        due = command.mac(self._secret, len(mac))
        return command.key_counter == self._counter and compare_digest(mac, due)
