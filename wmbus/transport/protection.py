"""Checks and removes a message's protection, and puts it on again.

The order is fixed: a MAC or tag is checked first, and only then is any plaintext handed on.
"""

from collections.abc import Callable, Sequence

import msgspec

from wmbus.errors import (
    DamagedError,
    KeyFormatError,
    NoKeyError,
    UnprotectedError,
    UnsupportedError,
    WrongKeyError,
)
from wmbus.security import cbc, kdf
from wmbus.security.envelope import CHECK_BYTES, Context, Envelope, Mode
from wmbus.security.modes import MODES, UNREAD_MODES
from wmbus.security.secret import Secret, is_same_mac
from wmbus.transport import afl, tpl
from wmbus.transport.afl import Afl
from wmbus.transport.message import Message, Opened, Part, Reseal
from wmbus.transport.tpl import Tpl

KeyFinder = Callable[[int, int | None], Sequence[Secret]]
"""Gives the keys worth trying for a key id and a key version."""


def parse_envelope(header: Tpl, mode: Mode | None) -> Envelope:
    if mode is None:
        return Envelope((), b"", header.body)
    return mode.parse(header.config, header.body)


def open_message(
    message: Message,
    header: Tpl,
    context: Context,
    find_keys: KeyFinder,
    default_keys: Sequence[Secret] = (),
) -> Opened:
    """Raises the `FrameError` that says why not. `default_keys` are the last resort in mode 5."""
    number = header.mode
    mode = MODES.get(number)
    message.envelope = envelope = parse_envelope(header, mode)
    if envelope.counter is not None:
        context.counter = envelope.counter
    try:
        if envelope.missing:
            lack = f"{envelope.missing} of its announced encrypted bytes"
            raise DamagedError(f"the frame lacks {lack}")
        keys, key, mac = find_keys(envelope.key_id, envelope.key_version), None, None
        if message.parts[-1].afl is not None:
            keys, key, mac = _authenticate(message, keys, find_keys)
        if mode is None:
            _require_clear(message, number)
        elif envelope.ciphertext or (envelope.tag and keys):
            message.plaintext, opened = _decrypt(envelope, context, number, keys, mac)
            return opened
        clear = envelope.clear
        return Opened(number if mode else 0, clear, clear, False, key, mac, context.counter)
    except (DamagedError, NoKeyError, UnprotectedError, UnsupportedError, WrongKeyError):
        if fallback := _open_without_key(message, envelope, context, default_keys):
            fallback.counter = context.counter
            return fallback
        raise


def leave_as_sent(message: Message, header: Tpl, context: Context) -> Opened:
    """For a message whose configuration field is the manufacturer's own, and names no mode."""
    message.envelope = parse_envelope(header, None)
    return Opened(0, header.body, header.body, counter=context.counter)


def _open_without_key(
    message: Message, envelope: Envelope, context: Context, default_keys: Sequence[Secret]
) -> Opened | None:
    if message.mac_checked:
        return None
    mode, payload = MODES.get(context.mode), envelope.ciphertext + envelope.clear
    # Sticks that hold keys, and other programs' logs, give plaintext under the old header.
    if payload.startswith(CHECK_BYTES):
        guessed = bool(envelope.ciphertext) or mode is None
        return Opened(context.mode, payload, payload, guessed=guessed)
    if mode is not cbc or envelope.missing or message.parts[-1].afl:
        return None
    for key in default_keys:
        if (plaintext := cbc.decrypt(envelope, context, key)) is not None:
            message.plaintext, payload = plaintext, plaintext + envelope.clear
            return Opened(context.mode, payload, payload, guessed=True, by_default_key=True)
    return None


def _require_clear(message: Message, number: int) -> None:
    # On the wire this field was once a free "signature", and old meters put anything there.
    is_signature = message.parts[0].link.framing == "wired" and number not in UNREAD_MODES
    if number and not is_signature:
        raise UnsupportedError(f"security mode {number} {UNREAD_MODES.get(number, 'is reserved')}")


def _authenticate(
    message: Message, keys: Sequence[Secret], find_keys: KeyFinder
) -> tuple[Sequence[Secret], Secret | None, bytes | None]:
    """The keys still worth trying; and, if the AFL has a MAC to check, its key and that MAC."""
    first, last = message.parts[0].afl, message.parts[-1].afl
    if first and last and last.mac:
        selected = keys if first.key is None else find_keys(first.key & 0x0F, first.key >> 8)
        if selected:
            key = _check_mac(message, first, selected)
            return [key] if first.key is None else keys, key, last.mac
    return keys, None, None


