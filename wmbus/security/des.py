"""Modes 2 and 3, long withdrawn: single DES in CBC. Mode 3 puts the day's date into the IV."""

import datetime

from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives.ciphers import Cipher, modes

from wmbus.errors import DamagedError, UnsupportedError, UsageError
from wmbus.security.envelope import CHECK_BYTES, Context, Envelope, Plan, fill
from wmbus.security.secret import Secret

NAME = "DES-CBC"
KEY_SIZE = 8
COVERS_CLEAR_DATA = False
BLOCK = 8
DATED_MODE = 3


def parse(config: int, body: bytes) -> Envelope:
    size = config & 0xFF
    if size % BLOCK:
        raise DamagedError(f"{size} encrypted bytes are not a whole number of DES blocks")
    return Envelope((), body[:size], body[size:], missing=max(size - len(body), 0))


def lay_out(plan: Plan) -> tuple[int, bytes]:
    plaintext = fill(plan.secret_data, BLOCK)
    if len(plaintext) > 255:
        raise UsageError("DES modes encrypt at most 246 bytes of records")
    return len(plaintext), plaintext + plan.clear


def decrypt(envelope: Envelope, context: Context, secret: Secret) -> bytes | None:
    """Also corrects the context's time, where the meter's own date is a day off."""
    plaintext = _cipher(context, secret).decryptor().update(envelope.ciphertext)
    if not (plaintext.startswith(CHECK_BYTES) or context.address[2:6] in plaintext):
        return None
    if _is_dated(context) and context.time and _date(context.time) not in plaintext[BLOCK:]:
        # A wrong date spoils two bytes unnoticed. Where the meter states its date, believe it.
        for time in (context.time + datetime.timedelta(days) for days in (-1, 1)):
            if _date(time) in plaintext[BLOCK:]:
                context.time = time
                return _cipher(context, secret).decryptor().update(envelope.ciphertext)
    return plaintext


def encrypt(
    envelope: Envelope, context: Context, secret: Secret, plaintext: bytes
) -> tuple[bytes, bytes]:
    return _cipher(context, secret).encryptor().update(plaintext), b""


def _is_dated(context: Context) -> bool:
    return context.mode == DATED_MODE


def _cipher(context: Context, secret: Secret) -> Cipher[modes.CBC]:
    iv = bytes(BLOCK)
    if _is_dated(context):
        if context.time is None:
            raise UnsupportedError("security mode 3 cannot be read without the day it was sent")
        iv = context.address[2:6] + context.address[:2] + _date(context.time)
    return Cipher(TripleDES(secret.key * 3), modes.CBC(iv))  # three equal keys make single DES


def _date(time: datetime.datetime) -> bytes:
    """Type G. Meters keep local time."""
    local = time.astimezone()
    year = local.year % 100
    return bytes(((year & 7) << 5 | local.day, year >> 3 << 4 | local.month))
