"""The CRC of EN 13757-4, which also serves as payload check and as format signature."""

from collections.abc import Callable

import crcmod

remainder: Callable[[bytes], int] = crcmod.mkCrcFun(0x13D65, initCrc=0, rev=False)


def crc16(data: bytes) -> int:
    return remainder(data) ^ 0xFFFF


SOUND = remainder(crc16(b"").to_bytes(2))
"""The remainder of any bytes that end in their own CRC, high byte first, and of no others."""
