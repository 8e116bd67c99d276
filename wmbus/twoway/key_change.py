"""Changing a meter's master key so that no crash, loss or forgery can lock its owner out.

Every key that the meter might end up with is on disk before a byte of it is sent. None is
dropped before the meter has answered under a new one.
"""

import datetime

from wmbus.keys.ring import Key
from wmbus.link.address import Address
from wmbus.security import gcm
from wmbus.security.secret import Secret
from wmbus.transport import sitp
from wmbus.twoway import blocks
from wmbus.twoway.channel import Answer, Channel, Command
from wmbus.twoway.errors import RefusedError, SendError, UnconfirmedError
from wmbus.twoway.exchanges import RECORDS, Outcome
from wmbus.twoway.link import Dialogue
from wmbus.twoway.tls_channel import TlsChannel

WRAPPER_KEYS = range(0x10, 0x16)
"""P2's default key is filed under these ids too."""
MASTER_KEY, RESET_COUNTER = 0x00, 0x01
LAST_VERSION = 0xFE
P2_RECORD, P2_KEY_HEAD, P2_TAG_SIZE = bytes.fromhex("0DFD191E"), bytes((0, 16)), 8
P2_EPOCH = datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)


class KeyChange:
    """One change, through however many attempts it takes."""

    def __init__(self, random: bytes) -> None:
        self._random = random
        self._old = Key(b"")
        self._new: list[Key] = []
        self._activating = False

    def __call__(self, channel: Channel) -> Dialogue[Outcome]:
        is_tls = isinstance(channel, TlsChannel)
        wrapper = None if is_tls else blocks.require_key(channel.keys, WRAPPER_KEYS)
        if wrapper and channel.peer.is_p2:
            channel.check_profile()
            answer = yield from self._change_p2(channel, Secret(wrapper.secret))
        else:
            answer = yield from channel.poll()
            yield from channel.open()
            if not self._is_new(in_use := _key_of(channel, answer)):
                answer = yield from self._change(channel, in_use, wrapper)
        proven = _key_of(channel, answer)
        if not self._is_new(proven):
            raise UnconfirmedError("the meter has not taken up the new key; both keys are kept")
        self._drop_all_but(channel, proven)
        summary = "the meter uses the new key, and the old one is dropped"
        return Outcome(summary, answer.authenticated, answer.telegram)

    def _change(self, channel: Channel, old: bytes | None, wrapper: Key | None) -> Dialogue[Answer]:
        if old is None:
            raise SendError("the meter's answer came under no key of ours, so none can be changed")
        # Inside TLS the meter derives its key from what we send. Elsewhere the annexes have it
        # take that as it is; should a meter derive all the same, we have that key too.
        derived = Secret(old).cmac(self._random)
        self._save(channel, old, [self._random, derived] if wrapper else [derived])
        new_key = bytes((MASTER_KEY, self._new[0].version or 0))
        old_key = bytes((MASTER_KEY, self._old.version or 0))
        try:
            transfer = self._random + sitp.NO_TIME + new_key
            yield from _manage(channel, sitp.TRANSFER, sitp.KEY, wrapper, transfer)
        except RefusedError:
            for key in () if self._activating else self._new:
                channel.vault.drop_key(channel.peer.address, key.secret)
            raise
        self._activating = True
        activation = sitp.NOW + new_key + old_key + bytes((RESET_COUNTER,))
        yield from _manage(channel, sitp.EXCHANGE, sitp.KEY_EXCHANGE, wrapper, activation)
        if isinstance(channel, TlsChannel):
            yield from channel.open_with([derived])
        return (yield from channel.poll())

    def _change_p2(self, channel: Channel, default_key: Secret) -> Dialogue[Answer]:
        """It needs no user key, so it also serves for a meter's first, or for one that is lost."""
        peer, old = channel.peer, channel.peer.protection.key
        self._save(channel, old.key if old else None, [self._random])

        def record() -> bytes:
            seconds = int((peer.time - P2_EPOCH).total_seconds())
            counter = channel.vault.next_counter(peer.address, default_key, seconds)
            return p2_record(peer.address, default_key, counter, self._random)

        return (yield from channel.query(Command(RECORDS, record, clear=True)))

    def _save(self, channel: Channel, old: bytes | None, secrets: list[bytes]) -> None:
        if [key.secret for key in self._new] == secrets:
            return
        filed = (key for key in channel.keys if key.secret == old)
        known = max(filed, key=lambda key: key.version or 0, default=Key(b""))
        # Stated versions are what marks a key as left over, should we die before dropping it.
        self._old = Key(old or b"", known.id, known.version or 0)
        version = (known.version or 0) % LAST_VERSION + 1
        new = [Key(secret, known.id, version) for secret in secrets]
        channel.vault.add_keys(channel.peer.address, *([self._old] if old else []), *new)
        self._new = new

    def _is_new(self, secret: bytes | None) -> bool:
        return any(key.secret == secret for key in self._new)

    def _drop_all_but(self, channel: Channel, proven: bytes | None) -> None:
        """Drop the old key, and those of earlier changes that were broken off."""
        newest = max(self._old.version or 0, self._new[0].version or 0)
        for key in channel.keys:
            is_left_over = key.version is not None and key.version <= newest
            if key.id == self._old.id and is_left_over and key.secret != proven:
                channel.vault.drop_key(channel.peer.address, key.secret)


def p2_record(meter: Address, default_key: Secret, counter: int, key: bytes) -> bytes:
    wrapped, tag = gcm.seal(
        default_key, meter.id_first + counter.to_bytes(4), b"", P2_KEY_HEAD + key
    )
    return P2_RECORD + counter.to_bytes(4) + wrapped + tag[:P2_TAG_SIZE]


def _manage(
    channel: Channel, control: int, structure: int, wrapper: Key | None, data: bytes
) -> Dialogue[None]:
    content = sitp.wrap(data, wrapper.secret if wrapper else None)
    block = blocks.make_block(control, structure, wrapper, content)
    yield from blocks.ask(channel, control, lambda: block)


def _key_of(channel: Channel, answer: Answer) -> bytes | None:
    """The master key that the meter used for this answer."""
    if isinstance(channel, TlsChannel):
        return channel.master_key
    channel.require_protection(answer)
    opened, shown = (
        answer.telegram.layers and answer.telegram.layers.opened,
        channel.peer.protection,
    )
    return shown.key.key if opened and shown.key and opened.key is shown.key else None
