"""Mode 10 (OMS profile D): AES-128-CCM under a key for each message."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from wmbus.errors import UsageError
from wmbus.link.cursor import Cursor
from wmbus.security import kdf
from wmbus.security.cbc_derived import HAS_COUNTER, HAS_KEY_VERSION, KDF_A
from wmbus.security.envelope import Context, Envelope, Plan, select_key, split
from wmbus.security.secret import Secret

NAME = "AES-CCM"
KEY_SIZE = 16
COVERS_CLEAR_DATA = True
ALL_BYTES = 0xFF
TAG_SIZES = (4, 8, 12, 16)


def parse(config: int, body: bytes) -> Envelope:
    cursor = Cursor(body)
    extension = cursor.take("configuration extension", 2)
    version = cursor.number("key version") if extension[0] & HAS_KEY_VERSION else None
    counter = cursor.number("message counter", 4) if config & HAS_COUNTER else None
    size = config & 0xFF
    envelope = split(cursor, None if size == ALL_BYTES else size, TAG_SIZES[extension[1] & 3])
    envelope.key_version, envelope.counter = version, counter
    return select_key(envelope, extension[0])


def lay_out(plan: Plan) -> tuple[int, bytes]:
    size = min(len(plan.secret_data), ALL_BYTES)
    if size == ALL_BYTES and plan.clear:
        raise UsageError("clear records can follow at most 254 encrypted bytes")
    head = bytes((KDF_A | plan.key_id, TAG_SIZES.index(8))) + plan.counter.to_bytes(4, "little")
    return HAS_COUNTER | size, head + plan.secret_data + plan.clear + bytes(8)


def decrypt(envelope: Envelope, context: Context, secret: Secret) -> bytes | None:
    cipher, nonce, covered = _prepare(envelope, context, secret)
    try:
        return cipher.decrypt(nonce, envelope.ciphertext + envelope.tag, covered)
    except InvalidTag:
        return None


def encrypt(
    envelope: Envelope, context: Context, secret: Secret, plaintext: bytes
) -> tuple[bytes, bytes]:
    cipher, nonce, covered = _prepare(envelope, context, secret)
    sealed = cipher.encrypt(nonce, plaintext, covered)
    return sealed[: len(plaintext)], sealed[len(plaintext) :]


def _prepare(envelope: Envelope, context: Context, secret: Secret) -> tuple[AESCCM, bytes, bytes]:
    key = kdf.message_key(secret, kdf.ENCRYPTION, context, envelope.derived)
    nonce = context.address + b"\0" + (context.counter or 0).to_bytes(4)
    head = envelope.head if envelope.counter is None else envelope.head[:-4]
    return AESCCM(key.key, len(envelope.tag)), nonce, context.header + head + envelope.clear
