"""Number codings (types A, B, C and H), and exact arithmetic that ignores the caller's context."""

import math
import struct
from decimal import Context, Decimal

from wmbus.records.record import NoValueError

# Wide enough that no product or sum of a record's numbers is ever rounded.
EXACT = Context(prec=200, Emin=-999, Emax=999, traps=[])
ONE = Decimal(1)
SMALLEST_PLAIN_EXPONENT = -6
"""`Decimal` prints anything smaller as 1E-7."""
MARKED_INVALID = "the meter marks the value as invalid"

from_bytes = int.from_bytes
"""Looking a class method up costs as much as calling it."""
_FLOAT = struct.Struct("<f")


class TinyDecimal(Decimal):
    """A number under a millionth that still prints in plain digits."""

    __slots__ = ()

    def __str__(self) -> str:
        return format(self, "f")


def plain(number: Decimal) -> Decimal:
    """The same number, in a form that prints without an exponent."""
    if number.adjusted() < SMALLEST_PLAIN_EXPONENT:
        return TinyDecimal(number) if number else Decimal(0)
    return EXACT.add(number, 0)


def power_of_ten(exponent: int) -> Decimal:
    return Decimal(10**exponent) if exponent >= 0 else Decimal(f"1E{exponent}")


def read_bcd(raw: bytes) -> int:
    """Type A. A top digit of F is a minus sign; any other digit above 9 marks an error."""
    digits = raw[::-1].hex()
    if digits.isdigit():
        return int(digits)
    if digits[:1] == "f" and digits[1:].isdigit():
        return -int(digits[1:])
    raise NoValueError(f"{MARKED_INVALID} (digits {digits.upper()})")


def read_negative_bcd(raw: bytes) -> int:
    return -read_bcd(raw)


def read_signed(raw: bytes) -> int:
    """Type B. The most negative number is the invalid marker."""
    number = from_bytes(raw, "little", signed=True)
    if number < 0 and number == -1 << 8 * len(raw) - 1:
        raise NoValueError(MARKED_INVALID)
    return number


def read_unsigned(raw: bytes) -> int:
    """Type C as a measurement. All ones is the invalid marker."""
    if not raw.strip(b"\xff"):
        raise NoValueError(MARKED_INVALID)
    return from_bytes(raw, "little")


def read_bits(raw: bytes) -> int:
    """Type D, and type C where every number is a valid one, as in a version."""
    return from_bytes(raw, "little")


def read_real(raw: bytes) -> Decimal:
    """Type H, with the fewest digits that give the same bits: 0.1 and not 0.10000000149."""
    (number,) = _FLOAT.unpack(raw)
    if not math.isfinite(number):
        raise NoValueError(MARKED_INVALID)
    for digits in (6, 7, 8):
        text = f"{number:.{digits}g}"
        if _FLOAT.pack(float(text)) == raw:
            return Decimal(text)
    return Decimal(f"{number:.9g}")
