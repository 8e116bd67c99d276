"""The CRC of EN 13757-4, which also serves as payload check and as format signature."""

from collections.abc import Callable

import crcmod

# crcmod wants the start value with the final XOR already applied.
crc16: Callable[[bytes], int] = crcmod.mkCrcFun(0x13D65, initCrc=0xFFFF, rev=False, xorOut=0xFFFF)
