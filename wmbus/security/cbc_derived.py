"""Mode 7 (OMS profile B): AES-128-CBC under a key for each message. Its MAC is the AFL's."""

from wmbus.link.cursor import Cursor
from wmbus.security import cbc, kdf
from wmbus.security.envelope import CHECK_BYTES, Context, Envelope, Plan, select_key, split
from wmbus.security.secret import BLOCK, Secret

NAME = "AES-CBC with CMAC"
KEY_SIZE = 16
COVERS_CLEAR_DATA = False
HAS_COUNTER, PADDED = 0x2000, 0x0008  # in the configuration field
HAS_KEY_VERSION, KDF_A = 0x40, 0x10  # in its extension
ZERO_IV = bytes(BLOCK)


def parse(config: int, body: bytes) -> Envelope:
    cursor = Cursor(body)
    extension = cursor.number("configuration extension")
    version = cursor.number("key version") if extension & HAS_KEY_VERSION else None
    counter = cursor.number("message counter", 4) if config & HAS_COUNTER else None
    envelope = split(cursor, cbc.encrypted_size(config, len(cursor.rest)))
    envelope.key_version, envelope.counter = version, counter
    envelope.padded = bool(config & PADDED)
    return select_key(envelope, extension)


def lay_out(plan: Plan) -> tuple[int, bytes]:
    config, body = cbc.lay_out(plan)
    return config, bytes((KDF_A | plan.key_id,)) + body


def decrypt(envelope: Envelope, context: Context, secret: Secret) -> bytes | None:
    key = kdf.message_key(secret, kdf.ENCRYPTION, context, envelope.derived)
    plaintext = key.decrypt_cbc(ZERO_IV, envelope.ciphertext)
    return plaintext if plaintext.startswith(CHECK_BYTES) else None


def encrypt(
    envelope: Envelope, context: Context, secret: Secret, plaintext: bytes
) -> tuple[bytes, bytes]:
    key = kdf.message_key(secret, kdf.ENCRYPTION, context, envelope.derived)
    return key.encrypt_cbc(ZERO_IV, plaintext), b""
