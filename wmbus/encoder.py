"""The way back: from a message's parsed headers and its plaintext to frames."""

import msgspec

from wmbus.errors import KeyFormatError
from wmbus.keys.ring import KeyLike, parse_key
from wmbus.link import ell, framing
from wmbus.security.modes import MODES
from wmbus.security.secret import Secret
from wmbus.telegram import Telegram
from wmbus.transport import afl, link_cipher, protection
from wmbus.transport.message import Message, Part

NOT_REBUILT = ("damaged", "no_key", "wrong_key", "unsupported")


def encode(telegram: Telegram, key: KeyLike | None = None) -> list[bytes]:
    """The frames of a telegram, byte for byte as received. Another key encrypts them anew.

    What was not decrypted cannot be encrypted again, and comes back as it is.
    """
    secret = None if key is None else Secret(parse_key(key))
    message = telegram.layers
    if message is None or telegram.state in NOT_REBUILT:
        return list(telegram.frames)
    if secret and message.joined:
        frames = [frame for each in message.joined for frame in encode_message(each, secret)]
        return [*frames, *telegram.frames[len(frames) :]]
    if secret and message.dlms:
        from wmbus.dlms.reencrypt import reencrypt

        return reencrypt(telegram, message.dlms, secret.key)
    if len(message.parts) != len(telegram.frames) or (secret is None and _needs_key(message)):
        return list(telegram.frames)
    return encode_message(message, secret)


def encode_message(message: Message, key: Secret | None) -> list[bytes]:
    if key is not None and _needs_key(message):
        encrypted = message.tpl is not None and message.plaintext is not None
        size = MODES[message.tpl.mode].KEY_SIZE if message.tpl and encrypted else 16
        if len(key.key) != size:
            raise KeyFormatError(f"this security mode takes a key of {2 * size} hex digits")
    return [_frame(part, key) for part in protection.seal_message(message, key)]


def _needs_key(message: Message) -> bool:
    link_encrypted = any(part.ell and part.ell.frame_number is not None for part in message.parts)
    return link_encrypted or message.mac_checked or message.plaintext is not None


def _frame(part: Part, key: Secret | None) -> bytes:
    body = part.data
    if part.afl:
        body = afl.build(part.afl) + body
    if part.ell:
        if part.ell.session is not None:
            body = link_cipher.seal_payload(part.link, part.ell, body, key)
        body = ell.build(part.ell) + body
    return framing.build(msgspec.structs.replace(part.link, body=body))
