"""Mode 8: AES-128-CTR with a short CMAC. The second MAC is the radio network's; we pass it on."""

from wmbus.errors import UnsupportedError, UsageError
from wmbus.link.cursor import Cursor
from wmbus.security import kdf
from wmbus.security.envelope import Context, Envelope, Plan, select_key, split
from wmbus.security.secret import Secret, is_same_mac

NAME = "AES-CTR with CMAC"
KEY_SIZE = 16
COVERS_CLEAR_DATA = False  # the MAC leaves out the length that says where clear data begins
MAC_SIZE, STAMP_AND_MAC_SIZE = 4, 5
HAS_EXTENSION, KDF_A, HAS_LENGTH, HAS_STAMP, LONG_COUNTER = 0x8000, 0x2000, 0x80, 0x40, 0x30
HAS_KEY_VERSION = 0x04  # in the extension


def parse(config: int, body: bytes) -> Envelope:
    if not config & LONG_COUNTER:
        raise UnsupportedError("security mode 8 with a counter of one byte is reserved")
    cursor = Cursor(body)
    extension = cursor.number("configuration extension") if config & HAS_EXTENSION else 0
    version = cursor.number("key version") if extension & HAS_KEY_VERSION else None
    size = cursor.number("encrypted length") if config & HAS_LENGTH else None
    counter = cursor.number("message counter", (config >> 4 & 3) + 1)
    envelope = split(cursor, size, MAC_SIZE, STAMP_AND_MAC_SIZE if config & HAS_STAMP else 0)
    envelope.key_version, envelope.counter = version, counter
    return select_key(envelope, config >> 9 & 0x30 | config & 0x0F)


def lay_out(plan: Plan) -> tuple[int, bytes]:
    config, head = KDF_A | LONG_COUNTER | plan.key_id, plan.counter.to_bytes(4, "little")
    if plan.clear:
        if len(plan.secret_data) > 255:
            raise UsageError("clear records can follow at most 255 encrypted bytes")
        config, head = config | HAS_LENGTH, bytes((len(plan.secret_data),)) + head
    return config, head + plan.secret_data + plan.clear + bytes(MAC_SIZE)


def decrypt(envelope: Envelope, context: Context, secret: Secret) -> bytes | None:
    if not is_same_mac(_mac(envelope, context, secret, envelope.ciphertext), envelope.tag):
        return None
    return _apply(envelope, context, secret, envelope.ciphertext)


def encrypt(
    envelope: Envelope, context: Context, secret: Secret, plaintext: bytes
) -> tuple[bytes, bytes]:
    ciphertext = _apply(envelope, context, secret, plaintext)
    return ciphertext, _mac(envelope, context, secret, ciphertext)


def _apply(envelope: Envelope, context: Context, secret: Secret, data: bytes) -> bytes:
    key = kdf.message_key(secret, kdf.ENCRYPTION, context, envelope.derived)
    return key.apply_ctr(context.address + (context.counter or 0).to_bytes(4) + bytes(4), data)


def _mac(envelope: Envelope, context: Context, secret: Secret, ciphertext: bytes) -> bytes:
    key = kdf.message_key(secret, kdf.AUTHENTICATION, context, envelope.derived)
    first_block = context.address + (context.counter or 0).to_bytes(4, "little") + bytes(4)
    return key.cmac(first_block + ciphertext + envelope.clear)[:MAC_SIZE]