def _check_mac(message: Message, first: Afl, keys: Sequence[Secret]) -> Secret:
    for key in keys:
        if len(key.key) == 16 and all(
            is_same_mac(mac, header.mac or b"") for header, mac in _macs(message, first, key)
        ):
            message.mac_checked = True
            return key
    raise WrongKeyError("the MAC does not match: the key is wrong, or the message was altered")


def _macs(message: Message, first: Afl, key: Secret) -> list[tuple[Afl, bytes]]:
    """Each header that carries a MAC, with the MAC that is due: one in all, or one a fragment."""
    context, envelope = message.context, message.envelope
    assert context is not None and envelope is not None
    if first.key is not None:
        derived = bool(first.key & 0x30)
    else:
        derived = context.counter is not None if envelope.derived is None else envelope.derived
    key = kdf.message_key(key, kdf.AUTHENTICATION, context, derived)
    pieces = [(part.afl, part.data) for part in message.parts if part.afl]
    if first.mac is None:
        pieces = [(pieces[-1][0], message.tpdu)]
    return [(head, afl.mac(first, head.fragment, data, context, key)) for head, data in pieces]


def _decrypt(
    envelope: Envelope, context: Context, number: int, keys: Sequence[Secret], mac: bytes | None
) -> tuple[bytes, Opened]:
    """The plaintext, and the application data that it is part of. `mac` has been found right."""
    mode = MODES[number]
    if not keys:
        raise NoKeyError("encrypted, and no key is known")
    if envelope.derived and context.counter is None:
        raise UnprotectedError("the message lacks its counter and MAC, and cannot be decrypted")
    for key in keys:
        if len(key.key) == mode.KEY_SIZE:
            plaintext = mode.decrypt(envelope, context, key)
            if plaintext is not None:
                break
    else:
        altered = ", or the message was altered" if envelope.tag else ""
        raise WrongKeyError(f"the key does not fit this {mode.NAME} message{altered}")
    secret_data = _without_padding(plaintext) if envelope.padded else plaintext
    payload, data, trusted = plaintext + envelope.clear, secret_data + envelope.clear, None
    if envelope.clear and not (mac or (envelope.tag and mode.COVERS_CLEAR_DATA)):
        trusted = len(secret_data)
    proof = mac or envelope.tag or None
    counter = context.counter if envelope.counter is None else envelope.counter
    encrypted, guessed = plaintext != b"", proof is None
    opened = Opened(number, payload, data, encrypted, key, proof, counter, trusted, guessed)
    return plaintext, opened


def _without_padding(plaintext: bytes) -> bytes:
    size = plaintext[-1]
    if not 1 <= size <= 16 or not plaintext.endswith(bytes((size,)) * size):
        raise DamagedError("the padding of the decrypted data is wrong")
    return plaintext[:-size]


def seal_message(message: Message, key: Secret | None) -> list[Part]:
    """The message's parts, with its plaintext encrypted and its MACs made under this key."""
    header, context, envelope = message.tpl, message.context, message.envelope
    if header is None or context is None or envelope is None:
        return message.parts
    if key and message.plaintext is not None:
        header = msgspec.structs.replace(
            header, body=_sealed_body(MODES[header.mode], envelope, context, key, message.plaintext)
        )
    elif key and message.vendor and message.vendor.reseal:
        body = _resealed_body(envelope, message.vendor.reseal, key)
        header = msgspec.structs.replace(header, body=body)
    tpdu, parts = tpl.build(header), []
    for part in message.parts:
        own_afl = part.afl and msgspec.structs.replace(part.afl)
        parts.append(msgspec.structs.replace(part, data=tpdu[: len(part.data)], afl=own_afl))
        tpdu = tpdu[len(part.data) :]
    if key and message.mac_checked and parts[0].afl:
        for head, mac in _macs(msgspec.structs.replace(message, parts=parts), parts[0].afl, key):
            head.mac = mac
    return parts


def _resealed_body(envelope: Envelope, reseal: Reseal, key: Secret) -> bytes:
    if len(key.key) not in reseal.key_sizes:
        raise KeyFormatError(f"this meter takes a key of {2 * reseal.key_sizes[0]} hex digits")
    data, sealed = envelope.ciphertext + envelope.clear, reseal.encrypt(key)
    data = data[: reseal.start] + sealed + data[reseal.start + len(sealed) :]
    return envelope.head + data + envelope.tag + envelope.trailer


def _sealed_body(
    mode: Mode, envelope: Envelope, context: Context, key: Secret, plaintext: bytes
) -> bytes:
    ciphertext, tag = mode.encrypt(envelope, context, key, plaintext)
    return envelope.head + ciphertext + envelope.clear + tag + envelope.trailer
