"""Mode 5 (OMS profile A): AES-128-CBC. Two check bytes show a wrong key; nothing authenticates."""

from wmbus.errors import UsageError
from wmbus.security.envelope import CHECK_BYTES, Context, Envelope, Plan, fill
from wmbus.security.secret import BLOCK, Secret

NAME = "AES-CBC"
KEY_SIZE = 16
COVERS_CLEAR_DATA = False
ALL_BLOCKS = 15
SYNCHRONOUS, REPEATER_BITS = 0x2000, 0x0003  # in the configuration field
_EIGHT_TIMES = [bytes((number,)) * 8 for number in range(256)]


def parse(config: int, body: bytes) -> Envelope:
    if config & 0xF0 == len(body):  # The usual case: the blocks announced, and no more.
        return Envelope((), body, b"")
    size = encrypted_size(config, len(body))
    return Envelope((), body[:size], body[size:], missing=max(size - len(body), 0))


def encrypted_size(config: int, available: int) -> int:
    blocks = config >> 4 & 0x0F
    return BLOCK * (max(available // BLOCK, 1) if blocks == ALL_BLOCKS else blocks)


def lay_out(plan: Plan) -> tuple[int, bytes]:
    plaintext = fill(plan.secret_data, BLOCK)
    blocks = min(len(plaintext) // BLOCK, ALL_BLOCKS)
    if blocks == ALL_BLOCKS and plan.clear:
        raise UsageError("clear records can follow at most 14 encrypted blocks")
    return blocks << 4, plaintext + plan.clear


def decrypt(envelope: Envelope, context: Context, secret: Secret) -> bytes | None:
    plaintext = secret.decrypt_cbc(_iv(context), envelope.ciphertext)
    return plaintext if plaintext[:2] == CHECK_BYTES else None


def encrypt(
    envelope: Envelope, context: Context, secret: Secret, plaintext: bytes
) -> tuple[bytes, bytes]:
    return secret.encrypt_cbc(_iv(context), plaintext), b""


def _iv(context: Context) -> bytes:
    return context.address + _EIGHT_TIMES[context.access_number]
