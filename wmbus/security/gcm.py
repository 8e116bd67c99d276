"""Mode 9: AES-128-GCM, as the standard has it and as the Dutch P2 companion standard does.

Both forms look alike on the air, and differ in byte orders and in what the tag covers. P2 names
its two lengths in one order and sends them in the other, so that makes three. The tag decides.
"""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from wmbus.errors import DamagedError
from wmbus.link.cursor import Cursor
from wmbus.security import kdf
from wmbus.security.envelope import Context, Envelope, Plan, select_key, split
from wmbus.security.secret import Secret

NAME = "AES-GCM"
KEY_SIZE = 16
COVERS_CLEAR_DATA = True
TAG_SIZE = 12
HAS_KEY_VERSION, HAS_TAG, LONG_CLEAR, LONG_ENCRYPTED = 0x4000, 0x2000, 0x0080, 0x0040
STANDARD, P2, P2_SWAPPED = FORMS = ("standard", "P2", "P2, lengths swapped")
_P2_CONFIG = 0x2900


def parse(config: int, body: bytes) -> Envelope:
    cursor = Cursor(body)
    version = cursor.number("key version") if config & HAS_KEY_VERSION else None
    encrypted = cursor.number("encrypted length", 2 if config & LONG_ENCRYPTED else 1)
    clear = cursor.number("clear length", 2 if config & LONG_CLEAR else 1)
    counter = cursor.number("message counter", 4)
    tag = TAG_SIZE if config & HAS_TAG else 0
    surplus = len(cursor.rest) - encrypted - clear - tag
    if surplus < 0:
        raise DamagedError(f"the frame is {-surplus} bytes shorter than its security header says")
    envelope = split(cursor, encrypted, tag, surplus)
    envelope.key_version, envelope.counter = version, counter
    return select_key(envelope, config)


def lay_out(plan: Plan) -> tuple[int, bytes]:
    config, lengths = HAS_TAG | plan.key_id, b""
    for part, long_flag in ((plan.secret_data, LONG_ENCRYPTED), (plan.clear, LONG_CLEAR)):
        config |= long_flag if len(part) > 255 else 0
        lengths += len(part).to_bytes(2 if len(part) > 255 else 1, "little")
    counter = plan.counter.to_bytes(4, "little" if plan.form == STANDARD else "big")
    return config, lengths + counter + plan.secret_data + plan.clear + bytes(TAG_SIZE)


def decrypt(envelope: Envelope, context: Context, secret: Secret) -> bytes | None:
    """Also sets the envelope's form, and its counter as that form reads it."""
    key = kdf.message_key(secret, kdf.ENCRYPTION, context, envelope.derived)
    for form in FORMS if context.config & 0xFFF0 == _P2_CONFIG else (STANDARD,):
        iv, covered = _iv_and_covered(form, envelope, context)
        if not envelope.tag:
            return key.apply_ctr(iv + (2).to_bytes(4), envelope.ciphertext)
        decryptor = Cipher(
            algorithms.AES(key.key), modes.GCM(iv, envelope.tag, TAG_SIZE)
        ).decryptor()
        decryptor.authenticate_additional_data(covered)
        try:
            plaintext = decryptor.update(envelope.ciphertext) + decryptor.finalize()
        except InvalidTag:
            continue
        envelope.form, envelope.counter = form, int.from_bytes(iv[-4:])
        return plaintext
    return None


def encrypt(
    envelope: Envelope, context: Context, secret: Secret, plaintext: bytes
) -> tuple[bytes, bytes]:
    key = kdf.message_key(secret, kdf.ENCRYPTION, context, envelope.derived)
    ciphertext, tag = seal(key, *_iv_and_covered(envelope.form, envelope, context), plaintext)
    return ciphertext, tag[: len(envelope.tag)]


def seal(secret: Secret, iv: bytes, covered: bytes, plaintext: bytes = b"") -> tuple[bytes, bytes]:
    """Ciphertext and the whole tag. Without plaintext, the tag is a GMAC."""
    encryptor = Cipher(algorithms.AES(secret.key), modes.GCM(iv)).encryptor()
    encryptor.authenticate_additional_data(covered)
    return encryptor.update(plaintext) + encryptor.finalize(), encryptor.tag


def _iv_and_covered(form: str, envelope: Envelope, context: Context) -> tuple[bytes, bytes]:
    head, address = envelope.head, context.address
    lengths, counter = head[:-4], head[-4:]
    if form == STANDARD:
        return address + counter[::-1], context.header + lengths + envelope.clear
    lengths = lengths if form == P2 else lengths[::-1]
    iv = address[2:6] + address[:2] + address[6:] + counter
    return iv, context.header[-2:] + lengths + envelope.clear
